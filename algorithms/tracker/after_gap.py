"""After a gap or a restart: is the sleeper breathing, or do only their heart and sway move?

Nothing is known of their breath yet, and a lens fitted to a heartbeat would make breaths of it. So until
breathing has been proved, the echo's motion is judged against the whole echo, of which a still body is part.
"""

from __future__ import annotations

from algorithms.tracker.chest import fit_lens
from algorithms.tracker.pulse import pulse_cutoff_hz
from algorithms.tracker.recognition import FAINTEST_SNR, Proof
from algorithms.tracker.rhythm import WINDOW_S, RateEstimator
from algorithms.tracker.room import Room, power
from algorithms.tracker.search import Search, body_points
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import GRID_HZ

BEYOND_SWAY = 0.12
"""Of the whole echo's power, as its spread over 4 s. Sway seldom reaches a tenth."""
PROOF_TAKES_S = 18.0
"""A breath and a half of the slowest. Until then, whatever stirs may turn out to be breathing."""


def moves_far(room: Room, points: slice) -> bool:
    motion, noise = room.stirring(4, GRID_HZ)
    return bool((motion - 3 * noise)[points].sum() > BEYOND_SWAY * power(room.mean[points]).sum())


def may_yet_breathe(room: Room, points: slice) -> bool:
    return room.t_s - room.since_s < PROOF_TAKES_S and room.swing_snr(points, 6.0) > FAINTEST_SNR


def breathes(room: Room, search: Search, point: int, settings: TrackerSettings) -> bool:
    if search.proof(point, expected=True) is Proof.NONE:
        return False
    points = body_points(room, point)
    if moves_far(room, points):
        return True
    trace_mm = fit_lens(room, points, WINDOW_S).trace_mm(room, WINDOW_S)
    rhythm = RateEstimator(settings.infant).estimate(trace_mm, pulse_cutoff_hz(settings.infant, 0))
    return rhythm is not None and rhythm.clean
