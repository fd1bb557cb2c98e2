"""Whether an echo repeats as a breath does. Close to the noise, this answers better than the network."""

from __future__ import annotations

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import GRID_HZ, SLOTS, Complexes, Echo, average, power

FLIMSY, REPEATS = 25.0, 0.45
"""Motion of less power than the first, over a frame's noise, must repeat itself as closely as the second."""
BREATHS_HZ = (0.15, 0.6)
"""Above sway, and below any pulse."""
STANDS_OUT = 3.5
"""Times the median of the spectrum. The highest line of pure noise is about twice that median."""
_MEAN_OF = SLOTS // 2


def _motion(echo: Echo, range_m: float, seconds: float) -> tuple[Complexes, Floats]:
    points = echo.radar.body(echo.radar.nearest(range_m))
    means = echo.means(seconds, _MEAN_OF)[0][:, points]
    return means - average(means), echo.noise[points]


def could_be_a_body(echo: Echo, range_m: float) -> bool:
    """A faint, random flutter looks much like a faint sleeper, but does not repeat."""
    motion, noise = _motion(echo, range_m, 20)
    if not echo.moves_at(range_m):
        return False
    if (average(power(motion)) / noise).max() > FLIMSY:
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
