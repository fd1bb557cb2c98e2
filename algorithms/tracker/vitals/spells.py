"""Shallow spells and periodic breathing, from the depth of each breath against this sleeper's own.

The rules are modelled on how a sleep laboratory scores a belt's trace, but they go by effort alone.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from itertools import accumulate
from statistics import fmean, median

from algorithms.observation import Finding, Observation, Status
from algorithms.tracker.vitals.strokes import Stroke, StrokeStream

SHALLOW, SHORTEST_S = 0.6, 10.0
"""A shallow spell is at most this share of the usual depth, for at least this long."""
FULL = 0.7
"""Of the usual depth. Such a breath is a recovery. Breaths vary, so one just over `SHALLOW` is none."""
RECENT_S = 120.0
"""The usual depth is the median of so long. A spell that outlasts it has become the usual depth."""
CONFIRMED = 0.68
"""The echo's swing in a spell, as a share of its swing around it. It falls less than the depth does, since it
holds the heartbeat too, and a deep breath turns the echo in loops."""
EDGE_S, AROUND_S = 1.0, 8.0
"""A breath or two on either side of a spell, past its unsure edge. An echo takes longer than this to fade."""
SWING_LAG_S = 0.5
FEWEST_STROKES = 10
"""Five breaths make a usual depth."""
RECOVERS_WITHIN_S = 30.0
"""Of a movement's start. If no full breath has come by then, the radar sees the chest differently."""
PAUSE_TOLD_WITHIN_S = 6.0
"""Of its end. A spell waits for longer than this, in case it was a pause."""
LONGEST_STEP_S = 2.0
"""Observations further apart have lost some of the trace between them."""

CYCLE_S = {False: (30.0, 120.0), True: (10.0, 40.0)}
"""Of periodic breathing, for an adult and an infant."""
CYCLE_SLACK = 0.1
"""A cycle can only be timed to the nearest breath."""
CYCLE_PAUSE_S = {False: 10.0, True: 3.0}
"""The shortest pause that makes a cycle by itself."""
FEWEST_CYCLES = 3
WANED = 0.55
"""The trough of a cycle over its crest."""
ENVELOPE_STROKES = 5
"""The median of so many ignores the two strokes of a sigh."""


class Spells:
    """Takes every observation, and gives each `shallow` and `periodic` finding once it is over."""

    def __init__(self, infant: bool) -> None:
        self.infant = infant
        self._strokes: StrokeStream | None = None
        self._shallow, self._periodic = _Shallow(), _Periodic(infant)
        self._last_s = -math.inf

    def update(
        self, seen: Observation, swing: tuple[float, ...] | None = None, *, altered: bool = False
    ) -> tuple[Finding, ...]:
        """`swing` is `Chest.change`. `altered` says that something may have come in the radar's way.

        A trace can fade while the chest moves as much as ever, so a shallow spell must show in this too,
        at one of its lags.
        """
        t_s, empty = seen.t_s, seen.status is Status.EMPTY
        traced = len(seen.chest_mm) and seen.status in (Status.BREATHING, Status.PAUSED, Status.SETTLING)
        changed = empty or altered or any(each.kind in ("turned", "view_changed") for each in seen.findings)
        if changed or (self._strokes and (not traced or t_s - self._last_s > LONGEST_STEP_S)):
            self._strokes = None
            self._shallow.interrupt(self._last_s)
            self._periodic.interrupt()
        if changed:
            self._shallow.forget_depth()
            self._periodic.forget_depth()
        self._last_s = t_s

        if traced:
            if swing is not None:
                self._shallow.swings.append((t_s, swing))
            self._strokes = self._strokes or StrokeStream(self.infant)
            for stroke in self._strokes.update(t_s, seen.chest_mm, self._shallow.usual_mm):
                # Without a usual depth to hold them against, a pause's heartbeats would pass for strokes.
                if self._shallow.usual_mm or seen.status is not Status.PAUSED:
                    self._shallow.add(stroke)
                    self._periodic.add(stroke)
        if pause := seen.ended_pause:
            if pause.duration_s >= SHORTEST_S:
                self._shallow.paused(pause.start_s, pause.start_s + pause.duration_s)
            self._periodic.rested(pause.start_s, pause.start_s + pause.duration_s)
        return self._shallow.due(t_s, seen.status is Status.PAUSED) + self._periodic.due(t_s, over=empty)


