"""A reset that comes before the tracker has seen enough to tell a body from an empty bed.

That is when resets do come: a bed that was left while the device was off alarms as soon as it is back.
"""

from __future__ import annotations

import math

from algorithms.tracker import FIRST_SIGN_S

LOOK_S = FIRST_SIGN_S + 0.5
"""Of frames, after a start or a gap."""
HOLDS_S = 15.0
"""Someone's word that they have checked the bed says nothing about the bed much later."""


class EarlyCheck:
    def __init__(self) -> None:
        self._watching_since_s = math.inf
        self._checked_s = -math.inf

    def note_reset(self, t_s: float) -> None:
        self._checked_s = t_s if t_s - self._watching_since_s < LOOK_S else -math.inf

    def note_blindness(self) -> None:
        self._watching_since_s = math.inf

    def is_due(self, t_s: float) -> bool:
        """Ask at each observation. True once, when the tracker is to be told of the reset again."""
        self._watching_since_s = min(self._watching_since_s, t_s)
        if t_s - self._watching_since_s < LOOK_S:
            return False
        checked_s, self._checked_s = self._checked_s, -math.inf
        return t_s - checked_s <= HOLDS_S
