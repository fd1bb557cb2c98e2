"""Single breaths: where the trace turns, and how evenly."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ

FEWEST_STROKES = 4
"""Two whole breaths: one says nothing of a rhythm."""
MOST_UNEVEN = 0.16
"""Even a jump from 15 to 36 breaths a minute and back stays below this. Noise that is counted does not."""
INFANT_UNEVEN = 0.22
"""An infant's breathing is ragged, and stays below this."""
TREMOR_MM = 0.11
"""A body that does not breathe still trembles and sways by up to this much."""
LEAST_STROKE = 0.35
"""Of the usual stroke. One breath is seldom a third of its neighbours, and a heartbeat seldom more."""
LEAST_WIGGLE = 0.51
"""Of the least stroke. Anything between this and a stroke may or may not have been a breath."""
CREEP_MM = 8.0
"""Further than any breath that a radar sees."""
WHOLE = 0.75
"""Of the stroke next to it. A shorter one at either end of the trace has been cut off."""
SMOOTHED_OVER = {False: 7, True: 3}
"""Samples, for an adult and an infant: about a heartbeat, and well under the quickest breath."""
REVERSAL, RESTING = 0.2, 0.1
"""Of the usual depth. Less travel back is a heartbeat or a catch, and so near a turn the chest is at rest."""
FIRST_DEPTH_S, LONGEST_STROKE_S = 6, 130
"""Until a usual depth is known, the span of so long a trace as the first stands in for it."""


@dataclass(frozen=True)
class Strokes:
    """Breaths in and out, by turns."""

    turns: list[int]
    """The samples between which they run."""
    middles_s: list[float]
    """When each was half done, from the start of the trace. The chest is fastest there, so it is sharp."""
    depth_mm: float
    wiggles: float
    """Doubtful strokes for each sure one."""
    unevenness: float
    """The mean change from one breath's length to the next, as a share."""

    @property
    def even(self) -> bool:
        """There are two whole breaths or more, none is in doubt, and they keep their pace."""
        return len(self.middles_s) >= FEWEST_STROKES and not self.wiggles and self.unevenness <= MOST_UNEVEN

    def mean_bpm(self, start_s: float, end_s: float) -> float:
        """The pace of the breaths between two times, fractions included. A pause that begins is left out."""
        rates = []
        for marks in (self.middles_s[::2], self.middles_s[1::2]):
            if len(marks) < 2:
                continue
            first_s = max(start_s, marks[0])
            last_s = min(end_s, marks[-1] + 1.5 * (marks[-1] - marks[-2]))
            if last_s > first_s:
                rates.append(60 * (_count(marks, last_s) - _count(marks, first_s)) / (last_s - first_s))
        return sum(rates) / len(rates) if rates else 0.0


def _count(marks: list[float], at_s: float) -> float:
    before = max((i for i, mark in enumerate(marks[:-1]) if mark <= at_s), default=0)
    return before + (at_s - marks[before]) / (marks[before + 1] - marks[before])


def _extremes(trace_mm: Floats) -> list[tuple[int, float]]:
    rising = trace_mm[1:] > trace_mm[:-1]
    samples = [0, *((rising[1:] != rising[:-1]).nonzero()[0] + 1).tolist(), len(trace_mm) - 1]
    return list(zip(samples, trace_mm[samples].tolist(), strict=True))


def _turns(extremes: list[tuple[int, float]], least_mm: float) -> list[tuple[int, float]]:
    """The extremes between which the trace travels at least so far."""
    turns: list[tuple[int, float]] = []
    low = high = extremes[0]
    way = 0
    for extreme in extremes:
        if way == 0:
            low, high = (extreme if extreme[1] < low[1] else low), (extreme if extreme[1] > high[1] else high)
            if high[1] - low[1] >= least_mm:
                turns, way = sorted((low, high)), (1 if extreme is high else -1)
            continue
        further = (extreme[1] - turns[-1][1]) * way
        if further > 0:
            turns[-1] = extreme
        elif further <= -least_mm:
            turns.append(extreme)
            way = -way
    return turns


