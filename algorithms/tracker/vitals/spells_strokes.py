"""The chest's trace as strokes, one for each breath in and each breath out, found by their turning points."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ

SMOOTHED_OVER = {False: 7, True: 3}
"""Samples, for an adult and an infant: about a heartbeat, and well under the quickest breath."""
REVERSAL = 0.2
"""Of the usual depth. Less travel against a stroke is a heartbeat or a catch in the breath."""
RESTING = 0.1
"""Of the usual depth. A chest within this of a turning point is at rest, as it is in a pause."""
FIRST_DEPTH_S = 6
"""Until a usual depth is known, the span of so long a trace stands in for it."""


@dataclass(frozen=True)
class Stroke:
    """Its times leave out the rest at either end."""

    start_s: float
    end_s: float
    depth_mm: float


class Strokes:
    """Cuts one unbroken trace. It goes sample by sample, which for so few is cheaper than NumPy."""

    def __init__(self, infant: bool) -> None:
        self._latest: deque[float] = deque(maxlen=SMOOTHED_OVER[infant])
        self._smooth: deque[float] = deque(maxlen=FIRST_DEPTH_S * CHEST_RATE_HZ)
        self._sign = 1.0
        """Levels are multiplied by this, so that the stroke under way always rises."""
        self._foot_mm: float | None = None
        self._top_mm = self._arrived_mm = -float("inf")
        self._start_s = self._arrived_s = self._left_s = 0.0

    def update(self, t_s: float, chest_mm: Floats, usual_mm: float | None) -> list[Stroke]:
        """The strokes that these samples, which end at `t_s`, have shown to be over."""
        strokes, latest, smooth = [], self._latest, self._smooth
        at_s = t_s - (len(chest_mm) + len(latest) / 2) / CHEST_RATE_HZ
        for sample_mm in chest_mm.tolist():
            at_s += 1 / CHEST_RATE_HZ
            latest.append(sample_mm)
            smooth.append(sum(latest) / len(latest))
            if len(smooth) <= len(latest):
                continue
            depth_mm = usual_mm or max(smooth) - min(smooth)
            level_mm = self._sign * smooth[-1]
            if level_mm > self._top_mm:
                self._top_mm = level_mm
            if level_mm > self._arrived_mm + RESTING * depth_mm:
                self._arrived_mm, self._arrived_s = level_mm, at_s
            if level_mm >= self._top_mm - RESTING * depth_mm:
                self._left_s = at_s
            elif level_mm < self._top_mm - REVERSAL * depth_mm:
                if self._foot_mm is not None:
                    strokes.append(Stroke(self._start_s, self._arrived_s, self._top_mm - self._foot_mm))
                self._sign, self._foot_mm, self._start_s = -self._sign, -self._top_mm, self._left_s
                self._top_mm = self._arrived_mm = -level_mm
                self._arrived_s = self._left_s = at_s
        return strokes
