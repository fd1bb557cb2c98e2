"""A lens for a shallow breath under a strong heartbeat.

A lens follows the quickest motion. Where the breath's echo happens to fade, that is the heart, which would
then pass for fast breathing and hide a pause. But of two rhythms in one chest, the slower is the breath.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.chest import SLOW_BPM, Lens
from algorithms.tracker.pulse import BELOW_PULSE_HZ, pulse_mm, without_pulse
from algorithms.tracker.rhythm import FEWEST_STROKES
from algorithms.tracker.room import Room, power
from algorithms.tracker.stillness import TREMOR_MM
from algorithms.tracker.strokes import Strokes, find_strokes
from algorithms.tracker.yardstick import BEYOND_PULSE_MM

STRONG_PULSE_MM = 0.25
"""A weaker heartbeat does not outrun even a shallow breath."""
EVEN = 1.5
"""The most by which a heartbeat seems to grow or shrink within a fit."""
SHORT_ARC_MM = 0.8
"""A third of a loop. A straight line follows no deeper breath without folding it."""
RIVALS = 1.3
"""Times the heartbeat. A deeper breath needs no straight lens."""
PLAIN = 2.0
"""Times the heartbeat. A lens that shows the breath so deep is kept without trying a straight one."""
FAINTEST_MM = 1.5 * TREMOR_MM
"""A tremor can be regular by chance."""
REGULAR = 0.12
"""As `Strokes.unevenness`. Sway, and what the filter leaves of fast breaths, are twice as uneven. It is
stricter than a second look, since it must also tell those two from slow breaths."""
LAG_S = 1.2
"""Most of a stroke, and little of a sway."""


def lens_under_pulse(room: Room, lens: Lens, seconds: float) -> Lens:
    """A straight lens along the echo's slow motion, if that shows the breath better. Else `lens`."""
    trace_mm = lens.trace_mm(room, seconds)
    # A heart beats on evenly, which breathing that has just sped up has not.
    beat_mm, most_mm = sorted(pulse_mm(half, BELOW_PULSE_HZ) for half in np.array_split(trace_mm, 2))
    if beat_mm < STRONG_PULSE_MM or most_mm > min(EVEN * beat_mm, BEYOND_PULSE_MM[1]):
        return lens
    shown = _regular_strokes(trace_mm)
    if shown and shown.depth_mm > PLAIN * beat_mm:
        return lens
    straight = _straight(room, lens, seconds)
    found = _regular_strokes(straight.trace_mm(room, seconds))
    return straight if found and found.depth_mm < min(SHORT_ARC_MM, RIVALS * beat_mm) else lens


def _regular_strokes(trace_mm: Floats) -> Strokes | None:
    strokes = find_strokes(*without_pulse(trace_mm, BELOW_PULSE_HZ))
    if not strokes or len(strokes.middles_s) < FEWEST_STROKES:
        return None
    if strokes.mean_bpm(0, len(trace_mm) / CHEST_RATE_HZ) > SLOW_BPM:
        return None
    return strokes if strokes.unevenness < REGULAR and strokes.depth_mm > FAINTEST_MM else None


def _straight(room: Room, lens: Lens, seconds: float) -> Lens:
    echo = room.echo(seconds)[:, lens.points] * lens.weights
    parts = (echo[1::2] + echo[:-1:2]).view(np.float64)
    slow = np.array([without_pulse(part, BELOW_PULSE_HZ)[0] for part in parts.T])
    lag = round(LAG_S * CHEST_RATE_HZ)
    motion = slow[:, lag:] - slow[:, :-lag]
    line = np.ascontiguousarray(np.linalg.eigh(motion @ motion.T)[1][:, -1]).view(np.complex128)
    heading = power(line)
    noise_rad = math.sqrt(float(heading * room.noise[lens.points] @ lens.weights**2) / room.frame_rate_hz)
    return replace(
        lens,
        turn=np.zeros_like(lens.turn),
        line=line,
        strength=math.sqrt(heading @ lens.weights**-2),
        noise_mm=noise_rad / room.rad_per_mm,
        may_fold=False,
        under_pulse=True,
    )
