"""Recording a source to a file, until it ends, the time is up or a signal comes."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

from tqdm import tqdm

from agent.bedside.recording.playback import start_of
from agent.bedside.recording.sharing import DaemonSource, daemon_source
from agent.common.errors import CommandError, InputError, check_writable
from agent.common.settings import Settings
from algorithms.frames import Frames
from hw import BadSourceError, SensorConfig, Source, SourceError, open_source
from hw.live.address import parse_address
from hw.recordings.writing import Recorder, check_recordable

SAVE_EVERY_S = 0.9
"""Every second block of a live radar."""
MOST_WAITING_BYTES = 8 * 2**20
"""How far the disk may fall behind before the source waits for it: 2.5 minutes of an A121 by default."""


def record(
    settings: Settings, daemon_dir: Path | None, path: Path, *, duration_s: float | None, overwrite: bool
) -> str:
    """Returns a line that says what was saved. An old file stays until the first frames have come.

    The frames come from the daemon that runs in `daemon_dir`, unless the settings name another source.
    """
    _check_path(path, settings.source, overwrite)
    is_named, unreachable = "source" in settings.model_fields_set, None
    with contextlib.ExitStack() as stack:
        try:
            daemon = stack.enter_context(daemon_source(daemon_dir)) if daemon_dir else None
        except SourceError as error:
            if not is_named:
                raise
            daemon, unreachable = None, error
        if daemon and (not is_named or _may_be_the_same(settings.source, daemon.name)):
            _check_set_up(settings, daemon)
            saved = _save(daemon, _Output(path, daemon.sensor, overwrite, None), duration_s)
            return f"{saved} They came from {daemon.name}, through the running daemon."
    source = open_source(settings.source, settings.sensor)
    try:
        return _save(source, _Output(path, settings.sensor, overwrite, start_of(source)), duration_s)
    except SourceError as error:
        if unreachable and source.live:
            raise CommandError(f"{str(error).rstrip('.')}. {unreachable}") from error
        raise


def _may_be_the_same(spec: str, other: str) -> bool:
    """A bare `a121` is whichever one is plugged in."""
    try:
        one, two = parse_address(spec), parse_address(other)
    except BadSourceError:
        return spec == other
    if one.device and two.device:
        return os.path.realpath(one.device) == os.path.realpath(two.device)
    return one == two or (one.model == two.model and not (one.host or two.host))


def _check_set_up(settings: Settings, daemon: DaemonSource) -> None:
    for key, value in dataclasses.asdict(daemon.sensor).items():
        if key in settings.model_fields_set and getattr(settings, key) != value:
            raise InputError(
                f"The running daemon has the radar, and another {key}; leave that out, or stop the daemon"
            )


def _save(source: Source, output: _Output, duration_s: float | None) -> str:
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
        cause = f"Can't write {output.path}: {error.strerror}; free some space, or choose another place"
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

    def __init__(self, path: Path, sensor: SensorConfig, overwrite: bool, start: datetime | None) -> None:
        """Without a `start`, the first frames are dated as they come."""
        self.path, self._sensor, self._overwrite, self._start = path, sensor, overwrite, start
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
        return f"Saved {self._recorder.duration_s:.1f} s ({self.frames:,} frames) to {self.path}."

    def add(self, block: Frames) -> None:
        check_recordable(block.setup)
        self._start = self._start or datetime.now().astimezone() - timedelta(seconds=float(block.t_s[-1]))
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
                self.path.unlink(missing_ok=True)
            self._recorder = Recorder(self.path, blocks[0], self._sensor, self._start)
        self._recorder.save(blocks)
