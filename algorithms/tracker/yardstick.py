"""How deep this sleeper usually breathes: what a pause is judged against."""

from __future__ import annotations

from collections import deque
from statistics import median

from algorithms.tracker.chest import Lens

ASSUMED_MM = {False: 1.0, True: 0.8}
"""For an adult and an infant whose breathing has not been seen yet. Half of it is the least ever assumed."""
AFTER_A_TURN = 0.5
"""Of the depth before. A radar sees about half as much of a breath from the side as from the front."""
BEYOND_PULSE_MM = (0.55, 1.2)
"""Twice this sleeper's heartbeat, within these limits. A heart moves the chest by 0.5 mm at most, but the
trace can magnify that where the chest rests."""
MEMORY = 150
"""Readings, a second apart. Breathing that fades away must not take the yardstick with it."""


class Yardstick:
    """It learns from rhythmic breathing alone, so no pause can wear it down."""

    def __init__(self, infant: bool) -> None:
        self._assumed_mm = ASSUMED_MM[infant]
        self._depths_mm: deque[float] = deque(maxlen=MEMORY)
        self._travels: deque[float] = deque(maxlen=MEMORY)
        self._pulses_mm: deque[float] = deque(maxlen=MEMORY)
        self._usual_mm = self._usual_travel = 0.0
        self.beyond_pulse_mm = sum(BEYOND_PULSE_MM) / 2

    @property
    def known(self) -> bool:
        return bool(self._depths_mm)

    def depth_mm(self, lens: Lens) -> float:
        """Millimetres are a guess where the echo's arc is short, and the echo's own units drift as a body
        shifts. The smaller of the two never makes a pause out of either error."""
        return min(self._usual_mm, self._usual_travel / lens.strength) if self.known else self._assumed_mm

    def learn(self, depth_mm: float, pulse_mm: float, lens: Lens) -> None:
        self._pulses_mm.append(pulse_mm)
        self.beyond_pulse_mm = min(max(2 * median(self._pulses_mm), BEYOND_PULSE_MM[0]), BEYOND_PULSE_MM[1])
        self._depths_mm.append(depth_mm)
        self._travels.append(depth_mm * lens.strength)
        self._usual_mm, self._usual_travel = median(self._depths_mm), median(self._travels)

    def forget(self) -> None:
        """The body now shows the radar another side."""
        if self.known:
            self._assumed_mm = AFTER_A_TURN * self._usual_mm
        self._depths_mm.clear()
        self._travels.clear()
