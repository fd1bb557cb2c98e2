"""A guard against a doubled rate.

Where parts of the body move opposite ways, as they do on one's side, the trace can turn twice a breath. The
echo behind it tells. What the trace leaves unexplained is normally harmonics, sway and noise. If much of it
lies at half the trace's rate, two cycles are one breath.
"""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.echo.records import GRID_HZ, Complexes, average
from algorithms.tracker.vitals.records import Rate

DOUBTFUL, FOLDED = 0.12, 0.3
"""As `subharmonic_share`. Sway reaches the first in one look of a hundred, and hardly ever the second."""
SUSPECT_BPM = 16.0
"""Half of a slower rate would be very rare."""
DOUBLED, ORDINARY_BPM, BORNE_OUT = 1.45, 15.0, 5
"""Times the usual rate. A faster one waits until the trace holds so many cycles, and is doubted sooner."""
SAME_RATE = 0.25
"""As a logarithm."""
WIDTH, LEAST_WIDTH_BPM = 0.15, 0.7
"""Of the band around half the rate, to either side: a share of it, and what the taper adds."""
_HZ, _POINTS = 2.5, 128
_BPM = np.fft.rfftfreq(_POINTS, 1 / _HZ) * 60


def unfolded(rate: Rate, trace_mm: Floats, echo: Complexes, usual_bpm: float) -> Rate | None:
    """The rate, half of it, or None while that is in doubt. The trace and the echo end together."""
    if rate.bpm < SUSPECT_BPM:
        return rate
    latest = round(BORNE_OUT * 60 / rate.bpm * CHEST_RATE_HZ)
    jumped = rate.bpm > DOUBLED * (usual_bpm or ORDINARY_BPM)
    if jumped and len(trace_mm) < latest:
        return None
    share = subharmonic_share(trace_mm, echo, rate.bpm)
    doubtful = DOUBTFUL / 2 if jumped else DOUBTFUL
    if _is_usual(rate.bpm, usual_bpm):
        doubtful = FOLDED
    if share >= doubtful:
        # Breathing that has just sped up has its old rate too, but not in the latest cycles.
        share = min(share, subharmonic_share(trace_mm[-latest:], echo, rate.bpm))
    if share < doubtful:
        return rate
    if share >= (DOUBTFUL if _is_usual(rate.bpm / 2, usual_bpm) else FOLDED):
        return Rate(rate.bpm / 2, 0.7 * rate.confidence, rate.depth_mm)
    return None


def subharmonic_share(trace_mm: Floats, echo: Complexes, bpm: float) -> float:
    """Of the echo's motion that does not go with the trace, the share of the power near half that rate."""
    samples, slots = round(CHEST_RATE_HZ / _HZ), round(GRID_HZ / _HZ)
    count = min(len(trace_mm) // samples, len(echo) // slots, _POINTS)
    trace = trace_mm[-count * samples :].reshape(count, samples).sum(axis=1)
    parts = echo[-count * slots :].reshape(count, slots, -1).sum(axis=1).view(np.float64)
    trace, parts = trace - average(trace), parts - average(parts)
    rest = parts.T - np.outer(trace @ parts, trace) / (trace @ trace + 1e-30)
    lines = np.fft.rfft(rest * np.sin(np.linspace(0, np.pi, count)), _POINTS).T
    spectrum = np.vecdot(lines, lines).real
    near = np.abs(_BPM - bpm / 2) < WIDTH * bpm / 2 + LEAST_WIDTH_BPM
    return float(spectrum @ near / (spectrum.sum() + 1e-30))


def _is_usual(bpm: float, usual_bpm: float) -> bool:
    return usual_bpm > 0 and abs(math.log(bpm / usual_bpm)) < SAME_RATE
