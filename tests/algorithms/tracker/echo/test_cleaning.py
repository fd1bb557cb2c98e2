import numpy as np
import pytest

from algorithms.tracker.echo.records import GRID_HZ, HISTORY_S
from tests.algorithms.tracker.reflectors import (
    RANGES_M,
    SETUP,
    WAVELENGTH_MM,
    echo_after,
    echoes_of,
    furniture,
    point_at,
    reflector,
    swing,
    thrash,
)

CHEST, WALL = point_at(0.9), point_at(1.8)


def jitter(t_s):
    """The radar's own phase noise: 0.035 rad from frame to frame, the same at every range."""
    return np.exp(0.035j * np.random.default_rng(2).standard_normal((len(t_s), 1))) * np.ones_like(t_s)


def test_phase_noise_that_all_ranges_share_is_taken_out():
    echo = echo_after(10, furniture(gain=jitter), reflector(1.8, 300, gain=jitter))
    assert np.angle(echo.last(4)[:, WALL]).std() < 0.035 / 3


def test_a_breath_stays_whole_and_is_printed_on_no_wall():
    echo = echo_after(16, reflector(0.9, 300, swing(15, 0.5)), reflector(1.8, 50))
    travel_mm = np.angle(echo.last(8)) * WAVELENGTH_MM / (4 * np.pi)
    assert np.ptp(travel_mm[:, CHEST]) == pytest.approx(0.5, rel=0.1)
    assert np.ptp(travel_mm[:, WALL]) < 0.03


def test_the_sleepers_faint_heartbeat_is_not_taken_for_the_radars_own():
    echo = echo_after(10, reflector(0.9, 300, swing(60, 0.02)), sleeper_m=0.9)
    travel_mm = np.angle(echo.last(4)[:, CHEST]) * WAVELENGTH_MM / (4 * np.pi)
    assert travel_mm.std() == pytest.approx(0.02 / 8**0.5, rel=0.1)


def test_the_noise_of_a_frame_is_known_at_each_range():
    echo = echo_after(10, noise=2)
    assert echo.noise == pytest.approx(np.full(len(RANGES_M), 2**2 / SETUP.sweeps), rel=0.2)


def test_the_history_is_bounded_and_begins_anew_after_a_gap():
    assert len(echo_after(HISTORY_S + 3).history) == HISTORY_S * GRID_HZ
    echo = echo_after(10, lost=(3, 7))
    assert (len(echo.history), echo.since_s) == (3 * GRID_HZ, pytest.approx(7, abs=0.1))


@pytest.mark.parametrize(("bpm", "depth_mm"), [(14, 5), (35, 10)])
def test_the_deepest_panting_is_no_fast_motion(bpm, depth_mm):
    assert echo_after(10, furniture(), reflector(0.9, travel=swing(bpm, depth_mm))).last_moved_s == -np.inf


def test_fast_motion_is_marked_when_and_where_it_happens():
    echoes = [(echo.t_s, echo.moved_s) for echo in echoes_of(10, reflector(0.9, travel=thrash(4, 7)))]
    assert [t_s for t_s, moved_s in echoes if moved_s[CHEST] == t_s] == pytest.approx(np.arange(4.45, 7, 0.5))
    assert abs(RANGES_M[np.isfinite(echoes[-1][1])] - 0.9).max() < 0.2
