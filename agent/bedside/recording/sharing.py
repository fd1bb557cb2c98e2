"""The running daemon's frames for `breathwatch record`, since a radar serves one program at a time.

On the socket, the daemon first sends a line of JSON about its source. Then each block is a line of JSON, and
its samples as complex64.
"""

from __future__ import annotations

import contextlib
import errno
import queue
import socket
import threading
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from agent.bedside import sockets
from algorithms.frames import Frames, RadarSetup
from hw import SensorConfig, SourceError

SOCKET_FILE = "record.socket"
LOOK_S = 1.0
"""How often the daemon looks for a recorder."""
WAITING_BLOCKS = 120
"""A minute. A recorder that falls further behind gets a gap, and costs the daemon no more memory."""
ANSWER_S = 10.0
SILENCE_S = 30.0
"""Either end gives the other up after this long. The daemon reopens a radar within 15 s."""


class _Handshake(BaseModel):
    version: Literal[1] = 1
    source: str
    sensor: SensorConfig


class _Header(BaseModel):
    setup: RadarSetup
    t_s: list[float]
    saturated: list[bool]


class FrameSender:
    """The daemon's end. A thread does all that can wait."""

    def __init__(self, state_dir: Path, source: str, sensor: SensorConfig) -> None:
        self._path = state_dir / SOCKET_FILE
        self._source, self._sensor = source, sensor
        self._blocks: queue.Queue[Frames] | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._serve, name="record", daemon=True).start()

    def send(self, frames: Frames) -> None:
        if blocks := self._blocks:
            with contextlib.suppress(queue.Full):
                blocks.put_nowait(frames)

    def close(self) -> None:
        self._closed.set()

    def _serve(self) -> None:
        while not self._closed.wait(LOOK_S):
            if recorder := sockets.connect(self._path, socket.SOCK_STREAM):
                with recorder, contextlib.suppress(OSError, ValueError):
                    self._stream_to(recorder)
                self._blocks = None

    def _stream_to(self, recorder: socket.socket) -> None:
        blocks = self._blocks = queue.Queue(WAITING_BLOCKS)
        recorder.settimeout(SILENCE_S)
        recorder.sendall(_line(_Handshake(source=self._source, sensor=self._sensor)))
        while not (self._closed.is_set() and blocks.empty()):
            try:
                frames = blocks.get(timeout=LOOK_S)
            except queue.Empty:
                recorder.sendall(b"\n")  # It fails if the recorder has gone.
                continue
            header = _Header(setup=frames.setup, t_s=frames.t_s.tolist(), saturated=frames.saturated.tolist())
            recorder.sendall(_line(header) + np.ascontiguousarray(frames.iq, np.complex64).tobytes())


def _line(model: BaseModel) -> bytes:
    return model.model_dump_json().encode() + b"\n"


class DaemonSource:
    """The recorder's end: a `Source` whose blocks can be asked for once."""

    live = True
    duration_s = None

    def __init__(self, daemon: socket.socket) -> None:
        daemon.settimeout(SILENCE_S)
        self._stream = daemon.makefile("rb")
        self._stopped = False
        handshake = _Handshake.model_validate_json(self._stream.readline())
        self.name, self.sensor = handshake.source, handshake.sensor

    def stop(self) -> None:
        self._stopped = True

    def close(self) -> None:
        self._stream.close()

    def blocks(self) -> Generator[Frames, None, None]:
        start_s, heard = None, time.monotonic()
        try:
            while not self._stopped:
                if (line := self._stream.readline()) != b"\n":
                    header, heard = _Header.model_validate_json(line), time.monotonic()
                    start_s = header.t_s[0] if start_s is None else start_s
                    yield self._frames(header, start_s)
                elif time.monotonic() - heard > SILENCE_S:
                    raise SourceError(
                        "The daemon gets no frames from its radar; `breathwatch doctor` says why"
                    )
        except (OSError, ValueError) as error:
            raise SourceError("The daemon has stopped; start it again, and record anew") from error

    def _frames(self, header: _Header, start_s: float) -> Frames:
        setup, count = header.setup, len(header.t_s)
        shape = (count, setup.sweeps, len(setup.ranges_m))
        iq = np.frombuffer(self._stream.read(8 * int(np.prod(shape))), np.complex64).reshape(shape)
        return Frames(setup, np.array(header.t_s) - start_s, iq, np.array(header.saturated))


@contextlib.contextmanager
def daemon_source(state_dir: Path) -> Iterator[DaemonSource]:
    """The frames of the daemon that has this state folder, from now on."""
    path = state_dir / SOCKET_FILE
    with contextlib.ExitStack() as stack:
        try:
            listener = stack.enter_context(sockets.bound(path, socket.SOCK_STREAM))
            listener.listen()
            listener.settimeout(ANSWER_S)
            source = DaemonSource(stack.enter_context(listener.accept()[0]))
        except (TimeoutError, ValidationError):
            raise SourceError(
                "The running daemon does not answer. It has stopped, hangs, or is of another version: "
                "restart it (sudo systemctl restart breathwatch)"
            ) from None
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise SourceError("Another `record` has the daemon's frames: end that one first") from None
            raise SourceError(
                f"The running daemon can't be asked for its frames through {path} ({error.strerror}): "
                "record with sudo, or as the daemon's user"
            ) from None
        with contextlib.closing(source):
            yield source
