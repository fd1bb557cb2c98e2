"""Recording a source to a file, until it ends, the time is up or a signal comes."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from tqdm import tqdm

from agent.common.errors import CommandError, InputError, check_writable
from algorithms.frames import Frames
from hw import BadSourceError, SensorConfig, Source, SourceError, open_source
from hw.recordings.writing import Recorder, check_recordable

SAVE_EVERY_S = 0.9
"""Every second block of a live radar."""
MOST_WAITING_BYTES = 8 * 2**20
"""How far the disk may fall behind before the source waits for it: 2.5 minutes of an A121 by default."""


def record(spec: str, sensor: SensorConfig, path: Path, *, duration_s: float | None, overwrite: bool) -> str:
    """Returns a line that says what was saved. An old file stays until the first frames have come."""
    _check_path(path, spec, overwrite)
    source = open_source(spec, sensor)
    output = _Output(path, sensor, overwrite)
    total_s = min((each for each in (duration_s, source.duration_s) if each), default=None)
    shape = (
        "{n:.0f} s recorded; Ctrl-C stops" if total_s is None else "{l_bar}{bar}| {n:.0f} of {total:.0f} s"
    )
    try:
        with (
            _stopping_on_signals(source) as stopping,
            contextlib.closing(output),
            contextlib.closing(_blocks(source, duration_s, stopping)) as blocks,
            tqdm(total=total_s, bar_format=shape, disable=None, leave=False) as progress,
        ):
            for block in blocks:
                output.add(block)
                progress.update(float(block.t_s[-1]) - progress.n)
    except OSError as error:
        cause = f"Can't write {path}: {error.strerror}; free some space, or choose another place"
        raise CommandError(f"{cause}. {output.saved}") from error
    except SourceError as error:
        if not output.frames:
            raise
        failure = InputError if isinstance(error, BadSourceError) else CommandError
        raise failure(f"{str(error).rstrip('.')}. {output.saved}") from error
    if not output.frames:
        raise CommandError(f"Stopped before the first frame. {output.saved}")
    return output.saved


def _check_path(path: Path, spec: str, overwrite: bool) -> None:
    check_writable(path)
    if path.suffix.lower() != ".h5":
        raise InputError(f"{path} must end in .h5, or the Exploration Tool won't open it")
    with contextlib.suppress(OSError):
        if path.samefile(spec):
            raise InputError(f"{path} is the source itself; choose another name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists already; choose another name, or add --overwrite")


@contextlib.contextmanager
def _stopping_on_signals(source: Source) -> Iterator[threading.Event]:
    """Ctrl-C is the usual end of a recording, and a dropped SSH link a common one."""
    stopping = threading.Event()

    def stop(_number: int, _frame: object) -> None:
        stopping.set()
        source.stop()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield stopping
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _blocks(
    source: Source, duration_s: float | None, stopping: threading.Event
) -> Generator[Frames, None, None]:
    # At full speed, a simulation without an end would fill the disk in minutes.
    paced = not source.live and source.duration_s is None and duration_s is None
    began = time.monotonic()
    for block in source.blocks():
        # Half a frame early, so that rounding doesn't decide about the frame that falls on the end.
        end_s = max((duration_s or math.inf) - 0.5 / block.setup.frame_rate_hz, 0)
        if block.t_s[-1] > end_s:
            if block.t_s[0] <= end_s:
                yield block[block.t_s <= end_s]
            return
        if paced:
            time.sleep(max(0.0, began + block.t_s[-1] - time.monotonic()))
        yield block
        if stopping.is_set():
            return


class _Output:
    """Saves on a thread of its own, so that a slow card doesn't hold the radar up."""

    def __init__(self, path: Path, sensor: SensorConfig, overwrite: bool) -> None:
        self._path, self._sensor, self._overwrite = path, sensor, overwrite
        self._recorder: Recorder | None = None
        self._waiting: list[Frames] = []
        self._waiting_bytes = 0
        self._thread = ThreadPoolExecutor(1, "record")
        self._saving: Future[None] | None = None
        self._due = 0.0

    @property
    def frames(self) -> int:
        return self._recorder.frames if self._recorder else 0

    @property
    def saved(self) -> str:
        if not (self._recorder and self.frames):
            return "Nothing was saved."
        return f"Saved {self._recorder.duration_s:.1f} s ({self.frames:,} frames) to {self._path}."

    def add(self, block: Frames) -> None:
        check_recordable(block.setup)
        if self._waiting and block.setup != self._waiting[-1].setup:
            self.hand_over()
        self._waiting.append(block)
        self._waiting_bytes += block.iq.nbytes
        idle = self._saving is None or self._saving.done()
        if (idle and time.monotonic() >= self._due) or self._waiting_bytes > MOST_WAITING_BYTES:
            self.hand_over()

    def close(self) -> None:
        try:
            with self._thread:
                if self._waiting:
                    self.hand_over()
                if self._saving:
                    self._saving.result()
        finally:
            if self._recorder:
                self._recorder.close()

    def hand_over(self) -> None:
        if self._saving:
            self._saving.result()
        self._saving = self._thread.submit(self._save, self._waiting)
        self._waiting, self._waiting_bytes = [], 0
        self._due = time.monotonic() + SAVE_EVERY_S

    def _save(self, blocks: list[Frames]) -> None:
        if self._recorder is None:
            if self._overwrite:
                self._path.unlink(missing_ok=True)
            self._recorder = Recorder(self._path, blocks[0], self._sensor)
        self._recorder.save(blocks)
