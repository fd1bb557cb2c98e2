"""Whether someone has come to bed, or has left it."""

from __future__ import annotations

import math

from algorithms.observation import Status
from algorithms.tracker.bed.rhythm import could_be_a_body
from algorithms.tracker.detector.records import LEFT_WITHIN_S, Odds
from algorithms.tracker.echo.records import STEP_S, Echo

STIRS = 0.3
"""With these odds of movement, the sleeper may have begun to leave."""
GONE = 0.03
"""The odds of a body in bed under which an exit is believed, at a `presence_sensitivity` of 1."""
GONE_FOR_S, CALM_S = 5.0, 5.0
"""They must stay so low for the first, and the movement must have been over for the second."""
IN_PAUSE_WITHIN_S = 18.0
"""Of the movement. Once its stillness has been called a pause for longer, that is not taken back."""
NEWCOMER_S = 120.0
"""Until then the one who was taken for a sleeper may be a visitor, who goes without getting up."""
DOUBTED = 0.2
"""Evidence of a sleeper adds up while the odds against one are lower than this."""
COMES_S, APPEARS_S = 2.5, 15.0
"""Of certainty: for someone who was seen to come or may have been there, and for anyone else."""
LYING_DOWN_S, CAME_WITHIN_S = 1.5, 45.0
"""Someone may have come within the second of a movement as long as the first.

An exit that the detector takes back within this time is undone, too.
"""
EMPTY_AFTER_S = (7.0, 18.0)
"""From the start, where the detector sees nobody and where it is undecided."""
ARRIVING_S = 12.0
"""Movement for so long in an empty bed is more than someone walking past."""


class Occupancy:
    def __init__(self) -> None:
        self.stirred_s = self._entered_s = -math.inf
        self._evidence_s = self._arriving_s = self._moved_for_s = 0.0
        self.status = Status.UNKNOWN
        """Of the bed, while it has no sleeper."""

    def note(self, t_s: float, odds: Odds) -> None:
        if odds.moving > STIRS:
            self._moved_for_s = (
                t_s - self.stirred_s < CAME_WITHIN_S
            ) * self._moved_for_s + STEP_S * odds.moving
            self.stirred_s = t_s

    def forget(self) -> None:
        self.stirred_s, self._evidence_s = -math.inf, 0.0

    def has_entered(self, echo: Echo, odds: Odds, sensitivity: float, *, expected: bool) -> bool:
        """`expected` says that the bed has not been watched for long, so someone may have been in it."""
        t_s, doubted = echo.t_s, DOUBTED * sensitivity
        came = (
            self._moved_for_s >= LYING_DOWN_S and t_s - min(self.stirred_s, echo.last_moved_s) < CAME_WITHIN_S
        )
        there = odds.in_bed if came else min(odds.in_bed, odds.alive)
        evidence_s = self._evidence_s + STEP_S * max(-2.0, 1 - (1 - there) / doubted)
        self._evidence_s = max(0.0, evidence_s) * (odds.moving < 0.5)
        expected = expected or t_s - echo.moved_at_s(odds.range_m) < CAME_WITHIN_S
        if self._evidence_s < (COMES_S if came or expected else APPEARS_S):
            return False
        if not (came or could_be_a_body(echo, odds.range_m)):
            return False
        self._entered_s, self._evidence_s = t_s, 0.0
        return True

    def status_of_nobody(self, echo: Echo, odds: Odds, searched_s: float) -> Status:
        self._arriving_s = (self._arriving_s + STEP_S) * (min(odds.moving, odds.in_bed) > 0.5)
        lately = echo.t_s - min(self.stirred_s, echo.last_moved_s) < ARRIVING_S
        goes_on = self.status is Status.MOVING and odds.in_bed > 0.5
        if lately and (goes_on or self._arriving_s >= ARRIVING_S):
            self.status = Status.MOVING
        elif self.status is Status.MOVING or searched_s >= EMPTY_AFTER_S[odds.in_bed > 0.15]:
            self.status = Status.EMPTY
        return self.status

    def has_left(self, echo: Echo, odds: Odds, place_m: float, sensitivity: float, *, paused: bool) -> bool:
        """It takes a movement that both the detector and the echo's speed have shown, and then no body."""
        t_s = echo.t_s
        seen_leaving = odds.left > 0.5 or t_s - self._entered_s < NEWCOMER_S
        gone = odds.in_bed < GONE / sensitivity**3 and seen_leaving
        self._evidence_s = (self._evidence_s + STEP_S) * gone
        if self._evidence_s < GONE_FOR_S or t_s - self.stirred_s < CALM_S:
            return False
        if t_s - min(self.stirred_s, echo.moved_at_s(place_m)) > (
            IN_PAUSE_WITHIN_S if paused else LEFT_WITHIN_S
        ):
            return False
        self.status, self._evidence_s, self._arriving_s = Status.EMPTY, 0.0, 0.0
        return True
