"""A guard against a doubled rate.

Where parts of the body move opposite ways, as they do on one's side, the trace can turn twice a breath. The
echo behind it tells: no two breaths are alike, so it is normally further from itself after two of the trace's
cycles than after one. If it is nearer, two cycles are one breath.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from algorithms.tracker.echo.records import GRID_HZ, Complexes
from algorithms.tracker.vitals.records import Rate

FOLDED, FOLDED_IF_ROUGH = 0.88, 0.6
"""How far the echo is from itself after two cycles, against after one. The second holds for an echo that has
hardly come back after one, where the ratio is mostly chance."""
COMES_BACK = 0.75
"""The same after one cycle, against after a half."""
READINGS = (3, 10)
"""It takes the first many to halve a rate, and the verdict rests on the last of the second."""
SUSPECT_BPM = 17.0
"""Half of a slower rate would be very rare."""
DOUBLED, ORDINARY_BPM = 1.45, 15.0
"""Times the usual rate. A faster one waits until the echo is long enough to bear it out."""
SAME_RATE = 0.25
"""As a logarithm."""


class Unfolder:
    """One for each posture."""

    def __init__(self) -> None:
        self._scores: deque[float] = deque(maxlen=READINGS[1])
        self._bpm = 1.0

    def update(self, rate: Rate, echo: Complexes, usual_bpm: float) -> Rate | None:
        """The rate, half of it, or None while that is in doubt. `echo` is the one that the rate came from."""
        if abs(math.log(rate.bpm / self._bpm)) > SAME_RATE:
            self._scores.clear()
        self._bpm, lag = rate.bpm, round(60 * GRID_HZ / rate.bpm)
        if rate.bpm < SUSPECT_BPM or lag < 4:
            return rate
        jumped = rate.bpm > DOUBLED * (usual_bpm or ORDINARY_BPM)
        if len(echo) >= (5 if jumped else 3.5) * lag:
            self._scores.append(fold_score(echo, lag))
        if not self._scores:
            return None if jumped else rate
        if sum(self._scores) <= 0:
            return rate
        if len(self._scores) >= READINGS[0]:
            return Rate(rate.bpm / 2, 0.7 * rate.confidence, rate.depth_mm)
        return None if jumped or not usual_bpm else rate


def fold_score(echo: Complexes, lag: int) -> float:
    """Above 0 where a breath takes twice that many slots."""
    speed = echo[lag // 4 :] - echo[: -(lag // 4)]  # Without the sway, which never repeats.
    later = speed[2 * lag :: 2]
    changes = (later - speed[2 * lag - slots : -slots : 2] for slots in (lag // 2, lag, 2 * lag))
    half, once, twice = (float(np.vdot(change, change).real) + 1e-30 for change in changes)
    return math.log((FOLDED if once < COMES_BACK * half else FOLDED_IF_ROUGH) * once / twice)
