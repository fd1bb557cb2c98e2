import numpy as np
import pytest

from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.vitals.projection import fit_projection
from tests.algorithms.tracker.reflectors import (
    echo_after,
    echoes_of,
    furniture,
    point_at,
    reflector,
    swing,
    together,
)


def fit(echo):
    return fit_projection(echo, echo.radar.body(point_at(0.9)), 16)


def chest(travel, amplitude=100, **how):
    return echo_after(20, furniture(), reflector(0.9, amplitude, travel), **how)


@pytest.mark.parametrize("depth_mm", [1, 2.5, 8], ids=["an arc", "one loop", "three loops"])
def test_the_trace_is_the_chests_travel_in_millimetres(depth_mm):
    travel = swing(15, depth_mm)
    echo = chest(travel)
    trace_mm = fit(echo).trace_mm(echo, 16)
    true_mm = travel(echo.t_s + np.arange(1 - len(trace_mm), 1) / CHEST_RATE_HZ)
    assert len(trace_mm) == 16 * CHEST_RATE_HZ
    assert abs(np.corrcoef(trace_mm, true_mm)[0, 1]) > 0.99
    assert np.ptp(trace_mm) == pytest.approx(depth_mm, rel=0.15)


def test_travel_times_strength_is_right_even_for_an_arc_too_short_to_show_its_radius():
    def measured(depth_mm):
        projection = fit(echo := chest(swing(15, depth_mm)))
        return np.ptp(projection.trace_mm(echo, 16)) * projection.strength

    assert measured(0.3) / measured(3) == pytest.approx(0.1, rel=0.15)


def test_it_knows_the_distance_and_how_noisy_it_is():
    strong, weak = (fit(chest(swing(15, 4), amplitude, noise=8)) for amplitude in (100, 25))
    assert strong.distance_m == pytest.approx(0.9, abs=0.01)
    assert strong.strength / weak.strength == pytest.approx(4, rel=0.1)
    assert weak.noise_mm / strong.noise_mm == pytest.approx(4, rel=0.2)


def test_parts_that_move_against_each_other_do_not_cancel():
    halves = reflector(0.84, travel=swing(15, 4)), reflector(0.96, travel=swing(15, -4))
    echo = echo_after(20, furniture(), *halves)
    spectrum = abs(np.fft.rfft(fit(echo).trace_mm(echo, 16), norm="forward"))[1:]
    assert (spectrum.argmax() + 1) * 60 / 16 == 15
    assert 4 * spectrum.max() > 2


def test_held_through_a_pause_it_shows_the_heartbeat_at_its_true_size():
    travel = together(swing(15, 4, end_s=20), swing(60, 0.3))
    for echo in echoes_of(30, furniture(), reflector(0.9, travel=travel)):
        if 19.5 < echo.t_s < 20:
            held = fit(echo)
    assert np.ptp(held.trace_mm(echo, 8)) == pytest.approx(0.3, rel=0.25)


@pytest.mark.parametrize(("bpm", "depth_mm", "aliased"), [(15, 4, False), (60, 10, True)])
def test_it_knows_when_the_frames_are_too_few(bpm, depth_mm, aliased):
    """At 20 frames/s the phase is ambiguous from 25 mm/s. These reach 3 and 31."""
    echo = chest(swing(bpm, depth_mm))
    assert fit(echo).aliased(echo, 4) == aliased
