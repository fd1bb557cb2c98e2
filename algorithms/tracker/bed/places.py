"""Where the sleeper lies, and who else breathes. The nearest is the sleeper at first, and stays so."""

from __future__ import annotations

import math

import numpy as np

from algorithms.tracker.detector.records import Odds
from algorithms.tracker.echo.records import APART_M, BED_REACH_M, STEP_S, Mask

CREEPS_M, FOLLOWS, SHIFT_M = 0.13, 0.2, 0.03
"""Without movement a sleeper is never further than the first from their place. Each breath draws a mean of
where they are found by the second, and the place follows that mean in steps of the third."""
TURN_M = 0.33
"""How far a turn can carry them."""
COMPANION_S, STEADY_S = 6.0, 16.0
"""Of breathing: beside the sleeper it marks someone else, and in an empty bed it may be a new sleeper."""
TAKEN_S, REMEMBERED_S = 60.0, 600.0
"""After a companion's last breath: the sleeper cannot be at their range, and nor can a new one."""
JUST_LEFT_S = 60.0
"""Whoever breathes beyond the bed's reach so soon after an exit was there before it."""
VISIT_S = 600.0
"""Someone who breathes nearer than the sleeper is a visitor, until they have stayed for this long."""
STAYS = 16
"""Steps for which that breathing is remembered."""
EVERY_S = 4 * STEP_S


class Places:
    def __init__(self, sleeper_m: float | None) -> None:
        self.sleeper_m, self._mean_m = sleeper_m, sleeper_m or 0.0
        """Where they lie, or last lay."""
        self._former_m = math.inf
        """Where the sleeper before them lay."""
        self._cells_m = self._breathed_s = self._companion_s = np.zeros(0)
        self._stayed = 0
        self._counted_s = self.left_s = -math.inf

    def move_to(self, range_m: float) -> None:
        """Someone else is the sleeper now."""
        self._former_m, self.sleeper_m, self._mean_m = self.sleeper_m or math.inf, range_m, range_m
        self._companion_s[self._near(range_m)] = -math.inf

    def could_be(self, t_s: float, range_m: float, *, moved: bool) -> bool:
        """Whether the sleeper can have got there. `moved` says that they have had the chance."""
        apart_m = abs(range_m - (self.sleeper_m or range_m))
        if apart_m < CREEPS_M:
            return True
        taken = self._companion_s[np.abs(self._cells_m - range_m).argmin()] > t_s - TAKEN_S
        return moved and apart_m < 2 * BED_REACH_M and not taken

    def is_alone(self, t_s: float) -> bool:
        """Nobody else has lately breathed within a bed's width, whose breaths the mattress could pass on."""
        beside = np.abs(self._cells_m - self._mean_m) < 2 * BED_REACH_M
        return not (self._companion_s[beside] > t_s - REMEMBERED_S).any()

    def follow(self, odds: Odds) -> None:
        """Not to someone who has come, while there is still breathing at the old place."""
        range_m, apart_m = odds.range_m, np.abs(odds.cells_m - self._mean_m)
        if self.sleeper_m and abs(range_m - self._mean_m) > APART_M:
            if odds.breathers[apart_m < CREEPS_M].any():
                self._stayed = STAYS
            if self._stayed:
                self._stayed -= 1
                return
        self._mean_m += (FOLLOWS if self.sleeper_m else 1) * (range_m - self._mean_m)
        if abs(self._mean_m - (self.sleeper_m or 0)) > SHIFT_M:
            self.sleeper_m = self._mean_m

    def count(self, t_s: float, odds: Odds, *, sleeper_breathes: bool) -> bool:
        """Note who breathes where. False if that was done a moment ago."""
        if len(self._cells_m) != len(odds.cells_m):
            self._cells_m, self._breathed_s = odds.cells_m, np.zeros(len(odds.cells_m))
            self._companion_s = np.full(len(odds.cells_m), -math.inf)
        if t_s - self._counted_s < EVERY_S - STEP_S / 2:
            return False
        self._counted_s = t_s
        self._breathed_s = np.where(odds.breathers, self._breathed_s + EVERY_S, 0.9 * self._breathed_s)
        others = odds.breathers & (self._breathed_s >= COMPANION_S) & ~self._near(self.sleeper_m or math.inf)
        if others.any():
            # A companion who turns over is still one, though the sleeper has left.
            known = np.convolve(self._companion_s > t_s - REMEMBERED_S, np.ones(7))[3:-3] > 0
            if t_s - self.left_s < JUST_LEFT_S:
                known |= np.abs(self._cells_m - self._mean_m) > BED_REACH_M
            self._companion_s[others & (known | sleeper_breathes)] = t_s
        return True

    def newcomer_m(self, t_s: float, odds: Odds, zone: tuple[float, float]) -> float | None:
        """Someone who breathes elsewhere in a bed that has no sleeper."""
        free = (self._companion_s < t_s - REMEMBERED_S) | self._near(self._former_m)
        return self._nearest_m(odds, zone, free & (self._breathed_s >= STEADY_S))

    def rival_m(self, odds: Odds, zone: tuple[float, float], *, starting: bool) -> float | None:
        """Someone nearer who is to be followed instead."""
        due_s = np.where(starting | self._near(self._former_m), STEADY_S, VISIT_S)
        return self._nearest_m(odds, (zone[0], self._mean_m), self._breathed_s >= due_s)

    def _near(self, range_m: float) -> Mask:
        near: Mask = np.abs(self._cells_m - range_m) < APART_M
        return near

    def _nearest_m(self, odds: Odds, zone: tuple[float, float], among: Mask) -> float | None:
        found_m = self._cells_m[among & odds.breathers]
        found_m = found_m[(found_m >= zone[0]) & (found_m <= zone[1])]
        found_m = found_m[np.abs(found_m - (self.sleeper_m or math.inf)) > APART_M + CREEPS_M / 2]
        return float(found_m[found_m < found_m[0] + APART_M].mean()) if len(found_m) else None
