"""What moves where, for someone who aims the radar: the peaks, over range, of the echo's slow motion."""

from __future__ import annotations

import math

import numpy as np

from algorithms.observation import MoverSeen, Survey
from algorithms.tracker.echo.records import APART_M, SLOTS, Echo

OVER_S = 6.0
SHOWS = 2.5
"""Times the noise. An empty bed stays below 2, and the faintest covered body is above 3."""


def survey_of(echo: Echo, sleeper_m: float | None, sensitivity: float) -> Survey:
    ranges_m = echo.radar.ranges_m
    # Quarter seconds keep breath, heartbeat and sway, and drop most of the noise.
    motion, noise = echo.slow_motion(OVER_S, SLOTS // 2)
    motion_db = 10 * np.log10(np.maximum(1, motion / noise))
    near = np.abs(ranges_m - ranges_m[:, None]) < max(0.1, 0.6 * echo.radar.resolution_m)
    np.fill_diagonal(near[1:], True)
    np.fill_diagonal(near[:, 1:], True)
    smoothing = (near + np.eye(len(near))) / (near.sum(axis=1, keepdims=True) + 1)
    moves = smoothing @ (motion / noise) > SHOWS / math.sqrt(sensitivity)
    level = np.maximum(smoothing @ (motion - noise), 0.1 * noise) * moves
    peaks = np.flatnonzero(moves & (level >= (near * level).max(axis=1)))
    apart_m = np.abs(ranges_m[peaks] - (sleeper_m or math.inf))
    own = apart_m <= min(APART_M, apart_m.min(initial=math.inf))
    movers = zip(ranges_m[peaks].tolist(), motion_db[peaks].tolist(), own.tolist(), strict=True)
    return Survey(ranges_m, motion_db, tuple(MoverSeen(*mover) for mover in movers))
