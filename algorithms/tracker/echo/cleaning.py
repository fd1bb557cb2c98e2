"""A history of the echo without the radar's own phase noise, and the noise that remains in it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from algorithms.frames import Floats, Frames, RadarSetup
from algorithms.ring import Ring
from algorithms.tracker.echo.fast_motion import FastMotion
from algorithms.tracker.echo.grid import Grid
from algorithms.tracker.echo.records import (
    GRID_HZ,
    HISTORY_S,
    SLOTS,
    STEP_S,
    SWEEP_JITTER_RAD,
    Complexes,
    Echo,
    Radar,
    Step,
    average,
    power,
)

FRAME_JITTER_RAD = 0.035
"""The phase noise of one frame of a real A121. Its range points largely share that, and the sweeps' too."""
OWN_JITTER_RAD = 0.015
"""What is left at each point once the shared part is taken out."""
RESTS_WITHIN_S = 10.0
"""Even the slowest breath has its rest within this time."""
DISTRUST = 10.0
"""Times the power of a point's own motion. A breath in the reference would be printed on every wall."""
LEVEL_MEMORY = 0.1
"""The newest step's share in the running levels: they span about 5 s."""


class Cleaner:
    def __init__(self, setup: RadarSetup) -> None:
        self._grid = grid = Grid(setup)
        rad_per_mm = 4 * math.pi / setup.wavelength_m / 1000
        self._jitter_rad = math.sqrt(FRAME_JITTER_RAD**2 + SWEEP_JITTER_RAD**2 / setup.sweeps)
        self._fast = FastMotion(setup, grid, rad_per_mm, self._jitter_rad)
        self.radar = Radar(
            grid.ranges_m,
            setup.resolution_m,
            rad_per_mm,
            setup.frame_rate_hz,
            setup.sweeps,
            grid.blur_lag_s,
        )
        points = len(grid.ranges_m)
        self._history = Ring(HISTORY_S * GRID_HZ, (points,), np.complex128)
        self._frame_noise = Ring(round(RESTS_WITHIN_S / STEP_S), (points,))
        self._least_to_mean = math.exp(2 / math.sqrt(grid.frames_a_step))
        """The least of those estimates falls short of their mean by about this factor."""
        self._gain, self._since_s = 1 + 0j, 0.0
        self._mean = np.zeros(points, np.complex128)
        self._spread = self._sweep_noise = np.zeros(points)
        self._noise = np.ones(points)
        self._sleeper_m: float | None = None
        self._alive = slice(0)

    def cut(self, frames: Frames) -> Iterator[Step]:
        return self._grid.cut(frames)

    def update(self, step: Step, sleeper_m: float | None) -> Echo:
        """The sleeper's small motions must never be taken for the radar's own."""
        if sleeper_m != self._sleeper_m:
            self._sleeper_m = sleeper_m
            self._alive = self.radar.body(self.radar.nearest(sleeper_m)) if sleeper_m else slice(0)
        if step.after_gap:
            self._history.clear()
            self._frame_noise.clear()
            self._since_s = step.t_s - STEP_S
            self._gain, self._mean = 1 + 0j, step.echo.mean(axis=0)
            self._spread, self._sweep_noise = power(step.echo - self._mean).mean(axis=0), step.noise
        share = max(LEVEL_MEMORY, STEP_S / (step.t_s - self._since_s))
        level = power(self._mean)
        steadied, jitter_left = self._steadied(step.echo, level)
        self._history.extend(steadied)
        history = self._history.last()

        latest = history[-2 * SLOTS :]
        centre = average(latest)
        swing = average(power(latest - centre))
        shift = centre - self._mean
        self._mean = self._mean + share * shift
        self._spread = self._spread + share * (swing + power(shift) - self._spread)

        thermal = self._follow_noise(step, share)
        self._noise = self._sweep_noise + (OWN_JITTER_RAD**2 + jitter_left) * level + 1e-12
        moved_s, last_moved_s = self._fast.update(step, history, level, swing, self._noise, thermal)
        return Echo(
            self.radar,
            step.t_s,
            self._since_s,
            step.after_gap,
            len(step.echo),
            history,
            self._mean,
            self._spread,
            swing,
            self._noise,
            moved_s,
            last_moved_s,
        )

    def _follow_noise(self, step: Step, share: float) -> Floats | float:
        """Follow the noise at each point. Returns an estimate of it that no motion can have raised."""
        if self.radar.sweeps > 1:
            self._sweep_noise = self._sweep_noise + share * (step.noise - self._sweep_noise)
            return self._sweep_noise
        # Without sweeps, motion is in the estimate. But a chest rests at times, and some range is empty.
        self._frame_noise.extend(step.noise[None])
        least = self._frame_noise.last().min(axis=0) * self._least_to_mean
        self._sweep_noise = self._sweep_noise + share * (least - self._sweep_noise)
        return float(np.partition(self._sweep_noise, len(least) // 4)[len(least) // 4])

    def _steadied(self, echo: Complexes, level: Floats) -> tuple[Complexes, float]:
        """Take out the gain and phase that all points share, as the steadiest echoes show it.

        Without this a wall looks alive. Also returns the variance of the shared phase that remains.
        """
        trust = 1 / (2 * self._noise + DISTRUST * np.maximum(self._spread - 1.5 * self._noise, 0))
        trust[self._alive] = 0
        known, prior, before = float(trust.dot(level)), 1 / self._jitter_rad**2, self._gain
        seen = echo.dot(trust * self._mean.conj()).tolist()
        errors = [(each / before - known) / (known + prior) for each in seen]
        # A larger error is no jitter: something that had been still has begun to move.
        most = 4 * self._jitter_rad
        gains = [1 + (error if abs(error) < most else error * most / abs(error)) for error in errors]
        drift = sum(gains)
        self._gain *= drift / abs(drift)
        return echo * np.array([1 / (before * gain) for gain in gains])[:, None], 1 / (2 * known + prior)