def usual_depth_mm(depths_mm: list[float]) -> float:
    """The median by travel, so that the small strokes of a catch in the breath don't pull it down."""
    depths_mm = sorted(depths_mm)
    travel_mm = list(accumulate(depths_mm))
    return depths_mm[bisect_left(travel_mm, travel_mm[-1] / 2)]


def shallow_span(
    strokes: list[Stroke], start_s: float, end_s: float, usual_mm: float
) -> tuple[float, float] | None:
    """The shallow spell among the `strokes` between two full ones, less its fading in and out."""
    first, last = 0, len(strokes)
    while first < last and strokes[first].depth_mm > SHALLOW * usual_mm:
        if strokes[first].start_s - start_s >= SHORTEST_S:
            break
        start_s, first = strokes[first].end_s, first + 1
    while first < last and strokes[last - 1].depth_mm > SHALLOW * usual_mm:
        if end_s - strokes[last - 1].end_s >= SHORTEST_S:
            break
        end_s, last = strokes[last - 1].start_s, last - 1
    depths_mm = [stroke.depth_mm for stroke in strokes[first:last]] or [0.0]
    shallow = end_s - start_s >= SHORTEST_S and median(depths_mm) <= SHALLOW * usual_mm
    return (start_s, end_s) if shallow else None


class _Shallow:
    """Keeps the usual depth, and judges what lies between one full stroke and the next."""

    def __init__(self) -> None:
        self._found: tuple[float, float] | None = None
        self._pause_end_s = -math.inf
        self.forget_depth()

    def forget_depth(self) -> None:
        self.usual_mm: float | None = None
        self.swings: deque[tuple[float, tuple[float, ...]]] = deque(maxlen=round(2.5 * RECENT_S))
        """Each with its time, two a second."""
        self._recent: deque[Stroke] = deque()
        self._lesser: list[Stroke] = []
        """The strokes since the last full one."""
        self._full_s = math.inf
        self._interrupted_s = math.inf

    def interrupt(self, t_s: float) -> None:
        """A spell often ends in a stir. It counts up to there, if full breaths follow."""
        self._interrupted_s = min(self._interrupted_s, t_s)

    def paused(self, start_s: float, end_s: float) -> None:
        self._pause_end_s = end_s
        if self._found and start_s < self._found[1]:
            self._found = None

    def add(self, stroke: Stroke) -> None:
        self._lesser.append(stroke)
        if self.usual_mm is None:
            self._learn(self._lesser)
        elif stroke.depth_mm >= FULL * self.usual_mm:
            end_s = min(stroke.start_s, self._interrupted_s)
            between = [lesser for lesser in self._lesser if lesser.start_s < end_s]
            span = shallow_span(between, self._full_s, end_s, self.usual_mm)
            if span and self._pause_end_s <= span[0]:
                self._found = span
            self._learn([stroke] if span else self._lesser)

    def _confirmed(self, start_s: float, end_s: float) -> bool:
        during = [swing for t_s, swing in self.swings if start_s < t_s - SWING_LAG_S <= end_s]
        around = [
            swing
            for t_s, swing in self.swings
            if EDGE_S < max(start_s - t_s, t_s - SWING_LAG_S - end_s) <= AROUND_S
        ]
        lags = zip(zip(*during, strict=True), zip(*around, strict=True), strict=False)
        return not (during and around) or any(fmean(less) <= CONFIRMED * fmean(more) for less, more in lags)

    def _learn(self, strokes: list[Stroke]) -> None:
        recent = self._recent
        recent.extend(strokes)
        self._lesser, self._full_s, self._interrupted_s = [], recent[-1].end_s, math.inf
        while len(recent) > FEWEST_STROKES and recent[0].end_s < self._full_s - RECENT_S:
            recent.popleft()
        if len(recent) >= FEWEST_STROKES:
            self.usual_mm = usual_depth_mm([stroke.depth_mm for stroke in recent])

    def due(self, t_s: float, paused: bool) -> tuple[Finding, ...]:
        if t_s - self._full_s > RECENT_S or t_s - self._interrupted_s > RECOVERS_WITHIN_S:
            self.forget_depth()
        if self._found is None or paused or t_s - self._found[1] < AROUND_S:
            return ()
        (start_s, end_s), self._found = self._found, None
        return (Finding("shallow", start_s, end_s - start_s),) if self._confirmed(start_s, end_s) else ()


