"""How `doctor` sees through a running daemon, which holds the radar and the bed's one login at the broker."""

from __future__ import annotations

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from agent.bedside import sockets
from agent.bedside.monitor.pipeline import Pipeline
from agent.common.messages import Signal
from agent.common.mqtt import Connection
from agent.common.outputs import Outputs
from agent.common.text import one_line

SOCKET_FILE = "doctor.socket"
LOOK_S = 1.0
"""How often the daemon looks for a doctor."""
INTERVAL_S = 0.45
"""A little under the time between two blocks of frames, so that each block makes one."""


class Diagnostics(BaseModel):
    signal: Signal
    source: str
    frame_rate_hz: float | None
    connected: bool
    broker_problem: str | None
    problems: list[str]
    """As in `health`."""
    outputs: dict[str, str] = {}
    output_problems: list[str] = []


@contextlib.contextmanager
def socket_address(folder: Path) -> Iterator[str]:
    """An address holds about 100 bytes, so it goes by way of the open folder, whatever that one's path."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_FILE}"
    finally:
        os.close(descriptor)


class DiagnosticsSocket:
    """Looking into the folder may hang with the disk, so a thread does that. Sending never blocks."""

    def __init__(
        self, folder: Path, source: str, pipeline: Pipeline, connection: Connection, outputs: Outputs
    ) -> None:
        self._folder = folder
        self._source = source
        self._pipeline = pipeline
        self._connection = connection
        self._outputs = outputs
        self._doctor: socket.socket | None = None
        self._next_at = 0.0
        self._closed = threading.Event()
        threading.Thread(target=self._look, name="doctor", daemon=True).start()

    def send(self, problems: list[str]) -> None:
        """From the loop, as often as it likes."""
        if not (doctor := self._doctor) or time.monotonic() < self._next_at:
            return
        self._next_at = time.monotonic() + INTERVAL_S
        try:
            doctor.send(
                self._diagnostics(problems).model_dump_json(by_alias=True).encode(), socket.MSG_DONTWAIT
            )
        except Exception:  # The doctor has gone or stopped reading. Nothing here may stop the alarms.
            self._doctor = None
            doctor.close()

    def close(self) -> None:
        self._closed.set()

    def _diagnostics(self, problems: list[str]) -> Diagnostics:
        problem = self._connection.problem
        return Diagnostics(
            signal=self._pipeline.signal(),
            source=one_line(self._source),
            frame_rate_hz=self._pipeline.frame_rate_hz,
            connected=self._connection.link is not None,
            broker_problem=one_line(str(problem)) if problem else None,
            problems=[one_line(line) for line in problems],
            outputs=dict(self._outputs.states),
            output_problems=[one_line(line) for line in self._outputs.problems],
        )

    def _look(self) -> None:
        while not self._closed.wait(LOOK_S):
            self._doctor = self._doctor or sockets.connect(self._folder / SOCKET_FILE, socket.SOCK_DGRAM)
        if self._doctor:
            self._doctor.close()
