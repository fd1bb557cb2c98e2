"""What someone who is in bed does: breathe, move, or lie still. And whether that stillness is a pause."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from algorithms.observation import Pause, Status
from algorithms.tracker.bed.occupancy import STIRS
from algorithms.tracker.bed.places import TURN_M
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.bed.rhythm import LonePulse, may_breathe
from algorithms.tracker.bed.sight import CLEAR, Sight
from algorithms.tracker.bed.stillness import BY_CLOCK_S, LONG_S, MOVING, SHORTEST_PAUSE_S, Stillness
from algorithms.tracker.detector.records import STILL_S, Odds
from algorithms.tracker.echo.records import STEP_S, Echo, View

PAUSED_AFTER_S = 7.0
"""Longer than the rest between the slowest breaths, and shorter than the earliest alarm."""
AFTER_MOVEMENT, AFTER_BLINDNESS = 0.65, 0.9
"""The odds of a body in bed that make stillness a pause, where the sleeper has had a chance to leave."""
SMOOTHING = 0.2
"""Of those odds, so that a moment's change of mind raises no alarm."""
LATE_S = 5.0
"""A body that is not believed in so long after an alarm would be due has been in doubt for long."""
SURELY_ALIVE, RHYTHM_HOLDS_S = 0.85, 3.0
"""With lower odds of life, the detector may miss faint breaths. A rhythm then makes stillness unclear."""
SETTLED_S = 12.0
"""They have not left once they have shown so many seconds of breathing after that chance."""
MOVEMENT_TAIL_S = 3.0
"""Life so soon after a movement is that movement's."""
MEASURED_AFTER_S = 60.0
"""After so long a stillness, or a gap, the detector's word is no sign of life unless the echo moves too."""
LULL_S, TELLS_FIT_S = 6.0, 12.0
"""Violent movement that comes back within the first is one spell. Telling it from a turn takes the second."""


