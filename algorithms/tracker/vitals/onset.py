"""In a pause: has something begun that may turn out to be breathing?

Breathing often comes back weakly, and then takes several breaths to prove itself. The echo shows the first
stir at once. That cannot end the pause, but the count waits for the verdict, so that no alarm comes of a
pause that is already over. And while the echo moves no more than the heart has moved it all along, nothing
quick counts as a breath.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import median

from algorithms.tracker.echo.records import STEP_S

LEAST_MM, OVER_QUIET = 0.15, 4.0
"""A stir is more than a body's tremor, and many times what this pause has shown so far."""
CONTINUED_SHARE = 0.6
"""Of those bars, for a stir that has begun. One breath is often that much less than the one before."""
OVER_PULSE, PULSE_KNOWN_S = 2.5, 8.0
"""Times the power of the echo's motion in this pause, which after so long can only be the heartbeat."""
QUIET_OVER_S = 30.0
"""Long enough that a few efforts don't raise the median."""
BETWEEN_BREATHS_S = 3.0
"""A stir that is breathing comes again within this time."""
LONGEST_WAIT_S = 11.0
"""Five strokes of a sleeper's breath, and the filter's lag. No stir puts an alarm off for longer."""


class Onset:
    """One for each spell of stillness."""

    def __init__(self) -> None:
        self._stirs_mm: deque[float] = deque(maxlen=round(QUIET_OVER_S / STEP_S))
        self._variances: list[float] = []
        self._began_s = self._latest_s = -math.inf
        self.pulse_alone = False
        """The echo moves no more than it has all through this pause, whatever a projection makes of it."""

    def update(self, now_s: float, stir_mm: float, variance: float) -> None:
        """Call at each step while the chest is still, with the figures that `Chest` gives."""
        waiting = self.is_waiting(now_s)
        pulse_known = len(self._variances) * STEP_S >= PULSE_KNOWN_S
        if not waiting:
            self._stirs_mm.append(stir_mm)
            if not pulse_known:  # Later motion may be quick breaths that have yet to count.
                self._variances.append(variance)
        self.pulse_alone = pulse_known and variance < OVER_PULSE * median(self._variances)
        least_mm = max(LEAST_MM, OVER_QUIET * median(self._stirs_mm))
        if stir_mm > least_mm * (CONTINUED_SHARE if waiting else 1):
            if now_s - self._latest_s > BETWEEN_BREATHS_S:
                self._began_s = now_s
            self._latest_s = now_s

    def interrupt(self) -> None:
        """The stir was a disturbance, and no breath."""
        self._began_s = self._latest_s = -math.inf

    def still_until_s(self, now_s: float) -> float:
        return self._began_s if self.is_waiting(now_s) else now_s

    def is_waiting(self, now_s: float) -> bool:
        """A stir is under way, and may yet prove to be breathing."""
        return now_s - self._latest_s <= BETWEEN_BREATHS_S and now_s - self._began_s <= LONGEST_WAIT_S