class _Periodic:
    """Times the moments at which breathing comes back, after a pause or after it has waned."""

    def __init__(self, infant: bool) -> None:
        shortest_s, longest_s = CYCLE_S[infant]
        self._shortest_s, self._longest_s = shortest_s * (1 - CYCLE_SLACK), longest_s * (1 + CYCLE_SLACK)
        self._pause_s = CYCLE_PAUSE_S[infant]
        self._cycles = 0
        self._earliest_s = 0.0
        """The end of the last run that was given."""
        self._first_s = self._latest_s = -math.inf
        self._ended: tuple[Finding, ...] = ()
        self.forget_depth()

    def forget_depth(self) -> None:
        """The run of cycles goes on."""
        self._depths_mm: deque[float] = deque(maxlen=ENVELOPE_STROKES)
        self._stroke_s = math.inf
        self._crest_mm, self._trough_mm = 0.0, math.inf
        """The trough is infinite until breathing has waned."""

    def interrupt(self) -> None:
        """The time without a trace is no pause. Depths are kept, since a sleeper may stir at each crest."""
        self._stroke_s = math.inf

    def add(self, stroke: Stroke) -> None:
        self.rested(self._stroke_s, stroke.start_s)
        self._stroke_s = stroke.end_s
        self._depths_mm.append(stroke.depth_mm)
        if len(self._depths_mm) < ENVELOPE_STROKES:
            return
        depth_mm = median(self._depths_mm)
        if self._trough_mm < WANED * depth_mm:
            self._crest_mm, self._trough_mm = depth_mm, math.inf
            self._came_back(stroke.start_s)
        elif depth_mm < WANED * self._crest_mm:
            self._trough_mm = min(self._trough_mm, depth_mm)
        self._crest_mm = max(self._crest_mm, depth_mm)

    def rested(self, start_s: float, end_s: float) -> None:
        if end_s - start_s >= self._pause_s:
            self.forget_depth()
            self._came_back(end_s)

    def _came_back(self, t_s: float) -> None:
        cycle_s = t_s - self._latest_s
        if cycle_s < self._shortest_s / 3:  # The same return, seen in the strokes and told as a pause.
            return
        if not self._shortest_s <= cycle_s <= self._longest_s:
            self._end()
        if not self._cycles:
            self._first_s = t_s
        self._cycles, self._latest_s = self._cycles + 1, t_s

    def _end(self) -> None:
        if self._cycles >= FEWEST_CYCLES:
            # The first cycle has no return before it, so it is taken to be as long as the others.
            cycle_s = (self._latest_s - self._first_s) / (self._cycles - 1)
            start_s, self._earliest_s = max(self._first_s - cycle_s, self._earliest_s), self._latest_s
            self._ended = (Finding("periodic", start_s, self._latest_s - start_s),)
        self._cycles = 0

    def due(self, t_s: float, over: bool) -> tuple[Finding, ...]:
        if over or t_s - self._latest_s > self._longest_s + PAUSE_TOLD_WITHIN_S:
            self._end()
        ended, self._ended = self._ended, ()
        return ended
