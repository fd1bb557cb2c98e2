"""Where something moves: the peaks, over range, of the echo's slow motion."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import SLOTS, WANDER_RAD, Echo, Mask, Radar, power
from algorithms.tracker.movers.records import Mover

MOVES = 2.5
"""Times the noise. An empty bed stays below 2, and the faintest covered body is above 3 within 8 s."""
LINE_LUCK = 2.4
"""The highest of a few dozen lines of pure noise is about so many times their mean."""
BETWEEN_LINES = 1.4
"""The mean of a spectrum of noise is seldom more than so many times its median."""
SWAY_SHOWS_S = 6.0
"""The least time that has a spectrum worth looking at."""


@lru_cache(maxsize=2)
def _neighbourhoods(radar: Radar) -> tuple[Mask, Floats]:
    """[point, point] Which points see the same reflectors, and weights that smooth over them."""
    near = np.abs(radar.ranges_m - radar.ranges_m[:, None]) < max(0.1, 0.6 * radar.resolution_m)
    np.fill_diagonal(near[1:], True)
    np.fill_diagonal(near[:, 1:], True)
    weights = near + np.eye(len(near))
    return near, weights / weights.sum(axis=1, keepdims=True)


def find_peaks(echo: Echo, seconds: float, sensitivity: float) -> list[Mover]:
    """All that has moved in the latest seconds, nearest first."""
    near, smoothing = _neighbourhoods(echo.radar)
    # Quarter seconds keep breath, heartbeat and sway, and drop most of the noise.
    motion, noise = echo.slow_motion(seconds, SLOTS // 2)
    snr = smoothing @ (motion / noise)
    if min(seconds, echo.t_s - echo.since_s) >= SWAY_SHOWS_S:
        snr = np.maximum(snr, (_lines(echo, seconds) @ smoothing.T).max(axis=0) / LINE_LUCK)
    moves = snr > MOVES / math.sqrt(sensitivity)
    if not moves.any():
        return []
    level = np.maximum(smoothing @ (motion - noise), 0.1 * noise) * moves
    points = np.flatnonzero(moves & (level >= (near * level).max(axis=1))).tolist()
    return [
        Mover(point, float(echo.radar.ranges_m[point]), float(level[point]), echo.t_s) for point in points
    ]


def _lines(echo: Echo, seconds: float) -> Floats:
    """[frequency, point] The spectrum of slow motion, over that of the noise.

    Heartbeat and sway each gather in a line or two, where they stand out long before their whole power does.
    """
    means, frames = echo.means(seconds, SLOTS // 2)
    spectrum = power(np.fft.fft(means, axis=0, norm="forward"))
    both_ways = (spectrum[1:] + spectrum[:0:-1])[: (len(means) - 1) // 2] / 2
    noise = echo.noise / (frames * len(means))
    if echo.radar.sweeps == 1:  # The heartbeat is in that estimate, but not between the lines.
        noise = np.minimum(noise, BETWEEN_LINES * np.median(both_ways, axis=0) + 1e-15)
    return both_ways / (noise + WANDER_RAD**2 / 4 * power(echo.mean))
