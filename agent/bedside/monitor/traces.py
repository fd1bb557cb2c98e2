"""The chest's recent motion, and the `trace` messages that are cut from it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from datetime import datetime
from itertools import islice, repeat
from typing import NamedTuple

from agent.bedside.monitor.stamps import Span, Stamps
from agent.common.messages import Trace
from algorithms.observation import CHEST_RATE_HZ, Observation

BEFORE_S = 90
"""The longest `apnea_alarm_s`, and half a minute of the breathing before it."""
AFTER_S = 30
KEPT = (BEFORE_S + AFTER_S + 5) * CHEST_RATE_HZ
JITTER = 2
"""In values. Observations are timed by frames, which don't fall on the trace's grid."""
FURTHEST_MM = 9999
"""It bounds a value's length, and so keeps a message under 16 KiB."""


class _Cut(NamedTuple):
    alarm_id: str
    first: int
    since: datetime


class Traces:
    """Values are numbered by their sensor time."""

    def __init__(self, stamps: Stamps) -> None:
        self._stamps = stamps
        self._mm: deque[float | None] = deque(maxlen=KEPT)
        self._last = 0
        self._unfinished: deque[_Cut] = deque()

    def observe(self, seen: Observation) -> None:
        if not (values := seen.chest_mm.tolist()):
            return
        gap = _number(seen.t_s) - len(values) - self._last
        if abs(gap) > JITTER:
            self._mm.extend(repeat(None, min(gap, KEPT)))
            values, self._last = values[max(-gap, 0) :], self._last + max(gap, 0)
        self._mm.extend(values)
        self._last += len(values)

    def begin(self, alarm_id: str) -> Trace:
        """For an alarm that has just been raised."""
        now = _number(self._stamps.t_s)
        cut = _Cut(alarm_id, now - BEFORE_S * CHEST_RATE_HZ, self._stamps.time(ago_s=BEFORE_S))
        self._unfinished.append(cut)
        return self._trace(cut, now)

    def finished(self) -> Iterator[Trace]:
        while self._unfinished:
            last = self._unfinished[0].first + (BEFORE_S + AFTER_S) * CHEST_RATE_HZ
            if _number(self._stamps.t_s) < last:
                return
            yield self._trace(self._unfinished.popleft(), last)

    def erase(self, span: Span) -> None:
        if span.overlaps(self._stamps.time(ago_s=KEPT / CHEST_RATE_HZ), self._stamps.time()):
            self._mm.clear()
            self._unfinished.clear()

    def _trace(self, cut: _Cut, last: int) -> Trace:
        skipped = cut.first - (self._last - len(self._mm) + 1)
        count = last - cut.first + 1
        values = [*repeat(None, min(-skipped, count)), *islice(self._mm, max(skipped, 0), None)][:count]
        values += repeat(None, count - len(values))
        return Trace(
            **self._stamps.envelope(),
            id=cut.alarm_id,
            since=cut.since,
            rate_hz=CHEST_RATE_HZ,
            chest_mm=[round(mm, 3) if mm is not None and abs(mm) < FURTHEST_MM else None for mm in values],
        )


def _number(t_s: float) -> int:
    return round(t_s * CHEST_RATE_HZ)
