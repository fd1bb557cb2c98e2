"""The filter that takes the heartbeat out of a trace."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ

BELOW_PULSE_HZ = 0.6
"""Passes 36 breaths a minute by half, and stops a pulse of 46."""
BELOW_INFANT_PULSE_HZ = 1.6
"""Passes 80 breaths a minute, and stops a pulse of 125."""
PULSE_DEPTH_MM, MAGNIFIED_PULSE_MM = 0.6, 1.2
"""The most that a heart moves the chest, and the most that a trace makes of that where the chest rests."""


def pulse_cutoff_hz(infant: bool, usual_bpm: float) -> float:
    """Below the pulse, but never below the pace at which this sleeper is known to breathe."""
    return BELOW_INFANT_PULSE_HZ if infant else max(BELOW_PULSE_HZ, 1.3 * usual_bpm / 60)


@lru_cache(maxsize=32)
def _taps(cutoff_decihertz: int) -> Floats:
    """A windowed sinc. Its length trades the delay of every verdict against how much pulse gets through."""
    half = round(min(3.4, 24 / cutoff_decihertz) * CHEST_RATE_HZ / 2)
    lags = np.arange(-half, half + 1)
    taps: Floats = np.sinc(0.2 * cutoff_decihertz / CHEST_RATE_HZ * lags) * np.kaiser(len(lags), 2.0)
    return taps / float(taps.sum())


def without_pulse(trace_mm: Floats, cutoff_hz: float) -> tuple[Floats, int]:
    """The filtered trace, and how many samples it is short of at either end."""
    taps = _taps(round(10 * cutoff_hz))
    if len(trace_mm) < len(taps):
        return trace_mm[:0], len(taps) // 2
    return np.correlate(trace_mm, taps, "valid"), len(taps) // 2


def pulse_mm(trace_mm: Floats, cutoff_hz: float) -> float:
    """The depth of what the filter takes out of the last 10 s."""
    trace_mm = trace_mm[-10 * CHEST_RATE_HZ :]
    smooth, lag = without_pulse(trace_mm, cutoff_hz)
    removed = trace_mm[lag : lag + len(smooth)] - smooth
    return 3 * math.sqrt(removed @ removed / max(1, len(removed)))
