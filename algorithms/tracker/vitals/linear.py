"""A linear projection for a shallow breath under a strong heartbeat.

A fit follows the quickest motion. Where the breath's echo happens to fade, that is the heart, which would
then pass for fast breathing and hide a pause. But of two rhythms in one chest, the slower is the breath.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.echo.records import Echo, power
from algorithms.tracker.vitals.lowpass import BELOW_PULSE_HZ, MAGNIFIED_PULSE_MM, pulse_mm, without_pulse
from algorithms.tracker.vitals.projection import SLOW_BPM, Projection, strength_and_noise
from algorithms.tracker.vitals.strokes import FEWEST_STROKES, TREMOR_MM, Strokes, count_strokes, find_strokes

STRONG_PULSE_MM = 0.25
"""A weaker heartbeat does not outrun even a shallow breath."""
EVEN = 1.5
"""The most by which a heartbeat seems to grow or shrink within a fit."""
SHORT_ARC_MM = 0.8
"""A third of a loop. A straight line follows no deeper breath without folding it."""
RIVALS = 1.3
"""Times the heartbeat. A deeper breath needs no linear projection."""
PLAIN = 2.0
"""Times the heartbeat. A projection that shows the breath so deep is kept without trying a linear one."""
FAINTEST_MM = 1.5 * TREMOR_MM
"""A tremor can be regular by chance."""
REGULAR = 0.12
"""As `Strokes.unevenness`. Sway, and what the filter leaves of fast breaths, are twice as uneven. It is
stricter than for a refit, since it must also tell those two from slow breaths."""
LAG_S = 1.2
"""Most of a stroke, and little of a sway."""


def under_pulse(echo: Echo, fitted: Projection, seconds: float) -> Projection:
    """A linear projection along the echo's slow motion, if that shows the breath better. Else `fitted`."""
    trace_mm = fitted.trace_mm(echo, seconds)
    # A heart beats on evenly, which breathing that has just sped up has not.
    beat_mm, most_mm = sorted(pulse_mm(half, BELOW_PULSE_HZ) for half in np.array_split(trace_mm, 2))
    if beat_mm < STRONG_PULSE_MM or most_mm > min(EVEN * beat_mm, MAGNIFIED_PULSE_MM):
        return fitted
    if count_strokes(without_pulse(trace_mm, BELOW_PULSE_HZ)[0], 2 * MAGNIFIED_PULSE_MM) > 2:
        return fitted
    shown = _regular_strokes(trace_mm)
    if shown and shown.depth_mm > PLAIN * beat_mm:
        return fitted
    straight = linear(echo, fitted, seconds)
    found = _regular_strokes(straight.trace_mm(echo, seconds))
    shallow = found and found.depth_mm < min(SHORT_ARC_MM, RIVALS * beat_mm)
    return replace(straight, under_pulse=True) if shallow else fitted


def _regular_strokes(trace_mm: Floats) -> Strokes | None:
    strokes = find_strokes(*without_pulse(trace_mm, BELOW_PULSE_HZ))
    if not strokes or len(strokes.middles_s) < FEWEST_STROKES:
        return None
    if strokes.mean_bpm(0, len(trace_mm) / CHEST_RATE_HZ) > SLOW_BPM:
        return None
    return strokes if strokes.unevenness < REGULAR and strokes.depth_mm > FAINTEST_MM else None


def linear(echo: Echo, fitted: Projection, seconds: float) -> Projection:
    slots = echo.last(seconds)[:, fitted.points] * fitted.weights
    parts = (slots[1::2] + slots[:-1:2]).view(np.float64)
    slow = np.array([without_pulse(part, BELOW_PULSE_HZ)[0] for part in parts.T])
    lag = round(LAG_S * CHEST_RATE_HZ)
    motion = slow[:, lag:] - slow[:, :-lag]
    line = np.ascontiguousarray(np.linalg.eigh(motion @ motion.T)[1][:, -1]).view(np.complex128)
    strength, noise_mm = strength_and_noise(echo, fitted.points, power(line), fitted.weights)
    return replace(
        fitted,
        half_turn=np.zeros_like(fitted.half_turn),
        line=line,
        strength=strength,
        noise_mm=noise_mm,
    )
