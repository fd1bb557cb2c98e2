import numpy as np
import pytest

from algorithms.tracker.vitals.heart import Pulse
from tests.algorithms.tracker.vitals.chests import HZ, breaths, heartbeats, noise


def follow(trace_mm, breaths_bpm=None, infant=False, moving=(), paused=False):
    """The pulse at the end of each second, NaN for none."""
    pulse = Pulse(infant)
    told = [
        pulse.start_anew()
        if i // 2 in moving
        else pulse.update(block, breaths_bpm=breaths_bpm, paused=paused)
        for i, block in enumerate(trace_mm.reshape(-1, HZ // 2))
    ]
    return np.array(told[1::2], float)


@pytest.mark.parametrize("bpm", [42, 50, 63, 77, 95, 118])
def test_finds_the_pulse_under_breathing(bpm):
    """The slowest takes longer to prove, since its fundamental lies among the breath's harmonics."""
    told = follow(breaths(120) + heartbeats(120, bpm) + noise(120), 14)[30 if bpm > 45 else 60 :]
    assert np.isfinite(told).mean() > 0.9
    assert np.nanmax(abs(told - bpm)) < 2


@pytest.mark.parametrize("bpm", [105, 135])
def test_finds_an_infants_pulse(bpm):
    told = follow(breaths(120, 30, 1.0) + heartbeats(120, bpm, 0.1) + noise(120), 30, infant=True)[40:]
    assert np.isfinite(told).mean() > 0.5
    assert np.nanmax(abs(told - bpm)) < 3


def test_gives_the_mean_of_the_last_20_s_of_a_changing_pulse():
    told = follow(breaths(120) + heartbeats(120, (60, 90)) + noise(120), 14)
    true = 60 + 30 * (np.arange(1, 121) - 10) / 120
    assert abs(told - true)[30:].max() < 2


def test_goes_on_through_a_pause():
    told = follow(breaths(120, depth_mm=lambda t: 4 * (t < 50)) + heartbeats(120, 58) + noise(120))
    assert abs(told[30:] - 58).max() < 2


@pytest.mark.parametrize("spread", [0.0, 0.03, 0.1])
@pytest.mark.parametrize("bpm", [8, 12, 15, 20, 25, 30, 40, 50])
def test_the_harmonics_of_breathing_are_no_pulse(bpm, spread):
    told = follow(breaths(200, bpm, spread=spread) + noise(200), bpm, infant=bpm > 30)
    assert np.isnan(told).all()


def test_noise_is_no_pulse():
    assert np.isfinite(follow(noise(3600))).mean() <= 0.001


@pytest.mark.parametrize("hz", [0.9, 1.3, 2.1, 3.4])
@pytest.mark.parametrize("size_mm", [0.01, 0.3])
def test_a_fans_line_is_no_pulse(hz, size_mm):
    fan = size_mm * np.sin(2 * np.pi * hz * np.arange(200 * HZ) / HZ)
    assert np.isnan(follow(fan + noise(200))).all()


def test_a_fainter_heart_beside_the_sleepers_is_not_given_even_when_theirs_stops():
    own = np.r_[heartbeats(90, 58), np.zeros(120 * HZ)]
    told = follow(own + heartbeats(210, 74, 0.03) + noise(210, 0.002))
    assert abs(told[30:90] - 58).max() < 2
    assert np.isnan(told[105:]).all()


@pytest.mark.parametrize("seed", range(12))
def test_a_faint_pulse_that_stops_is_not_carried_on_through_the_noise(seed):
    told = follow(np.r_[heartbeats(60, 56, 0.08), np.zeros(70 * HZ)] + noise(130, seed=seed))
    assert told[59] == pytest.approx(56, abs=2)
    assert np.isnan(told[80:]).all()


def test_a_pulse_that_stops_soon_after_it_was_found_in_a_pause_is_dropped_within_20_s():
    for seed in range(40):
        trace = np.r_[heartbeats(32, 72, 0.1), np.zeros(50 * HZ)] + noise(82, 0.01, seed)
        told = follow(trace, paused=True)
        assert told[31] == pytest.approx(72, abs=2)
        assert np.isnan(told[52:]).all(), seed


def test_two_hearts_of_one_size_never_give_a_rate_between_them():
    told = follow(heartbeats(200, 56) + heartbeats(200, 73) + noise(200))
    assert not (np.minimum(abs(told - 56), abs(told - 73)) > 3).any()


def test_movement_ends_it_at_once_and_nothing_from_before_is_carried_over():
    trace = breaths(120) + np.r_[heartbeats(60, 55), heartbeats(60, 80)] + noise(120)
    told = follow(trace, 14, moving=range(58, 62))
    assert told[57] == pytest.approx(55, abs=2)
    assert np.isnan(told[58:78]).all()
    assert np.nanmax(abs(told[78:] - 80)) < 2


def test_a_flat_or_missing_trace_gives_none():
    assert np.isnan(follow(np.zeros(60 * HZ))).all()
    assert Pulse(False).update(np.empty(0), breaths_bpm=None) is None
