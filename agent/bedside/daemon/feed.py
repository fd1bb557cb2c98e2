"""The thread at the radar's edge: it reads the source, paces a recording, and reopens a radar for ever."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator

import structlog

from algorithms.frames import MAX_BLOCK_S, Frames
from hw.live.loading import load_readers
from hw.source import BadSourceError, Source, SourceError

log = structlog.get_logger()

WAITING_BLOCKS = 16
"""The loop waits for neither broker nor disk, so this fills only when the processor is behind."""
RETRY_S = 2.5
"""Longer than the tracker bridges. A new session may turn the echo's phase, and so look like a breath."""
SILENCE_S = 1.0
"""Two blocks' time. From then on a live radar's time goes by the monotonic clock."""
STEADY_S = 10.0
"""A radar that fails again sooner than this is still in the same outage, and is not logged anew."""
SLOWEST_PACE = 0.8
"""Of real time. A radar's clock is off by a few percent at most, so frames that come slower are piling up."""
BEHIND_S = 3.0
"""Frames that are this late for this long are no hiccup, and would make every alarm as late."""


class Feed:
    """Sensor time starts at 0, and runs on through every reopening of the radar."""

    def __init__(self, source: Source, speed: float, on_item: Callable[[], None]) -> None:
        self.source = source
        self.problem: str | None = None
        """Why the radar gives no frames."""
        self.error: BaseException | None = None
        """What ended it, unless that was the end of a recording."""
        self._speed = speed
        self._on_item = on_item
        self._items: queue.Queue[Frames | float] = queue.Queue(WAITING_BLOCKS)
        self._done = False
        self._latest = (0.0, math.inf)
        """A live radar's last sensor time, and when it came by the monotonic clock."""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="radar", daemon=True)

    @property
    def running(self) -> bool:
        return self._thread.ident is not None and not self.ended

    @property
    def ended(self) -> bool:
        return self._done and self._items.empty()

    def start(self) -> None:
        self._thread.start()

    def take(self) -> Frames | float | None:
        """Never blocks. The next frames, or the sensor time that has come without any, or None."""
        try:
            item = self._items.get_nowait()
        except queue.Empty:
            t_s, arrived = self._latest
            silent_s = time.monotonic() - arrived
            return t_s + silent_s if self.source.live and silent_s > SILENCE_S else None
        if self._done or not self._items.empty():
            self._on_item()
        return item

    def stop(self) -> None:
        self._stopping.set()
        self.source.stop()
        with contextlib.suppress(queue.Empty):
            self._items.get_nowait()  # Frees the thread if it waits for room.

    def join(self, timeout_s: float) -> None:
        if self._thread.is_alive():
            self._thread.join(timeout_s)

    def _run(self) -> None:
        try:
            self._follow_radar() if self.source.live else self._play()
        except BaseException as error:
            self.error = error
        self._done = True
        self._on_item()

    def _blocks(self) -> Iterator[Frames]:
        with contextlib.closing(self.source.blocks()) as blocks:
            for block in blocks:
                if self._stopping.is_set():
                    return
                yield block

    def _put(self, item: Frames | float) -> None:
        if not self._stopping.is_set():
            self._items.put(item)
            self._on_item()

    def _play(self) -> None:
        began = time.monotonic()
        t_s = 0.0

        def put_when_due(item: Frames | float, due_s: float) -> None:
            self._stopping.wait(min(began + due_s / self._speed - time.monotonic(), threading.TIMEOUT_MAX))
            self._put(item)

        for block in self._blocks():
            while block.t_s[0] - t_s > 2 * MAX_BLOCK_S and not self._stopping.is_set():
                t_s += MAX_BLOCK_S
                put_when_due(t_s, t_s)
            t_s = float(block.t_s[-1])
            put_when_due(block, t_s)

    def _follow_radar(self) -> None:
        load_readers()  # Before the clock starts, since a slow card is not a silent radar.
        self._latest = (0.0, time.monotonic())
        told: set[str] = set()
        has_worked = False
        while not self._stopping.is_set():
            try:
                for block, session_s in self._session():
                    has_worked = True
                    if self.problem and "back" not in told:
                        told.add("back")
                        log.info("The radar is sending frames.", source=self.source.name)
                    if session_s > STEADY_S:
                        told.clear()
                    self.problem = None
                    self._put(block)
                self.problem = f"The radar {self.source.name} has stopped sending. Check its cable."
            except SourceError as error:
                # With a sleeper being watched, even this is a fault to alarm about and not a reason to quit.
                if isinstance(error, BadSourceError) and not has_worked:
                    raise
                self.problem = str(error)
            if self.problem not in told and not self._stopping.is_set():
                told.add(self.problem)
                log.warning(f"{self.problem.rstrip('.')}. Trying again until it works.")
            self._stopping.wait(RETRY_S)

    def _session(self) -> Iterator[tuple[Frames, float]]:
        """Each block on the daemon's sensor time, and how long this opening of the radar has lasted."""
        offset_s, lag = None, Lag()
        for block in self._blocks():
            now, session_s = time.monotonic(), float(block.t_s[-1])
            if offset_s is None:
                t_s, arrived = self._latest
                offset_s = max(t_s + now - arrived - session_s, t_s + 1 / block.setup.frame_rate_hz)
            if lag.lasts(session_s, now):
                raise SourceError(
                    f"The frames of the radar {self.source.name} come later and later. "
                    "Check its link and this device's load, or lower frame_rate_hz or sweeps."
                )
            self._latest = (offset_s + session_s, now)
            yield dataclasses.replace(block, t_s=block.t_s + offset_s), session_s


class Lag:
    """How far one session's frames have fallen behind the monotonic clock."""

    def __init__(self) -> None:
        self._least_offset_s = self._behind_since = math.inf

    def lasts(self, session_s: float, now: float) -> bool:
        offset_s = now - session_s / SLOWEST_PACE
        self._least_offset_s = min(self._least_offset_s, offset_s)
        behind = offset_s - self._least_offset_s > BEHIND_S
        self._behind_since = min(self._behind_since, now) if behind else math.inf
        return now - self._behind_since > BEHIND_S
