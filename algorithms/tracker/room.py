"""Stage 2: what goes on at each range. A steady history of the echo, its noise, and large movement."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, RadarSetup
from algorithms.ring import Ring
from algorithms.tracker.steps import GRID_HZ, SLOTS, STEP_S, Echo, Step, Stepper

Mask = NDArray[np.bool_]

HISTORY_S = 32
FRAME_JITTER_RAD, SWEEP_JITTER_RAD = 0.035, 0.09
"""The phase noise of a real A121, which its range points largely share."""
OWN_JITTER_RAD = 0.015
"""What is left at each point once the shared part is taken out."""
CREEP_RAD = 0.004
"""How far a static echo may wander in seconds, however long one averages."""
RESTS_WITHIN_S = 10.0
"""Even the slowest breath has its rest within this time."""
IMAGE = 0.02
"""Of a nearer echo's power. So faint an echo may have bounced off that body twice, and moves faster."""
LEVEL_MEMORY = 0.1
"""The newest step's share in the running levels: they span about 5 s."""
LARGE_MOVEMENT_MM_S = 25.0
"""Above the deepest panting (10 mm at 35/min reaches 17 mm/s), and far below a turn in bed."""
BLURRED = 0.65
"""Where frames are too far apart to tell such speeds, this share of a wholly random echo's change."""
BETWEEN_LINES = 1.4
"""The mean of a spectrum of noise is seldom more than so many times its median."""
RETURNS, RETURNS_WITHIN_S = 0.15, 16.0
"""Of the moving echo's power. Within a few breaths a chest comes this near to any place of its echo again."""
NEIGHBOURS_M = 0.2
"""Range points this close are judged together: one alone comes back to any place by chance."""


def power(values: Echo) -> Floats:
    magnitudes: Floats = np.abs(values)
    return magnitudes * magnitudes


