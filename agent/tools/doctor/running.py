"""The checks of a daemon that is running, from what it says of itself. The bed stays watched."""

from __future__ import annotations

import contextlib
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from agent.bedside.daemon.diagnostics import SOCKET_FILE, Diagnostics, socket_address
from agent.tools.doctor.findings import Finding, Grade

PATIENCE_S = 10.0
"""The daemon looks for a doctor every second, and may be just starting."""
STARTING_S = 4.0
MAX_REPORT_BYTES = 64 * 1024


class NoAnswerError(Exception):
    """The text says why, and what to do."""


@contextlib.contextmanager
def listening(folder: Path) -> Iterator[Iterator[Diagnostics]]:
    """The reports of the daemon that has this state folder. Nothing is left in it afterwards."""
    with contextlib.ExitStack() as stack:
        receiver = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        try:
            address = stack.enter_context(socket_address(folder))
            _remove_stale(address)
            receiver.bind(address)
            stack.callback(Path(address).unlink, missing_ok=True)
            # The daemon's user may not be ours. It is the folder that keeps others out.
            os.chmod(address, 0o666)  # noqa: PTH101
        except OSError as error:
            raise NoAnswerError(
                f"The running daemon can't be asked through {folder / SOCKET_FILE} ({error.strerror}): "
                "run the doctor with sudo, or as the daemon's user"
            ) from None
        receiver.settimeout(PATIENCE_S)
        yield _reports(receiver)


def _remove_stale(address: str) -> None:
    """The socket of a doctor that was killed."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
        try:
            other.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            Path(address).unlink(missing_ok=True)
        else:
            raise NoAnswerError("Another doctor is asking the running daemon: end that one first")


def _reports(receiver: socket.socket) -> Iterator[Diagnostics]:
    while True:
        try:
            yield Diagnostics.model_validate_json(receiver.recv(MAX_REPORT_BYTES))
        except (TimeoutError, ValidationError):
            raise NoAnswerError(
                "The running daemon does not answer. It has stopped, hangs, or is of another version: "
                "restart it (sudo systemctl restart breathwatch)"
            ) from None


def once_started(reports: Iterator[Diagnostics]) -> Diagnostics:
    """The first one with frames and a broker, or else the one by which a starting daemon would have both."""
    deadline = time.monotonic() + STARTING_S
    return next(
        report
        for report in reports
        if (check_frames(report).grade is Grade.OK and report.connected) or time.monotonic() > deadline
    )


def check_daemon(report: Diagnostics) -> Iterator[Finding]:
    running = f"{report.signal.device} is running, and goes on watching the bed"
    if report.connected:
        yield Finding(Grade.OK, "daemon", f"{running}. It is connected to the broker")
    else:
        why = report.broker_problem or "check that the broker is running, and can be reached"
        yield Finding(Grade.FAIL, "daemon", f"{running}, but its alarms reach no broker: {why}")
    for problem in report.problems:
        if problem not in report.output_problems:
            yield Finding(Grade.NOTE, "daemon", problem)
    problems = iter(report.output_problems)  # In the order of the outputs that fail.
    for name, state in report.outputs.items():
        if state == "ok":
            yield Finding(
                Grade.OK, name, "The daemon has it, and has found no fault. A test shows that it works"
            )
        else:
            yield Finding(Grade.FAIL, name, next(problems, "It fails, and the daemon's log says why"))


def check_frames(report: Diagnostics) -> Finding:
    if report.frame_rate_hz is None or not report.signal.ranges_m:
        return Finding(Grade.FAIL, "radar", report.signal.advice)
    ranges_m = report.signal.ranges_m
    span = f"{ranges_m[0]:.2f} to {ranges_m[-1]:.2f} m"
    return Finding(Grade.OK, "radar", f"{report.source}, {span}, {report.frame_rate_hz:.1f} frames a second")
