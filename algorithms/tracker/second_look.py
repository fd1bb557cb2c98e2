"""Before believing in stillness: could the lens, or the usual depth, just be out of date?"""

from __future__ import annotations

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.chest import Lens, fit_lens
from algorithms.tracker.pulse import BELOW_PULSE_HZ, without_pulse
from algorithms.tracker.recognition import FAINTEST_SNR, in_step
from algorithms.tracker.rhythm import FEWEST_STROKES
from algorithms.tracker.room import Room
from algorithms.tracker.search import BODY_REACH_M, TURN_REACH_M, body_points
from algorithms.tracker.steps import GRID_HZ
from algorithms.tracker.stillness import LOOK_BACK_S, Effort, Gauge, latest_effort
from algorithms.tracker.strokes import count_strokes, find_strokes
from algorithms.tracker.under_pulse import lens_under_pulse
from algorithms.tracker.yardstick import AFTER_A_TURN

REGULAR = 0.15
"""As `Strokes.unevenness`. Sway is never so regular for two breaths, so faint strokes then count."""
RECENT_S = 5.0
"""What the filter takes off the end, and the rest between two breaths."""
FAR, FAR_WITHIN_S = 0.15, 4.0
"""Of the body's power, as the spread of the echo over a breath: about a radian of travel."""
OUTDONE = 3.0
"""Times the most that moves at the sleeper's points. No part of their own body lies outside and moves so."""


def second_look(room: Room, lens: Lens, calm_s: float, gauge: Gauge) -> tuple[Lens, Effort] | None:
    """A fresh lens and the breathing that it shows, if it shows any."""
    seconds = min(room.t_s - calm_s, LOOK_BACK_S)
    if (room.moved_s[lens.points] > room.t_s - seconds).any():
        return None
    if room.swing_snr(lens.points, seconds) < FAINTEST_SNR:
        return None
    fresh = fit_lens(room, lens.points, seconds)
    if gauge.cutoff_hz <= BELOW_PULSE_HZ:  # Neither an infant nor known to pant.
        fresh = lens_under_pulse(room, fresh, seconds)
    trace_mm = fresh.trace_mm(room, seconds) * (fresh.strength / lens.strength)
    smooth, lag = without_pulse(trace_mm, gauge.cutoff_hz)
    if _of_a_neighbour(room, lens, smooth, min(seconds, 2 * RECENT_S), gauge):
        return None

    # Heartbeat and sway draw small loops, which a fresh lens adds up. Only a breath carries the echo far,
    # and back again.
    motion, _ = room.stirring(FAR_WITHIN_S, min(gauge.beat_slots, GRID_HZ))
    far = motion[lens.points].sum() > FAR * lens.strength**2
    if far and count_strokes(smooth, gauge.clear_mm) >= 2:
        effort = latest_effort(trace_mm, gauge)
        if effort and effort.ended_s < RECENT_S:
            return fresh, effort

    strokes = find_strokes(smooth, lag)
    if (
        not strokes
        or strokes.wiggles
        or strokes.unevenness > REGULAR
        or len(strokes.middles_s) < FEWEST_STROKES
    ):
        return None
    trace_s = len(trace_mm) / CHEST_RATE_HZ
    effort = Effort(trace_s - strokes.middles_s[0], trace_s - strokes.middles_s[-1])
    throughout = effort.began_s > trace_s - RECENT_S and effort.ended_s < RECENT_S
    deep = strokes.depth_mm > gauge.faint_mm(gauge.raised if gauge.measured else AFTER_A_TURN)
    no_pulse = fresh.under_pulse or np.std(trace_mm[lag:-lag] - smooth) < np.std(smooth)
    return (fresh, effort) if throughout and no_pulse and deep else None


def _of_a_neighbour(room: Room, lens: Lens, smooth_mm: Floats, seconds: float, gauge: Gauge) -> bool:
    """Someone close by moves far more, and in step: the fresh lens has found the skirt of their echo."""
    motion, _ = room.stirring(seconds, gauge.beat_slots)
    apart_m = np.abs(room.ranges_m - lens.distance_m)
    beside = motion * (apart_m < TURN_REACH_M + BODY_REACH_M)
    beside[lens.points] = 0
    if beside.max() < OUTDONE * motion[lens.points].max():
        return False
    theirs_mm = fit_lens(room, body_points(room, int(beside.argmax())), seconds).trace_mm(room, seconds)
    theirs_mm, _ = without_pulse(theirs_mm, gauge.cutoff_hz)
    return in_step(smooth_mm[-len(theirs_mm) :], theirs_mm)
