"""A turn or a fidget? After a fidget the echo goes on along its old path, and after a turn it does not."""

from __future__ import annotations

import math
from statistics import median

from algorithms.observation import Finding
from algorithms.tracker.echo.records import Echo
from algorithms.tracker.movers.disturbance import Posture

SHORTEST_TURN_S = 2.5
"""An arm is moved in less, and changes the echo as much."""
TURNED, USUAL_TURN_S = 0.11, 5.0
"""Of the body's power, as the echo's usual distance from its old path. A limb that has moved gives less. A
movement that is briefer than a usual turn must leave more of a change."""
STEPS = 16
"""A breath or two."""


class Turns:
    """Movements that follow each other before the sleeper has settled are judged as one."""

    def __init__(self) -> None:
        self._began_s, self._ended_s = math.inf, -math.inf
        self._changes: list[float] = []

    def moving(self, began_s: float, now_s: float) -> None:
        self._began_s, self._ended_s, self._changes = min(self._began_s, began_s), now_s, []

    def calm(self, echo: Echo, before: Posture | None, *, placed: bool) -> Finding | None:
        """Call at each calm step, with how the sleeper lay before. `placed` says that they have not left."""
        if self._began_s == math.inf:
            return None
        if before and len(self._changes) < STEPS:
            self._changes.append(before.change(echo))
        if not placed:
            return None
        began_s, self._began_s = self._began_s, math.inf
        lasted_s = self._ended_s - began_s
        change = median(self._changes or [0.0]) * min(1, lasted_s / USUAL_TURN_S)
        turned = lasted_s >= SHORTEST_TURN_S and change > TURNED
        return Finding("turned", began_s, lasted_s) if turned else None
