"""In a pause: has something begun that may turn out to be breathing?

Breathing often comes back weakly, or through a lens that the pause has left behind, and then takes several
breaths to prove itself. The echo shows the first stir at once, with no lens. It cannot end the pause, but the
count waits for the verdict, so that no alarm comes of a pause that is already over.
And while the echo moves no more than the heart has moved it all along, nothing quick counts as a breath.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import median

import numpy as np

from algorithms.tracker.chest import Lens
from algorithms.tracker.room import Room
from algorithms.tracker.steps import GRID_HZ, STEP_S, Echo

WITHIN_S = 2.0
"""Most of an inhalation, and little of a sway."""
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


class FirstStir:
    def __init__(self, room: Room) -> None:
        self._room = room
        self._excursions_mm: deque[float] = deque(maxlen=round(QUIET_OVER_S / STEP_S))
        self._powers: list[float] = []
        self.forget()

    def forget(self) -> None:
        self._excursions_mm.clear()
        self._powers.clear()
        self._began_s = self._latest_s = -math.inf
        self.pulse_alone = False
        """The echo moves no more than it has all through this pause, whatever a lens now makes of it."""

    def watch(self, lens: Lens, beat_slots: int) -> None:
        """Call at each step while the chest is still."""
        now_s = self._room.t_s
        echo = self._room.echo(WITHIN_S + beat_slots / GRID_HZ)[:, lens.points] * lens.weights
        excursion_mm = _excursion(echo, beat_slots) / self._room.rad_per_mm
        motion = float(echo[-round(WITHIN_S * GRID_HZ) :].var(axis=0).sum())
        waiting = self.waiting
        if not waiting:
            self._excursions_mm.append(excursion_mm)
        pulse_known = len(self._powers) * STEP_S >= PULSE_KNOWN_S
        if not waiting and not pulse_known:  # Later motion may be quick breaths that have yet to count.
            self._powers.append(motion)
        self.pulse_alone = pulse_known and motion < OVER_PULSE * median(self._powers)
        least_mm = max(LEAST_MM, OVER_QUIET * median(self._excursions_mm))
        if excursion_mm > least_mm * (CONTINUED_SHARE if waiting else 1):
            if now_s - self._latest_s > BETWEEN_BREATHS_S:
                self._began_s = now_s
            self._latest_s = now_s

    @property
    def waiting(self) -> bool:
        """A stir is under way, and may yet prove to be breathing."""
        now_s = self._room.t_s
        return now_s - self._latest_s <= BETWEEN_BREATHS_S and now_s - self._began_s <= LONGEST_WAIT_S

    @property
    def still_until_s(self) -> float:
        return self._began_s if self.waiting else self._room.t_s


def _excursion(echo: Echo, beat_slots: int) -> float:
    """How far the echo, without its heartbeat, has got from anywhere that it was."""
    sums, beat = np.cumsum(echo, axis=0), min(beat_slots, len(echo) - 1)
    means = (sums[beat:] - sums[:-beat]) / beat
    chords = means - means[-1]
    return math.sqrt(np.vecdot(chords, chords).real.max())
