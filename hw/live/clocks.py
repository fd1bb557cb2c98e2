"""Sensor time for each frame of a live radar: from 0, strictly rising, and true through the radar's faults.

Both clocks are told when a frame arrived, on the host's monotonic clock, and for how long it was waited for.
A frame that was not waited for lay in a buffer, so its arrival says nothing about when it was measured.
"""

from __future__ import annotations

from collections import deque

TICK_MODULUS = 2**32

MAX_UNEXPLAINED_STEP_S = 10.0
"""How far a tick may jump beyond what the host saw pass: more than a link that is still alive holds back."""

FRESH_FRAMES = 8
"""The least delayed of this many frames shows when they were measured; a hiccup delays only the first."""

STEERING = 0.05
"""The share of its error that the arrival clock makes up each frame, so that jitter doesn't reach it."""


class TickClock:
    """For the A121, which stamps each frame with a 32-bit counter that wraps, and may be reset."""

    def __init__(self, frame_rate_hz: float, ticks_per_s: int) -> None:
        self._period_s = 1 / frame_rate_hz
        self._ticks_per_s = ticks_per_s
        self._t_s = 0.0
        self._tick: int | None = None
        self._arrival_s = 0.0
        self._backlog_s = 0.0
        self._doubted = False

    def time_s(self, tick: int, arrival_s: float, waited_s: float) -> float:
        if self._tick is not None:
            passed_s = self._backlog_s + arrival_s - self._arrival_s
            step_s = (tick - self._tick) % TICK_MODULUS / self._ticks_per_s
            # One wrong tick makes two wrong steps: away, and back.
            longest_s = waited_s + 2 * self._period_s if self._doubted else passed_s + MAX_UNEXPLAINED_STEP_S
            self._doubted = not 0 < step_s <= longest_s
            if self._doubted:
                step_s = self._period_s * max(1, round(waited_s / self._period_s))
            self._t_s += step_s
            self._backlog_s = max(0.0, passed_s - step_s)
        self._tick, self._arrival_s = tick, arrival_s
        return self._t_s


class ArrivalClock:
    """For the A111, whose frames carry no time, and whose real rate is a few percent off the set one."""

    def __init__(self, frame_rate_hz: float) -> None:
        self._period_s = 1 / frame_rate_hz
        self._count = 0
        self._start_s = 0.0
        self._offset_s = 0.0
        self._offsets_s: deque[float] = deque(maxlen=FRESH_FRAMES)
        self._after_gap = False

    def time_s(self, after_gap: bool, arrival_s: float, waited_s: float) -> float:
        """`after_gap` says that frames are known to be missing before this one."""
        counted_s = self._count * self._period_s
        if self._count == 0:
            self._start_s = arrival_s
        self._count += 1
        if after_gap:
            self._offsets_s.clear()
            self._after_gap = True
        if self._count == 1 or waited_s > self._period_s / 4:
            self._offsets_s.append(arrival_s - self._start_s - counted_s)
            error_s = min(self._offsets_s) - self._offset_s
            if error_s > (0 if self._after_gap else 4 * self._period_s):
                self._offset_s += error_s
            else:
                self._offset_s += max(STEERING * error_s, -self._period_s / 10)
            self._after_gap = False
        return counted_s + self._offset_s
