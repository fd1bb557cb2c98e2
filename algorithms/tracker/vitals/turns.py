"""A turn or a fidget? After a fidget the echo goes on along its old path, and after a turn it does not."""

from __future__ import annotations

import math
from statistics import median

from algorithms.observation import Finding
from algorithms.tracker.echo.records import GRID_HZ, STEP_S, Complexes, Echo, power
from algorithms.tracker.vitals.projection import Projection

SHORTEST_TURN_S = 2.5
"""An arm is moved in less, and changes the echo as much."""
TURNED, USUAL_TURN_S = 0.135, 5.0
"""Of the body's power, as the echo's usual distance from its old path. A limb that has moved gives less. A
movement that is briefer than a usual turn must leave more of a change."""
PATH_S, ONSET_S = 8.0, 1.5
"""A breath or two take the echo of a body at rest everywhere that it comes. A movement is told this late."""
SETTLED_S = 18.0


class Turns:
    """Movements that follow each other before the sleeper has settled are judged as one."""

    def __init__(self) -> None:
        self._began_s = self._ended_s = self._stirred_s = -math.inf
        self._before: tuple[Projection, Complexes] | None = None
        self._changes: list[float] = []

    def moving(self, echo: Echo, projection: Projection | None) -> None:
        """`projection` is the one that was in use until now."""
        if self._before is None and projection:
            path = echo.last(PATH_S + ONSET_S)[: round(PATH_S * GRID_HZ), projection.points]
            self._before, self._began_s = (projection, path.copy()), echo.t_s - STEP_S
        if self._before and echo.moved_s[self._before[0].points].max() == echo.t_s:
            self._ended_s = echo.t_s
        self._stirred_s, self._changes = echo.t_s, []

    def calm(self, echo: Echo) -> Finding | None:
        if self._before is None:
            return None
        projection, path = self._before
        if len(self._changes) < PATH_S / STEP_S:
            now, noise = echo.last(STEP_S)[:, projection.points].mean(axis=0), echo.noise[projection.points]
            self._changes.append(
                float(power(path - now).sum(axis=1).min() - noise.sum()) / projection.strength**2
            )
        if echo.t_s - self._stirred_s < SETTLED_S:
            return None
        self._before, lasted_s = None, self._ended_s - self._began_s
        change = median(self._changes) * min(1, lasted_s / USUAL_TURN_S)
        return (
            Finding("turned", self._began_s, lasted_s)
            if lasted_s >= SHORTEST_TURN_S and change > TURNED
            else None
        )
