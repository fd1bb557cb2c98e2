"""Whether an echo repeats as a breath does. Near the noise and under a strong pulse, this beats the network."""

from __future__ import annotations

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import GRID_HZ, SLOTS, Complexes, Echo, average, power

FLIMSY, REPEATS = 60.0, 0.45
"""Motion of less power than the first, over a frame's noise, must repeat itself as closely as the second."""
BREATHS_HZ = (0.15, 0.6)
"""Above sway, and below any pulse."""
STANDS_OUT = 3.5
"""Times the median of the spectrum. The highest line of pure noise is about twice that median."""
ONE_WAY = 6.0
"""Bedding that creeps turns the echo one way by so much more than the other. A chest comes back."""
PULSE_HZ, PULSE_OVER_S, PURE = 0.68, 6.0, 0.75
"""A pulse is no slower than the first. Over the second, that share of the motion is in its one line, where any
breath would add a line of its own, and a deep and quick one its harmonics."""
_MEAN_OF = SLOTS // 2
_HZ = np.abs(np.fft.fftfreq(64, _MEAN_OF / GRID_HZ))


def _motion(echo: Echo, range_m: float, seconds: float) -> tuple[Complexes, Floats]:
    points = echo.radar.body(echo.radar.nearest(range_m))
    means = echo.means(seconds, _MEAN_OF)[0][:, points]
    return means - average(means), echo.noise[points]


def could_be_a_body(echo: Echo, range_m: float) -> bool:
    """A faint, random flutter looks much like a faint sleeper, but does not repeat."""
    motion, noise = _motion(echo, range_m, 20)
    if not echo.moves_at(range_m):
        return False
    # Without sweeps, the motion is in the estimate of the noise.
    if echo.radar.sweeps == 1 or (average(power(motion)) / noise).max() > FLIMSY:
        return True
    lags = np.fft.ifft(power(np.fft.fft(motion, 2 * len(motion), axis=0)).sum(axis=1)).real[
        : len(motion) // 2
    ]
    alike = lags / (lags[0] + 1e-30) / (1 - np.arange(len(lags)) / len(motion))
    return bool((alike[np.minimum.accumulate(alike) < 0] > REPEATS).any())


def may_breathe(echo: Echo, range_m: float, seconds: float) -> bool:
    """The strongest line of the echo's motion in those last seconds is at the pace of breathing."""
    motion, noise = _motion(echo, range_m, seconds)
    lines = power(np.fft.fft(motion * np.hanning(len(motion))[:, None], axis=0)) @ (1 / noise)
    lines = (lines[1:] + lines[:0:-1])[: len(lines) // 2]
    peak_hz = (lines.argmax() + 1) * GRID_HZ / _MEAN_OF / len(motion)
    return bool(BREATHS_HZ[0] <= peak_hz <= BREATHS_HZ[1] and lines.max() > STANDS_OUT * np.median(lines))


def creeps(echo: Echo, range_m: float) -> bool:
    motion, noise = _motion(echo, range_m, 8)
    lines = power(np.fft.fft(motion * np.hanning(len(motion))[:, None], axis=0)) @ (1 / noise)
    half = (len(lines) - 1) // 2
    less, more = sorted((lines[1 : half + 1].sum(), lines[len(lines) - half :].sum()))
    return bool(more > ONE_WAY * less)


def pace(echo: Echo, range_m: float) -> tuple[bool, bool]:
    """Whether the latest motion has anything as slow as an adult's breath, and whether it is a pulse alone."""
    motion, noise = _motion(echo, range_m, PULSE_OVER_S)
    ramp = np.linspace(-1, 1, len(motion))
    motion = motion - np.outer(ramp, ramp @ motion) / (ramp @ ramp)
    lines = power(np.fft.fft(motion, len(_HZ), axis=0)) @ (1 / noise)
    lines /= lines.sum() + 1e-30
    peak_hz = _HZ[lines.argmax()]
    pure = lines @ (np.abs(_HZ - peak_hz) < 1 / PULSE_OVER_S) > PURE
    return bool(lines @ (BREATHS_HZ[1] - 0.1 > _HZ) > 1 - PURE), bool(pure and peak_hz > PULSE_HZ)
