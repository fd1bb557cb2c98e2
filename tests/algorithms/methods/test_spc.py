import warnings

import numpy as np
import pytest
import pywt
from scipy import signal

from algorithms.methods import Method, SpcParameters
from algorithms.methods import spc_analysis as analysis
from hw.simulator import Scene, Sleeper
from tests.algorithms.methods.running import SETUPS, rates, run, simulate, states

PUBLISHED = SpcParameters()
T_S = np.arange(1000) / 20
BOTH = pytest.mark.parametrize("name", ["spc-peaks", "spc-spectrum"])


def sine(rate_bpm):
    return np.sin(2 * np.pi * rate_bpm / 60 * T_S)


def test_coherency_picks_the_clean_bin_and_not_the_large_one():
    noise = np.random.default_rng(0).normal(size=(1000, 5))
    phases = sine(15)[:, None] * [0, 1, 1, 0.1, 1] + noise * [50, 1, 1, 0.01, 1]
    assert analysis.most_coherent(phases) == 3


def test_the_wavelet_filter_is_coiflet_2_at_level_8_without_its_ends():
    phase = np.random.default_rng(1).normal(size=999).cumsum()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        levels = pywt.wavedec(phase, "coif2", level=8)
    expected = pywt.waverec([0 * levels[0], *levels[1:-1], 0 * levels[-1]], "coif2")[:999]
    expected = signal.detrend(expected / np.ptp(expected))
    np.testing.assert_allclose(analysis.breathing_signal(phase, PUBLISHED), expected, atol=1e-9)


def test_of_two_peaks_nearer_than_the_quickest_breath_only_the_higher_counts():
    wave = np.zeros(1000)
    wave[[100, 120, 300, 320, 500, 530]] = [1, 2, 2, 1, 1, 2]
    assert analysis.find_breaths(wave, np.zeros(1000, bool), PUBLISHED) == [120, 300, 500, 530]


def test_low_peaks_and_peaks_in_a_pause_are_no_breaths():
    wave = sine(15) * np.where((T_S > 20) & (T_S < 24), 0.03, 1)
    breaths_s = np.array(analysis.find_breaths(wave, (T_S > 40) & (T_S < 44), PUBLISHED)) / 20
    assert breaths_s.tolist() == [1, 5, 9, 13, 17, 25, 29, 33, 37, 45, 49]


@pytest.mark.parametrize(("rate_bpm", "is_pause"), [(30, True), (12, False)])
def test_a_flat_stretch_is_a_pause_only_if_longer_than_half_a_breath(rate_bpm, is_pause):
    wave = np.concatenate([sine(rate_bpm)[:600], np.zeros(80), sine(rate_bpm)[:320]]) / 2
    assert analysis.find_pauses(wave, PUBLISHED).any() == is_pause


def test_the_spectrum_ignores_what_is_under_ten_a_minute():
    assert analysis.spectrum_rate_bpm((2 * sine(6) + sine(22))[:400], PUBLISHED) == pytest.approx(22, abs=0.5)


@pytest.mark.parametrize("radar", SETUPS)
def test_a_pause_is_found_and_timed(radar):
    estimates = run("spc-peaks", simulate(Scene(seed=1).breathe(45).pause(20).breathe(25), SETUPS[radar]))
    assert states(estimates, 20, 45) == states(estimates, 76) == {"breathing"}
    assert states(estimates, 51, 64) == {"paused"}
    pause = [pause for each in estimates.values() for pause in each.pauses][-1]
    assert pause.start_s == pytest.approx(45, abs=1.5)
    assert pause.duration_s == pytest.approx(20, abs=2.5)
    assert estimates[max(estimates)].pauses == ()


def test_fast_breathing_needs_the_shorter_moving_average():
    blocks = simulate(Scene(seed=2).breathe(30, 40, 2, variability=0), SETUPS["ti"])
    estimates = run(Method("spc-peaks", SpcParameters(smoothing_s=0.5)), blocks)
    assert rates(estimates, 21) == pytest.approx(40, abs=0.5)
    assert not (abs(rates(run("spc-peaks", blocks), 21) - 40) < 2).any()


@BOTH
def test_the_distance_picks_the_person(name):
    other = Scene(Sleeper(1.3), seed=4).breathe(30, 22, variability=0)
    scene = Scene(Sleeper(0.6), seed=3).neighbour(other).breathe(30, 14, variability=0)
    blocks = simulate(scene, SETUPS["ti"])
    assert rates(run(name, blocks, person_m=0.6), 21) == pytest.approx(14, abs=0.7)
    given = run(Method(name, SpcParameters(distance_m=1.3)), blocks, person_m=0.6)
    assert rates(given, 21) == pytest.approx(22, abs=0.7)
    assert given[max(given)].distance_m == pytest.approx(1.3, abs=0.15)
    assert states(run(name, blocks, person_m=None), 21) == {"no_distance"}
