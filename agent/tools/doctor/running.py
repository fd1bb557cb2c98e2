"""The checks of a daemon that is running, from what it says of itself. The bed stays watched."""

from __future__ import annotations

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from agent.bedside.daemon.doctor_line import SOCKET_FILE, Bulletin, socket_address
from agent.tools.doctor.findings import Finding, Grade

PATIENCE_S = 10.0
"""The daemon looks for a doctor every second, and may be just starting."""
STARTING_S = 4.0
MAX_BULLETIN_BYTES = 64 * 1024


class NoAnswerError(Exception):
    """The text says why, and what to do."""


@contextlib.contextmanager
def listening(folder: Path) -> Iterator[Iterator[Bulletin]]:
    """The bulletins of the daemon that has this state folder. Nothing is left in it afterwards."""
    with contextlib.ExitStack() as stack:
        line = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        try:
            address = stack.enter_context(socket_address(folder))
            _take_over(address)
            line.bind(address)
            stack.callback(Path(address).unlink, missing_ok=True)
            # The daemon's user may not be ours. It is the folder that keeps others out.
            os.chmod(address, 0o666)  # noqa: PTH101
        except OSError as error:
            raise NoAnswerError(
                f"The running daemon can't be asked through {folder / SOCKET_FILE} ({error.strerror}): "
                "run the doctor with sudo, or as the daemon's user"
            ) from None
        line.settimeout(PATIENCE_S)
        yield _bulletins(line)


def _take_over(address: str) -> None:
    """From a doctor that was killed."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
        try:
            other.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            Path(address).unlink(missing_ok=True)
        else:
            raise NoAnswerError("Another doctor is asking the running daemon: end that one first")


def _bulletins(line: socket.socket) -> Iterator[Bulletin]:
    while True:
        try:
            yield Bulletin.model_validate_json(line.recv(MAX_BULLETIN_BYTES))
        except (TimeoutError, ValidationError):
            raise NoAnswerError(
                "The running daemon does not answer. It has stopped, hangs, or is of another version: "
                "restart it (sudo systemctl restart breathwatch)"
            ) from None


def once_started(bulletins: Iterator[Bulletin]) -> Bulletin:
    """The first one with frames and a broker, or else the one by which a starting daemon would have both."""
    deadline = time.monotonic() + STARTING_S
    return next(
        bulletin
        for bulletin in bulletins
        if (check_frames(bulletin).grade is Grade.OK and bulletin.connected) or time.monotonic() > deadline
    )


def check_daemon(bulletin: Bulletin) -> Iterator[Finding]:
    running = f"{bulletin.signal.device} is running, and goes on watching the bed"
    if bulletin.connected:
        yield Finding(Grade.OK, "daemon", f"{running}. It is connected to the broker")
    else:
        why = bulletin.broker_problem or "check that the broker is running, and can be reached"
        yield Finding(Grade.FAIL, "daemon", f"{running}, but its alarms reach no broker: {why}")
    for problem in bulletin.problems:
        yield Finding(Grade.NOTE, "daemon", problem)


def check_frames(bulletin: Bulletin) -> Finding:
    if bulletin.frame_rate_hz is None or not bulletin.signal.ranges_m:
        return Finding(Grade.FAIL, "radar", bulletin.signal.advice)
    ranges_m = bulletin.signal.ranges_m
    span = f"{ranges_m[0]:.2f} to {ranges_m[-1]:.2f} m"
    return Finding(
        Grade.OK, "radar", f"{bulletin.source}, {span}, {bulletin.frame_rate_hz:.1f} frames a second"
    )
