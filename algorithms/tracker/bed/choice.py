"""Which mover is the sleeper. At first it is the nearest that breathes, and after that the one who was."""

from __future__ import annotations

import math

from algorithms.tracker.movers.records import APART_M, EXPECTED_S, TURN_REACH_M, Mover, Proof, Sighting

UNDECIDED_S = 18.0
"""What stirs when the radar starts has shown a breath and a half by then, if it is a sleeper."""
VISIT_S = 600.0
"""Someone who breathes nearer than the sleeper is a visitor, until they have stayed for this long."""


def first_sleeper(sighting: Sighting, searched_for_s: float) -> Mover | None:
    """Whom to follow while nobody is: someone who has lain down, or else who breathes."""
    least = Proof.LIKELY if UNDECIDED_S - 1 <= searched_for_s < EXPECTED_S else Proof.SURE
    candidates = [mover for mover in sighting.movers if mover.arrived or mover.proof >= least]
    return max(candidates, key=lambda mover: mover.proof, default=None)


class Rivals:
    """Whether someone nearer should be followed in place of a sleeper who breathes."""

    def __init__(self, followed_from_s: float, left_m: float | None) -> None:
        """`left_m` is where the last sleeper lay until they got up."""
        self._followed_from_s, self._left_m = followed_from_s, math.inf if left_m is None else left_m
        self._proved_m, self._is_native = math.inf, False
        """Where someone nearer last proved to breathe, and whether they were there before the sleeper."""

    def came_later(self, t_s: float, rival: Mover) -> bool:
        """A visitor who has stayed. The sleeper is still there when they leave."""
        return self._followed_from_s <= rival.first_s <= t_s - VISIT_S

    def choose(self, t_s: float, sighting: Sighting, sleeper_m: float, *, starting: bool) -> Mover | None:
        nearer = (mover for mover in sighting.movers if mover.range_m < sleeper_m - APART_M)
        rival = next((mover for mover in nearer if mover.proof is Proof.SURE), None)
        if rival is None:
            return None
        is_back = abs(rival.range_m - self._left_m) <= TURN_REACH_M < abs(sleeper_m - self._left_m)
        again = abs(rival.range_m - self._proved_m) <= APART_M  # A gust can pass for breathing once.
        if starting or is_back or (again and (self._is_native or self.came_later(t_s, rival))):
            return rival
        self._proved_m, self._is_native = rival.range_m, rival.first_s < self._followed_from_s
        return None
