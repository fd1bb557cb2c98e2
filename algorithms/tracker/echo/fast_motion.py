"""Motion that is faster than any breath: a turn, a step, a knock."""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats, RadarSetup
from algorithms.tracker.echo.grid import Grid
from algorithms.tracker.echo.records import GRID_HZ, MULTIPATH, SLOTS, Complexes, Mask, Step, power

FAST_MM_S = 25.0
"""Above the deepest panting (10 mm at 35/min reaches 17 mm/s), and far below a turn in bed."""
BLURRED = 0.65
"""Where frames are too far apart to tell such speeds, this share of a wholly random echo's change."""
RETURNS, RETURNS_WITHIN_S = 0.15, 16
"""Of the moving echo's power. Within a few breaths a chest comes this near to any place of its echo again."""
NEIGHBOURS_M = 0.2
"""Range points this close are judged together: one alone comes back to any place by chance."""


class FastMotion:
    def __init__(self, setup: RadarSetup, grid: Grid, rad_per_mm: float, jitter_rad: float) -> None:
        self._from_sweeps, self._blur_noise = grid.blur_from_sweeps, grid.blur_noise
        self._jitter_rad = jitter_rad
        self._frames_too_sparse = not grid.blur_from_sweeps and round(setup.frame_rate_hz) < GRID_HZ
        """Frames are so far apart that even a calm breath may look fast."""
        turn_rad = FAST_MM_S * rad_per_mm * grid.blur_lag_s
        self._least_blur = 2 * min(BLURRED, 1 - math.exp(-(turn_rad**2) / 2))
        # Noise exceeds its mean by this factor in one step of a million (the tail of a gamma distribution).
        # More frames than slots don't lower it: a sensor's warm-up over the sweeps doesn't average out.
        frames = min(grid.frames_a_step, SLOTS)
        self._beyond_chance = 1 + 4 / math.sqrt(frames) + 11 / frames
        self._neighbours = (np.abs(grid.ranges_m - grid.ranges_m[:, None]) < NEIGHBOURS_M).astype(np.float64)
        self._lasting_blur = np.zeros(len(grid.ranges_m))
        self._moved_s, self._last_moved_s = np.full(len(grid.ranges_m), -math.inf), -math.inf

    def update(
        self,
        step: Step,
        history: Complexes,
        level: Floats,
        swing: Floats,
        noise: Floats,
        thermal: Floats | float,
    ) -> tuple[Floats, float]:
        """The `moved_s` and `last_moved_s` of this step's `Echo`."""
        chance = self._blur_noise * thermal + 2 * self._jitter_rad**2 * (level + swing)
        blur = step.blur
        if not self._from_sweeps:  # Between far-apart frames a quick breath blurs too, but not for long.
            self._lasting_blur = 0.6 * self._lasting_blur + 0.4 * blur
            blur = np.minimum(blur, self._lasting_blur)
        blurred = blur > self._beyond_chance * chance
        if not np.count_nonzero(blurred):
            return self._moved_s, self._last_moved_s
        blur = (blur - chance) * blurred
        if self._frames_too_sparse and (blur > self._least_blur * swing).any():
            blur *= ~self._retraces(history, swing, noise)
        if (moving := self._moving(blur, swing)).any():
            self._moved_s, self._last_moved_s = np.where(moving, step.t_s, self._moved_s), step.t_s
        return self._moved_s, self._last_moved_s

    def _moving(self, blur: Floats, swing: Floats) -> Mask:
        # Against the swing at each point or its neighbours, since one point's echo can fade by chance.
        wide = swing.copy()
        np.maximum(wide[1:], 0.5 * swing[:-1], out=wide[1:])
        np.maximum(wide[:-1], 0.5 * swing[1:], out=wide[:-1])
        moving: Mask = (blur > self._least_blur * wide) & (wide > MULTIPATH * np.maximum.accumulate(wide))
        return moving

    def _retraces(self, history: Complexes, swing: Floats, noise: Floats) -> Mask:
        """The echo of the latest step has been there before. However quick, that is a breath."""
        echo = history[-RETURNS_WITHIN_S * GRID_HZ :][::-2]
        latest, before = echo[: SLOTS // 2], echo[GRID_HZ // 2 :]
        if not len(before):
            return np.zeros(len(swing), np.bool_)
        nearest = (power(latest[:, None] - before) @ self._neighbours).min(axis=1)
        beyond_noise = np.median(nearest, axis=0) - noise @ self._neighbours
        retraces: Mask = beyond_noise < RETURNS * (swing @ self._neighbours)
        return retraces