def without_creep(trace_mm: Floats) -> Floats:
    """Fast breaths may go out by another path than they came in. The trace then creeps, and can hide them."""
    creep_mm = float(trace_mm[-1] - trace_mm[0])
    half_mm = float(trace_mm[len(trace_mm) // 2] - trace_mm[0])
    if abs(creep_mm) < CREEP_MM or not 1 / 3 < half_mm / creep_mm < 2 / 3:
        return trace_mm
    return trace_mm - np.linspace(0, creep_mm, len(trace_mm))


def count_strokes(trace_mm: Floats, least_mm: float) -> int:
    return len(_turns(_extremes(trace_mm), least_mm)[1:]) if len(trace_mm) else 0


def find_strokes(trace_mm: Floats, lag: int = 0, least: float = LEAST_STROKE) -> Strokes | None:
    """None with fewer than three whole strokes, which is the least that shows a breath's length.

    `lag` is how many samples a filter has taken off the start of the trace, and `least` the share of the
    usual stroke that counts as one.
    """
    if len(trace_mm) < 3 * CHEST_RATE_HZ:
        return None
    extremes = _extremes(trace_mm)
    latest = trace_mm[-10 * CHEST_RATE_HZ :]
    # Panting at the limit of the frame rate creeps one way, by more than a breath within that time.
    level = latest - np.arange(len(latest)) * ((latest[-1] - latest[0]) / len(latest))
    rough = _turns(extremes, 0.2 * float(min(latest.max() - latest.min(), level.max() - level.min())) + 1e-9)
    if len(rough) < 4:
        return None
    depth_mm = median(abs(a[1] - b[1]) for a, b in pairwise(rough))
    doubtful = _turns(extremes, LEAST_WIGGLE * least * depth_mm)
    turns = _turns(doubtful, least * depth_mm)
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        if len(turns) >= 4 and not 2 < turns[end][0] < len(trace_mm) - 3:
            cut_off = abs(turns[end][1] - turns[near][1]) < WHOLE * abs(turns[near][1] - turns[far][1])
            if cut_off:
                del turns[end]
    if len(turns) < 4:
        return None

    values, middles = trace_mm.tolist(), []
    for (sample, start), (_, end_mm) in pairwise(turns):
        half, way = (start + end_mm) / 2, math.copysign(1, end_mm - start)
        while (values[sample + 1] - half) * way < 0:
            sample += 1
        within = (half - values[sample]) / (values[sample + 1] - values[sample])
        middles.append((lag + sample + within) / CHEST_RATE_HZ)
    lengths = [b - a for a, b in zip(middles, middles[2:], strict=False)]
    changes = [abs(math.log(b / a)) for a, b in pairwise(lengths)] or [0.0]
    wiggles = sum(turns[0][0] <= sample <= turns[-1][0] for sample, _ in doubtful) - len(turns)
    return Strokes(
        [lag + t[0] for t in turns], middles, depth_mm, wiggles / len(middles), sum(changes) / len(changes)
    )


class Stroke(NamedTuple):
    """Its times leave out the rest at either end."""

    start_s: float
    end_s: float
    depth_mm: float


class StrokeStream:
    """The strokes of one unbroken trace, as its samples come."""

    def __init__(self, infant: bool) -> None:
        self._latest: deque[float] = deque(maxlen=SMOOTHED_OVER[infant])
        self._smooth: list[float] = []
        self._count = 0
        self._turns: list[tuple[int, float]] = []

    def update(self, t_s: float, chest_mm: Floats, usual_mm: float | None) -> list[Stroke]:
        """The strokes that these samples, which end at `t_s`, have shown to be over."""
        latest, smooth = self._latest, self._smooth
        for sample_mm in chest_mm.tolist():
            latest.append(sample_mm)
            smooth.append(sum(latest) / len(latest))
        del smooth[: -LONGEST_STROKE_S * CHEST_RATE_HZ]
        self._count += len(chest_mm)
        recent = smooth[-FIRST_DEPTH_S * CHEST_RATE_HZ :]
        depth_mm = usual_mm or max(recent) - min(recent)
        fresh = recent[-len(chest_mm) :] if self._turns else recent
        samples = enumerate(fresh, self._count - len(fresh))
        turns = _turns([*self._turns, *samples], REVERSAL * depth_mm + 1e-9)
        self._turns, first, strokes = turns[-2:], self._count - len(smooth), []
        for (start, from_mm), (end, to_mm) in pairwise(turns[:-1]):
            start, rest_mm = max(start, first), RESTING * depth_mm
            end = next((at for at in range(start, end) if abs(smooth[at - first] - to_mm) <= rest_mm), end)
            start = next(
                (
                    at
                    for at in range(max(end, first), start, -1)
                    if abs(smooth[at - first] - from_mm) <= rest_mm
                ),
                start,
            )
            start_s, end_s = (
                t_s - (self._count + len(latest) / 2 - at) / CHEST_RATE_HZ for at in (start, end)
            )
            strokes.append(Stroke(start_s, end_s, abs(to_mm - from_mm)))
        return strokes
