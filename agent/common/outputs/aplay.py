"""ALSA's `aplay` as a child process. Unlike a call into the library, one that is stuck can be killed."""

from __future__ import annotations

import contextlib
import os
import shutil
import subprocess
import time
from typing import IO, cast

from agent.common.outputs.sounds import SAMPLE_RATE_HZ
from agent.common.text import one_line

STUCK_S = 4.0
"""A working device takes samples within this time, a USB speaker that slept too."""
PIPE_BYTES = 65536
"""The default is four times this on a Raspberry Pi 5, and would hide a stuck device for longer."""
RAW: tuple[str, ...] = (
    "-t",
    "raw",
    "-f",
    "S16_LE",
    "-c",
    "1",
    "-r",
    str(SAMPLE_RATE_HZ),
    "--buffer-time=300000",
)
_OPEN_FAILED = "audio open error"
_STUCK = "it is stuck, and takes no sound. Unplug it and plug it in again"


class SpeakerError(Exception):
    """The text is the cause and the remedy."""


class Player:
    """No method waits for the device, but `finish` and `close`."""

    def __init__(self, device: str, options: tuple[str, ...]) -> None:
        if not (program := shutil.which("aplay")):
            raise SpeakerError("the program aplay is missing. Install it: sudo apt install alsa-utils")
        try:
            self._process = subprocess.Popen(
                [program, "--quiet", f"--device={device}", *options],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                bufsize=0,
                pipesize=PIPE_BYTES,
                env={**_environment(), "LC_ALL": "C"},
                process_group=0,  # Or Ctrl-C would reach it first, and look like a fault.
            )
        except OSError as error:
            raise SpeakerError(f"aplay did not start ({error.strerror})") from None
        self._input = cast(IO[bytes], self._process.stdin)
        self._errors = cast(IO[bytes], self._process.stderr)
        for pipe in (self._input, self._errors):
            os.set_blocking(pipe.fileno(), False)
        self._stderr_text = ""
        self._taken_at = time.monotonic()

    def write(self, samples: bytes) -> int:
        """How many bytes it took."""
        self._read_stderr()
        try:
            taken = self._input.write(samples) or 0
        except OSError:
            self.finish()
            raise SpeakerError(_explain(self._stderr_text)) from None
        if taken:
            self._taken_at = time.monotonic()
        elif time.monotonic() - self._taken_at > STUCK_S:
            raise SpeakerError(_STUCK)
        return taken

    def end_input(self) -> None:
        self._input.close()
        self._taken_at = time.monotonic()

    def has_ended(self) -> bool:
        """After `end_input`. Raises if that takes too long."""
        has_ended = self._process.poll() is not None
        self._read_stderr()
        if not has_ended and time.monotonic() - self._taken_at > STUCK_S:
            raise SpeakerError(_STUCK)
        return has_ended

    def check(self, *, only_opening: bool = False) -> None:
        """Once it has ended. Raises if it failed."""
        if self._process.returncode and (not only_opening or _OPEN_FAILED in self._stderr_text):
            raise SpeakerError(_explain(self._stderr_text))

    def finish(self) -> None:
        self.end_input()
        while not self.has_ended():
            time.sleep(0.02)

    def close(self) -> None:
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):  # A driver may hold it.
            self._process.wait(0.2)
        self._input.close()
        self._errors.close()

    def _read_stderr(self) -> None:
        more = (self._errors.read(65536) or b"").decode(errors="replace")
        self._stderr_text = (self._stderr_text + more)[-2000:]


def _environment() -> dict[str, str]:
    """Without the settings, of which some are secrets."""
    return {name: value for name, value in os.environ.items() if not name.upper().startswith("BREATHWATCH_")}


def _explain(stderr_text: str) -> str:
    own = [line.split(": ", 2)[-1] for line in stderr_text.splitlines() if line.startswith("aplay:")]
    cause = one_line(own[0] if own else "aplay ended", 200)
    if "Permission denied" in stderr_text:
        remedy = "Add this user to the group audio"
    elif "busy" in cause:
        remedy = "Another program holds it: name a device that can be shared, such as default"
    elif "non available" in cause or "hw params" in cause:
        remedy = "Name it with plughw: in place of hw:"
    else:
        remedy = "Plug it in, check that this user is in the group audio, and take its name from `aplay -L`"
    return f"{cause}. {remedy}"
