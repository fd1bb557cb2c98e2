"""While nobody is followed: large movement in the zone, and whether it has left a body behind."""

from __future__ import annotations

import math

import numpy as np

from algorithms.tracker.echo.records import STEP_S, Echo, Mask, power
from algorithms.tracker.movers.life import window_s
from algorithms.tracker.movers.records import CALM_AFTER_S, FIRST_SIGN_S, SETTLED_AFTER_S, Mover
from algorithms.tracker.movers.rhythm import FLIMSY_SNR

LYING_DOWN_S = 2.5
"""Nobody lies down faster."""
WAY_TO_BED_M = 0.45
STAYED = 0.2
"""Of the power that moved. So much new echo remains where it was a body, and stayed."""
GRAZED = 0.05
"""Of the power that moved. A range that saw less was only grazed."""


class Arrivals:
    def __init__(self, echo: Echo) -> None:
        self.moved_from_s = self.moved_until_s = -math.inf
        """The latest spell of large movement."""
        self._movement_s = 0.0
        self._echo_before = echo.mean.copy()
        self._moving_power = np.zeros(len(echo.mean))

    def note_movement(self, echo: Echo, counts: Mask) -> None:
        """Call at each step with fast motion, with the points at which it may be someone's."""
        moving = (echo.moved_s == echo.t_s) & counts & ~echo.machines()
        if not moving.any():
            return
        np.maximum(self._moving_power, echo.swing * moving, out=self._moving_power)
        if echo.t_s - self.moved_until_s > FIRST_SIGN_S:
            self.moved_from_s = echo.t_s
        self.moved_until_s = echo.t_s
        self._movement_s += STEP_S

    def look_back_s(self, echo: Echo) -> float | None:
        """Call at each look. If someone may have lain down, how far back their life can be looked for."""
        calm_for_s = echo.t_s - echo.moved_s
        settled = calm_for_s > SETTLED_AFTER_S
        self._echo_before[settled], self._moving_power[settled] = echo.mean[settled], 0
        if echo.t_s - self.moved_until_s > SETTLED_AFTER_S:
            self._movement_s = 0.0
        if self._movement_s < LYING_DOWN_S or not (ended := self._ended(echo)).any():
            return None
        # A curtain can flap as fast, but it echoes weakly and gets nowhere.
        solid = (self._moving_power > FLIMSY_SNR * echo.noise).any()
        if not solid and np.ptp(echo.radar.ranges_m[self._moving_power > 0]) < WAY_TO_BED_M:
            return None
        return window_s(float(calm_for_s[ended].min()) - CALM_AFTER_S)

    def has_arrived(self, echo: Echo, peak: Mover, seconds: float) -> bool:
        points = echo.radar.body(peak.point)
        if not self._ended(echo)[peak.point] or echo.moved_s[points].max() >= echo.t_s - seconds:
            return False
        new_echo = power(echo.last(seconds)[:, points] - self._echo_before[points]).mean(axis=0)
        return bool(new_echo.sum() > STAYED * self._moving_power[points].sum())

    def _ended(self, echo: Echo) -> Mask:
        touched = self._moving_power > GRAZED * self._moving_power.max()
        ended: Mask = touched & (echo.t_s - echo.moved_s >= FIRST_SIGN_S)
        return ended
