"""Whether the radar sees the bed. The static room and the detector can each say that it does not."""

from __future__ import annotations

from algorithms.tracker.detector.records import Odds
from algorithms.tracker.echo.records import STEP_S, Echo, View

SURE, CLEAR = 0.9, 0.15
"""The odds of a hidden bed over which it is lost, and under which it is in plain sight."""
HOLDS_S = 3.0


class Sight:
    def __init__(self) -> None:
        self.lost = False
        self.seen_s = 0.0
        """When the bed was last in plain sight."""
        self._room_changed = False
        self._hidden_s = self._alive_s = 0.0

    def update(self, echo: Echo, view: View, odds: Odds, *, occupied: bool) -> None:
        """A lost view comes back with the room as it was, or with a living sleeper. Time never brings it."""
        hidden = odds.hidden if occupied and odds.familiar else 0.0
        alive = odds.familiar and min(odds.alive, odds.in_bed, 1 - odds.hidden) > SURE
        if alive and (self.lost or view is View.CHANGED):
            alive = echo.moves_at(odds.range_m)
        self._hidden_s = (self._hidden_s + STEP_S) * (hidden > SURE)
        self._alive_s = (self._alive_s + STEP_S) * alive
        if self._alive_s >= HOLDS_S or (self._room_changed and view.same_room and hidden < SURE):
            self.regain()
        elif view is View.CHANGED or self._hidden_s >= HOLDS_S:
            self.lost, self._room_changed = True, self._room_changed or view is View.CHANGED
        if not self.lost and odds.familiar and hidden < CLEAR and view.same_room:
            self.seen_s = echo.t_s

    def regain(self) -> None:
        self.lost, self._room_changed, self._hidden_s = False, False, 0.0
