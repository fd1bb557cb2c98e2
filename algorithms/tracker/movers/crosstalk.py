"""Is the motion in the sleeper's trace their own?

Once their chest stops, whatever is left is the largest motion there, and could pass for shallow breathing. A
pet beside them gives itself away by how its motion lies over range. A partner's breath comes through the
mattress, and gives itself away by keeping step with the partner.
"""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import BODY_REACH_M, SLOTS, Echo, average, power
from algorithms.tracker.movers.peaks import SWAY_SHOWS_S
from algorithms.tracker.movers.projection import Projection
from algorithms.tracker.movers.records import TURN_REACH_M, Mover
from algorithms.tracker.movers.rhythm import follows

OWN_PROFILE = 0.87
"""The cosine between two range profiles of one body's motion, however deep. A neighbour's edge gives less."""
OFF_CENTRE_M, REMEMBERED_S = 0.09, 15.0
"""Motion that peaks further than this from the middle of the sleeper's own may be a neighbour's."""
STOPPED, GROWN = 0.35, 4.0
"""Of the power before. Someone else's motion is what is left once the peak of the sleeper's own has fallen
so far, and it was there all along, so it has not grown by so much."""
THROUGH_THE_BED = 0.4
"""Of the power of the sleeper's own breathing. No more than this comes from someone else's."""


def outweighs(echo: Echo, companion: Mover, points: slice) -> bool:
    """Only a stronger mover can be the cause of a motion. A weaker one that keeps step is its image."""
    motion, _ = echo.slow_motion(SWAY_SHOWS_S, SLOTS // 2)
    return bool(motion[echo.radar.body(companion.point)].max() > motion[points].max())


class Crosstalk:
    """One for each posture. It judges little until a rate has shown the sleeper's own motion."""

    def __init__(self) -> None:
        self._own: Projection | None = None
        self._neighbour_s = self._coupled_s = -math.inf
        self._faint = True

    @property
    def knows_the_sleeper(self) -> bool:
        return self._own is not None

    def learn(self, projection: Projection) -> None:
        self._own = projection

    def rules(self, echo: Echo, seconds: float, trace_mm: Floats, companion: Mover | None) -> bool:
        """Whether the motion of the latest seconds is someone else's. Give a `companion` in stillness."""
        if (own := self._own) is None:
            return False
        slots, apart_m = echo.last(seconds)[::2], np.abs(echo.radar.ranges_m - own.distance_m)
        variance = average(power(slots - average(slots)))
        motion = np.maximum(variance - echo.noise, 0)
        at_body = motion[own.points]
        if at_body.max() < echo.noise[own.points].max():
            return False
        if apart_m[(motion * (apart_m < TURN_REACH_M + BODY_REACH_M)).argmax()] > OFF_CENTRE_M:
            self._neighbour_s = echo.t_s
        self._faint = bool(at_body.sum() < THROUGH_THE_BED * own.motion.sum())
        return self.is_foreign(echo, at_body) or self.is_coupled(echo, own.points, trace_mm, companion)

    def is_coupled(self, echo: Echo, points: slice, trace_mm: Floats, companion: Mover | None) -> bool:
        """The motion is faint, and keeps step with a stronger mover's, or did so just now."""
        if companion is None or not self._faint:
            return False
        unchecked = echo.t_s - self._coupled_s > REMEMBERED_S / 3
        if unchecked and outweighs(echo, companion, points) and follows(echo, trace_mm, companion.point):
            self._coupled_s = echo.t_s
        return echo.t_s - self._coupled_s < REMEMBERED_S

    def is_foreign(self, echo: Echo, motion: Floats) -> bool:
        """Something moves close by, and this motion lies otherwise over range than the sleeper's own did."""
        if self._own is None or echo.t_s - self._neighbour_s > REMEMBERED_S:
            return False
        own = self._own.motion
        if motion[own.argmax()] > STOPPED * own.max() or motion.max() > GROWN * own[motion.argmax()]:
            return False
        return float(np.sqrt(motion * own).sum()) < OWN_PROFILE * math.sqrt(motion.sum() * own.sum())