class Room:
    def __init__(self, setup: RadarSetup, stepper: Stepper) -> None:
        self.ranges_m = stepper.ranges_m
        self.resolution_m = setup.resolution_m
        self.rad_per_mm = 4 * math.pi / setup.wavelength_m / 1000
        self.frame_rate_hz = setup.frame_rate_hz
        self._sweeps, self._blur_from_sweeps = setup.sweeps, stepper.blur_from_sweeps
        self._jitter_rad = math.sqrt(FRAME_JITTER_RAD**2 + SWEEP_JITTER_RAD**2 / setup.sweeps)
        self._frames_too_sparse = not stepper.blur_from_sweeps and round(setup.frame_rate_hz) < GRID_HZ
        """Frames are so far apart that even a calm breath may look like movement."""
        self._blur_noise = stepper.blur_noise
        turn_rad = LARGE_MOVEMENT_MM_S * self.rad_per_mm * stepper.blur_lag_s
        self.large_blur = 2 * min(BLURRED, 1 - math.exp(-(turn_rad**2) / 2))
        """The least blur of large movement, as a multiple of the moving echo's power."""
        # Noise exceeds its mean by this factor in one step of a million (the tail of a gamma distribution).
        # More frames than slots don't lower it: a sensor's warm-up over the sweeps doesn't average out.
        frames = max(1.0, math.floor(setup.frame_rate_hz * STEP_S + 0.1))
        self._beyond_chance = 1 + 4 / math.sqrt(min(frames, SLOTS)) + 11 / min(frames, SLOTS)
        points = len(self.ranges_m)
        self._history = Ring(HISTORY_S * GRID_HZ, (points,), np.complex128)
        self._frame_noise = Ring(round(RESTS_WITHIN_S / STEP_S), (points,))
        self._least_to_mean = math.exp(2 / math.sqrt(frames))
        """The least of those estimates falls short of their mean by about this factor."""
        self._gain = 1 + 0j
        self._neighbours = (np.abs(self.ranges_m - self.ranges_m[:, None]) < NEIGHBOURS_M).astype(np.float64)

        self.t_s = self.since_s = 0.0
        """Now, and when the history begins without a gap."""
        self.mean = np.zeros(points, np.complex128)
        self._spread = self._hiss = self._lasting_blur = np.zeros(points)
        self.noise = np.ones(points)
        """[point] The noise power of one frame of the history."""
        self.blur = np.zeros(points)
        """[point] The part of the latest step's blur that noise cannot explain."""
        self.swing = np.zeros(points)
        """[point] The power of all that moved in the latest second."""
        self.moved_s = np.full(points, -math.inf)
        """[point] When large movement was last seen."""
        self.last_moved_s = -math.inf

    def echo(self, seconds: float) -> Echo:
        """[slot, point] The latest history, or as much as there is."""
        return self._history.last(max(SLOTS, round(seconds * GRID_HZ)))

    def add(self, step: Step, alive: slice) -> None:
        """`alive` are the sleeper's points, whose small motions must never be taken for the radar's own."""
        if step.after_gap:
            self._history.clear()
            self._frame_noise.clear()
            self.since_s = step.t_s - STEP_S
            self._gain, self.mean = 1 + 0j, step.echo.mean(axis=0)
            self._spread, self._hiss = power(step.echo - self.mean).mean(axis=0), step.noise
        self.t_s = step.t_s
        share = max(LEVEL_MEMORY, STEP_S / (self.t_s - self.since_s))
        level = power(self.mean)
        echo, jitter_left = self._steadied(step.echo, level, alive)
        self._history.extend(echo)

        latest = self._history.last(2 * SLOTS)
        centre = latest.sum(axis=0) / len(latest)
        self.swing = power(latest - centre).sum(axis=0) / len(latest)
        shift = centre - self.mean
        self.mean = self.mean + share * shift
        self._spread = self._spread + share * (self.swing + power(shift) - self._spread)

        thermal = self._hear(step, share)
        self.noise = self._hiss + (OWN_JITTER_RAD**2 + jitter_left) * level + 1e-12
        chance = self._blur_noise * thermal + 2 * self._jitter_rad**2 * (level + self.swing)
        blur = step.blur
        if not self._blur_from_sweeps:  # Between far-apart frames a quick breath blurs too, but not for long.
            self._lasting_blur = 0.6 * self._lasting_blur + 0.4 * blur
            blur = np.minimum(blur, self._lasting_blur)
        self.blur = (blur - chance) * (blur > self._beyond_chance * chance)
        if self._frames_too_sparse and (self.blur > self.large_blur * self.swing).any():
            self.blur *= ~self._retraces()
        if self.blur.any() and (moving := self._moving()).any():
            self.moved_s[moving] = self.last_moved_s = self.t_s

    def _hear(self, step: Step, share: float) -> Floats | float:
        """Follow the noise at each point. Returns an estimate of it that no motion can have raised."""
        if self._sweeps > 1:
            self._hiss = self._hiss + share * (step.noise - self._hiss)
            return self._hiss
        # Without sweeps, motion is in the estimate. But a chest rests at times, and some range is empty.
        self._frame_noise.extend(step.noise[None])
        least = self._frame_noise.last().min(axis=0) * self._least_to_mean
        self._hiss = self._hiss + share * (least - self._hiss)
        return float(np.partition(self._hiss, len(least) // 4)[len(least) // 4])

    def _steadied(self, echo: Echo, level: Floats, alive: slice) -> tuple[Echo, float]:
        """Take out the gain and phase that all points share, as the steadiest echoes show it.

        Without this a wall looks alive. Also returns the variance of the shared phase that remains.
        """
        trust = 1 / (self._spread + self.noise)
        trust[alive] = 0
        known, prior = float(trust @ level), 1 / self._jitter_rad**2
        echo = echo * (1 / self._gain)
        error = (echo @ (trust * self.mean.conj()) - known) / (known + prior)
        # A larger error is no jitter: something that had been still has begun to move.
        gain = 1 + error / np.maximum(1, np.abs(error) / (4 * self._jitter_rad))
        drift = complex(gain.sum()) / len(gain)
        self._gain *= drift / abs(drift)
        return echo / gain[:, None], 1 / (2 * known + prior)

    def _moving(self) -> Mask:
        # Against the swing at each point or its neighbours, since one point's echo can fade by chance.
        swing = self.swing.copy()
        np.maximum(swing[1:], 0.5 * self.swing[:-1], out=swing[1:])
        np.maximum(swing[:-1], 0.5 * self.swing[1:], out=swing[:-1])
        moving: Mask = (self.blur > self.large_blur * swing) & (swing > IMAGE * np.maximum.accumulate(swing))
        return moving

    def _retraces(self) -> Mask:
        """[point] The echo of the latest step has been there before. However quick, that is a breath."""
        echo = self.echo(RETURNS_WITHIN_S)[::-2]
        latest, before = echo[: SLOTS // 2], echo[GRID_HZ // 2 :]
        if not len(before):
            return np.zeros(len(self.ranges_m), np.bool_)
        nearest = (power(latest[:, None] - before) @ self._neighbours).min(axis=1)
        beyond_noise = np.median(nearest, axis=0) - self.noise @ self._neighbours
        retraces: Mask = beyond_noise < RETURNS * (self.swing @ self._neighbours)
        return retraces

    def stirring(self, seconds: float, slots: int) -> tuple[Floats, Floats]:
        """[point] The power of the motion that outlasts so many slots, and what noise alone would give."""
        means, frames = self._means(seconds, slots)
        spread = power(means - means.sum(axis=0) / len(means)).sum(axis=0) / max(1, len(means) - 1)
        return spread, self.noise / frames + CREEP_RAD**2 * power(self.mean)

    def lines(self, seconds: float) -> Floats:
        """[frequency, point] The spectrum of slow motion, over that of the noise. Heartbeat and sway each
        gather in a line or two, where they stand out long before their whole power does."""
        means, frames = self._means(seconds, SLOTS // 2)
        spectrum = power(np.fft.fft(means, axis=0, norm="forward"))
        both_ways = (spectrum[1:] + spectrum[:0:-1])[: (len(means) - 1) // 2] / 2
        noise = self.noise / (frames * len(means))
        if self._sweeps == 1:  # The heartbeat is in that estimate, but not between the lines.
            noise = np.minimum(noise, BETWEEN_LINES * np.median(both_ways, axis=0) + 1e-15)
        return both_ways / (noise + CREEP_RAD**2 / 4 * power(self.mean))

    def _means(self, seconds: float, slots: int) -> tuple[Echo, float]:
        """The latest history as means of so many slots, and how many frames each mean holds."""
        echo = self.echo(seconds)
        means = echo[len(echo) % slots :].reshape(-1, slots, echo.shape[1]).sum(axis=1) / slots
        return means, max(1.0, self.frame_rate_hz * slots / GRID_HZ)

    def jumps(self, echo: Echo) -> Floats:
        """[slot] The power of an echo's change from one frame to the next. Noise gives twice its own."""
        lag = min(max(1, round(GRID_HZ / self.frame_rate_hz)), len(echo) - 1)
        change = echo[lag:] - echo[:-lag]
        jumps: Floats = np.vecdot(change, change).real
        return jumps

    def swing_snr(self, points: slice, seconds: float) -> float:
        """The power of the motion at some points, over that of their noise."""
        motion, noise = self.stirring(seconds, SLOTS // 2)
        return float(np.mean((motion - noise)[points] / self.noise[points]))

    def whirring(self) -> Mask:
        """[point] Something changes from one sweep to the next, as only a machine can: a fan's blades."""
        jitter = SWEEP_JITTER_RAD**2 / self._sweeps * (power(self.mean) + self._spread)
        # With few sweeps a body's own motion shows as hiss too, but never as much of its whole spread.
        body = 0.1 * self._spread if self._sweeps < 8 else 0
        whirring: Mask = self._hiss > 2.5 * (np.median(self._hiss) + jitter + body)
        return whirring

    def around(self, point: int, reach_m: float) -> slice:
        at_m = self.ranges_m[point]
        return slice(*self.ranges_m.searchsorted((at_m - reach_m, at_m + reach_m)).tolist())
