"""The speaker's thread: it plays what is due, and between sounds checks that the device is still there."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable

from agent.common.messages import Priority
from agent.common.outputs import sounds
from agent.common.outputs.annunciator import Annunciator
from agent.common.outputs.aplay import RAW, STUCK_S, Player
from agent.common.text import one_line

CHECK_S = 60.0
RECHECK_S = 10.0
"""While it fails and all is quiet."""
RETRY_S = 0.5
"""While it fails and should sound."""
LEAD_S = 0.6
"""How far the samples run ahead of the clock. A device that is a file would otherwise fill the disk."""
PROVEN_S = 2.5
"""Of sound. The pipe and ALSA's buffer hold less, so a device that has taken this much is playing."""
POLL_S = 0.05
CHUNK_BYTES = 4096
"""A pipe takes this much whole or not at all, so no sample is cut in two."""


class Speaker:
    def __init__(self, device: str, volume: float, annunciator: Annunciator, *, prove: bool = False) -> None:
        """With `prove`, the first check plays silence, which finds a device that opens and then sticks."""
        self._device = device
        self._periods = {priority: sounds.samples(priority, volume) for priority in Priority}
        self._annunciator = annunciator
        self._wakeup = threading.Event()
        self._is_closed = False
        self._must_prove = prove
        """The last sound failed, or ended while the device was taking no samples."""
        self.problem: str | None = None
        self.checked = threading.Event()
        """Set once `problem` means something."""
        self._thread = threading.Thread(target=self._run, name="speaker", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wakeup.set()

    def close(self) -> None:
        self._is_closed = True
        self.wake()
        self._thread.join(0.3)

    def _due(self, late_s: float = 0.0) -> Priority | None:
        return None if self._is_closed else self._annunciator.sound(time.monotonic(), late_s)

    def _wait(self, timeout_s: float) -> None:
        self._wakeup.wait(timeout_s)
        self._wakeup.clear()

    def _run(self) -> None:
        check_at = time.monotonic()
        while not self._is_closed:
            now = time.monotonic()
            if is_due := bool(self._due()):
                if not self._attempt(self._play):
                    self._wait(RETRY_S)
            elif now >= check_at:
                self._attempt(self._check)
            else:
                self._wait(min(check_at - now, self._annunciator.steady_for_s(now)))
            if is_due or now >= check_at:
                pause_s = RECHECK_S if self.problem else 0 if self._must_prove else CHECK_S
                check_at = time.monotonic() + pause_s

    def _attempt(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except Exception as error:  # Whatever it is, this thread must live to try again.
            self.problem = f"The speaker '{one_line(self._device, 80)}' makes no sound: {error}."
            return False
        finally:
            self.checked.set()
        return True

    def _play(self) -> None:
        due_at = time.monotonic()
        with contextlib.closing(Player(self._device, RAW)) as player:
            began, sent = time.monotonic(), 0
            playing, period, place, is_refusing = None, b"", 0, False
            self._must_prove = True
            while priority := self._due(late_s=min(began - due_at, STUCK_S)):
                if priority is not playing:
                    playing, period, place = priority, self._periods[priority], 0
                is_ahead = sent / sounds.BYTES_PER_S > time.monotonic() - began + LEAD_S
                if taken := 0 if is_ahead else player.write(period[place : place + CHUNK_BYTES]):
                    sent, place = sent + taken, (place + taken) % len(period)
                else:
                    self._wait(POLL_S)
                if is_refusing := not (is_ahead or taken):
                    # The device is late, and what it was given is still to be heard.
                    began = max(began, time.monotonic() - sent / sounds.BYTES_PER_S + LEAD_S - POLL_S)
                if sent > PROVEN_S * sounds.BYTES_PER_S:
                    self.problem = None
            self._must_prove = bool(self.problem) or is_refusing

    def _check(self) -> None:
        """Makes no sound, and gives way to one that falls due.

        A device that failed in play has to play silence. Any other gets no sample, which wakes no amplifier:
        it is offered the format, or only opened once it has taken that.
        """
        only_opening = self.checked.is_set() and not (self.problem or self._must_prove)
        if self._must_prove:
            options, rest = RAW, bytes(round(PROVEN_S * sounds.BYTES_PER_S))
        else:
            options, rest = (), b"" if only_opening else sounds.empty_wav()
        with contextlib.closing(Player(self._device, options)) as player:
            while rest:
                if taken := player.write(rest[:CHUNK_BYTES]):
                    rest = rest[taken:]
                elif self._is_interrupted():
                    return
            player.end_input()
            while not player.has_ended():
                if self._is_interrupted():
                    return
            player.check(only_opening=only_opening)
        self.problem, self._must_prove = None, False

    def _is_interrupted(self) -> bool:
        self._wait(POLL_S)
        return self._is_closed or bool(self._due())