class Activity:
    def __init__(self, since_s: float, needed_odds: float, *, blind: bool) -> None:
        """`blind` says that a pause may have been running before `since_s`."""
        self.status, self.stillness = Status.SETTLING, Stillness(since_s, blind=blind)
        self.needed_odds = needed_odds
        """Of a body in bed, for stillness to be a pause. It is 0 while they cannot have left."""
        self.unsettled_s = since_s
        """When they last had a chance to leave, or to lie elsewhere."""
        self._clear_s, self._breathed_s, self._body_is_there = since_s, 0.0, True
        self._in_bed = self._alive = 1.0
        self._pulse = LonePulse(since_s, breathed_slowly=blind)
        self._needs_life = False
        """The detector's odds of a body drift, so after long doubt or blindness only a living one counts."""
        self._moved_from_s = math.inf
        self._moved_s = self._rhythm_s = self._violent_from_s = self._violent_until_s = -math.inf

    def count_anew(self, t_s: float, *, gap: bool = False, in_sight: bool = True) -> None:
        """After a reset or a gap. Gaps that keep restarting the counts are for the caller to tell."""
        if gap and (self.needed_odds or not (self.status is Status.PAUSED or self.stillness.may_be_long)):
            self.needed_odds = AFTER_BLINDNESS
        self.status, self.unsettled_s, self._breathed_s = Status.SETTLING, t_s, 0.0
        self.stillness.restart(t_s, blind=True)
        if in_sight:
            self._clear_s = t_s

    def unseen(self, t_s: float, sight: Sight) -> Verdict:
        """A pause that was running goes on. Otherwise nothing is known."""
        self.unsettled_s, self._breathed_s = t_s, 0.0
        if self._pause_was_seen(sight):
            self.stillness.go_on(t_s, None)
            self.status = Status.PAUSED
            return Verdict(self.status, t_s - sight.seen_s, still_s=self.stillness.seconds)
        self.stillness.restart(t_s, blind=True)
        self.status, self.needed_odds = Status.SETTLING, AFTER_BLINDNESS
        self._needs_life, self._body_is_there, self._in_bed = sight.lost, False, 0.0
        # A view fades for some seconds while breaths still show.
        clear_s = min(self._clear_s, max(sight.seen_s, self._clear_s - LATE_S))
        return Verdict(Status.UNKNOWN if sight.lost else self.status, t_s - clear_s)

    def update(
        self, echo: Echo, view: View, odds: Odds, sight: Sight, place_m: float, *, alone: bool
    ) -> Verdict:
        t_s, stillness = echo.t_s, self.stillness
        self._in_bed += SMOOTHING * (min(odds.in_bed, odds.alive if self._needs_life else 1) - self._in_bed)
        self._alive += SMOOTHING * (odds.alive - self._alive)
        if odds.moving > MOVING:
            self._moved_from_s = self._moved_from_s if t_s - self._moved_s < MOVEMENT_TAIL_S else t_s
            self._moved_s = t_s
        # A radar that is being knocked round sees everything move.
        trusted = odds.hidden < 0.5 and (view.same_room or stillness.seconds < SHORTEST_PAUSE_S)
        sign, ended = self._sign_of_life(echo, odds, place_m) if trusted else (None, None)
        if odds.moving > STIRS and not (self.status is Status.PAUSED and stillness.seconds >= BY_CLOCK_S):
            self.needed_odds, self.unsettled_s, self._breathed_s = AFTER_MOVEMENT, t_s, 0.0
        if sign == "breathing":
            self.status = Status.BREATHING
            self._breathed_s += STEP_S * (odds.in_bed > AFTER_BLINDNESS)
            if self._breathed_s > SETTLED_S:
                self.needed_odds = 0.0
        elif sign:
            self.status = Status.MOVING
        else:
            stillness.go_on(t_s, odds)
            if alone and self._alive < SURELY_ALIVE and self._may_breathe(echo, odds, place_m):
                self._rhythm_s = t_s
            self.status = self._status_of_stillness(t_s, odds, sight)
        unclear_s = t_s - self._clear_s if self.status is Status.SETTLING else 0.0
        return Verdict(
            self.status,
            unclear_s,
            sign,
            stillness.seconds,
            ended,
            place_m,
            self._violent_s(t_s, odds),
            odds.moving > MOVING,
        )

    def without_pulse(self, echo: Echo, odds: Odds, place_m: float) -> Odds:
        """The detector may take an adult's strong heartbeat for quick breaths."""
        breathing, still_s = self.status is Status.BREATHING, self.stillness.seconds
        from_s = self._pulse.alone_from_s(echo, place_m, self._moved_s, still_s, hurry=not breathing)
        if from_s is None:
            return odds
        self.stillness.began_by(from_s)
        by_pulse = (float(echo.t_s - from_s >= each) for each in STILL_S)
        return odds._replace(still=tuple(map(max, odds.still, by_pulse)))

    def _sign_of_life(
        self, echo: Echo, odds: Odds, place_m: float
    ) -> tuple[Literal["breathing", "movement"] | None, Pause | None]:
        t_s = echo.t_s
        if not self.stillness.has_ended(t_s, odds):
            return None, None
        if (self.stillness.blind or t_s - self._clear_s > MEASURED_AFTER_S) and not echo.moves_at(place_m):
            return None, None
        breathed, self._clear_s = t_s - self._moved_s > MOVEMENT_TAIL_S, t_s
        self._needs_life = False
        pause = self.stillness.end(t_s, odds, breathed=breathed)
        return "breathing" if breathed else "movement", pause if self._body_is_there else None

    def _may_breathe(self, echo: Echo, odds: Odds, place_m: float) -> bool:
        seconds = min(self.stillness.seconds - 1, BY_CLOCK_S)
        if (
            echo.t_s - self.unsettled_s < LONG_S
            and odds.breathers[np.abs(odds.cells_m - place_m) < TURN_M].any()
        ):
            return True  # A second opinion has yet to say whether that is the sleeper.
        return self.needed_odds > 0 and seconds > PAUSED_AFTER_S and may_breathe(echo, place_m, seconds)

    def _status_of_stillness(self, t_s: float, odds: Odds, sight: Sight) -> Status:
        seconds = self.stillness.seconds
        if odds.hidden < CLEAR or not self._body_is_there:
            self._body_is_there = self._in_bed >= self.needed_odds
        if seconds < PAUSED_AFTER_S:
            return Status.BREATHING if self.status is Status.BREATHING else Status.SETTLING
        if not (self._body_is_there if odds.hidden < 0.5 else self._pause_was_seen(sight)):
            self._needs_life |= seconds >= BY_CLOCK_S + LATE_S
            return Status.SETTLING
        stirs = self.status is Status.SETTLING and odds.still[0] < 0.5
        if stirs or t_s - self._rhythm_s < RHYTHM_HOLDS_S:
            return Status.SETTLING
        if seconds >= BY_CLOCK_S:
            self.needed_odds = 0.0
        return Status.PAUSED

    def _pause_was_seen(self, sight: Sight) -> bool:
        return self._body_is_there and sight.seen_s - self.stillness.since_s > SHORTEST_PAUSE_S

    def _violent_s(self, t_s: float, odds: Odds) -> float:
        if odds.violent > 0.5:
            if t_s - self._violent_until_s > LULL_S:
                began_s = self._moved_from_s if t_s - self._moved_s < MOVEMENT_TAIL_S else t_s
                self._violent_from_s = max(began_s, t_s - TELLS_FIT_S) - STEP_S
            self._violent_until_s = t_s
        return self._violent_until_s - self._violent_from_s if t_s - self._violent_until_s <= LULL_S else 0.0
