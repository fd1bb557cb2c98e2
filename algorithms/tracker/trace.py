"""The chest's travel through the current lens, kept up to date at the least cost."""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.ring import Ring
from algorithms.tracker.chest import MOST_BLENDED, Lens
from algorithms.tracker.room import HISTORY_S, Mask, Room
from algorithms.tracker.steps import GRID_HZ

_SLOTS_PER_SAMPLE = GRID_HZ // CHEST_RATE_HZ
RECENTRES_IN_MM = 6.0
"""The display drifts back to 0 by travel and not by time, so that a still chest shows as a level line."""


class Trace:
    def __init__(self, room: Room) -> None:
        self._room = room
        self._travel_mm = Ring(HISTORY_S * CHEST_RATE_HZ)
        self._lens: Lens | None = None
        self._calm_s = -math.inf
        self.usable: Mask | None = None
        """[point of the lens] Those that someone else's movement has left alone. None is all of them."""
        self._shown_mm = 0.0

    def last(self, seconds: float) -> Floats:
        return self._travel_mm.last(max(1, round(seconds * CHEST_RATE_HZ)))

    def advance(self, lens: Lens, calm_s: float, slots: int) -> Floats:
        """Take in a step, and return its travel for display: joined to the last, and kept near 0.

        A new lens reads all of the history since `calm_s` anew.
        """
        room, samples = self._room, slots // _SLOTS_PER_SAMPLE
        usable = self._undisturbed(lens, max(calm_s, room.t_s - HISTORY_S))
        same_points = usable is self.usable or np.array_equal(np.asarray(usable), np.asarray(self.usable))
        if lens is self._lens and calm_s == self._calm_s and same_points:
            latest = lens.trace_mm(room, (slots + _SLOTS_PER_SAMPLE + MOST_BLENDED) / GRID_HZ, usable)
            latest = latest[-samples:] - latest[-samples - 1]
            self._travel_mm.extend(latest + self._travel_mm.last(1)[0])
        else:
            self._lens, self._calm_s, self.usable = lens, calm_s, usable
            whole = lens.trace_mm(room, min(room.t_s - calm_s, HISTORY_S), usable)
            self._travel_mm.clear()
            self._travel_mm.extend(whole)
            latest = whole[-samples:] - whole[max(0, len(whole) - samples - 1)]
        shown: Floats = latest + self._shown_mm
        self._shown_mm = float(shown[-1]) * math.exp(-abs(latest[-1]) / RECENTRES_IN_MM)
        return shown

    def _undisturbed(self, lens: Lens, since_s: float) -> Mask | None:
        if self._room.last_moved_s <= since_s:
            return None
        undisturbed = self._room.moved_s[lens.points] <= since_s
        return undisturbed if undisturbed.any() and not undisturbed.all() else None
