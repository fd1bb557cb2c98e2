import numpy as np
import pytest

from algorithms.frames import Frames
from algorithms.methods import A111Parameters, Method
from hw.simulator import Scene, Sleeper, a111_setup, a121_setup
from tests.algorithms.methods.running import in_blocks, rates, run, simulate, states

SETUP = a111_setup(frame_rate_hz=30, end_m=0.7)


def tones(*amplitudes_at_hz, points=slice(None), setup=SETUP, noise_rad=0.0):
    """30 s in which the echo's phase at these points is a sum of sines. The other points are silent."""
    t_s = np.arange(30 * setup.frame_rate_hz) / setup.frame_rate_hz
    phase = sum(amplitude * np.sin(2 * np.pi * hz * t_s) for amplitude, hz in amplitudes_at_hz)
    phase += np.random.default_rng(0).normal(0, noise_rad, len(t_s))
    iq = np.zeros((len(t_s), setup.sweeps, len(setup.ranges_m)), np.complex64)
    iq[:, :, points] = np.exp(1j * phase)[:, None, None]
    return in_blocks(Frames(setup, t_s, iq, np.zeros(len(t_s), bool)), 15)


def sleep(blocks, **parameters):
    return run(Method("a111-sleep", A111Parameters(**parameters)), blocks)


@pytest.mark.parametrize(("seed", "rate_bpm"), list(enumerate([12, 13, 14.5, 18, 23, 31, 46])))
def test_within_half_a_breath_of_the_truth(seed, rate_bpm):
    scene = Scene(Sleeper(0.6, depth_mm=60 / rate_bpm), seed=seed).breathe(45, rate_bpm, variability=0)
    estimates = sleep(simulate(scene, a111_setup(end_m=0.8)))
    assert states(estimates, 0, 14.9) == {"filling"}
    # The scene's last two breaths stretch to fit it.
    assert rates(estimates, 15, 33) == pytest.approx(rate_bpm, abs=0.5)


def test_a_strong_harmonic_wins_by_default_and_loses_to_the_half_frequency_check():
    blocks = tones((1, 0.3), (1.6, 0.6))
    assert rates(sleep(blocks), 16) == pytest.approx(36, abs=0.5)
    assert rates(sleep(blocks, half_threshold=0.2), 16) == pytest.approx(18, abs=0.5)


def test_the_half_frequency_check_leaves_a_lone_peak():
    assert rates(sleep(tones((1, 0.6)), half_threshold=0.2), 16) == pytest.approx(36, abs=0.5)


def test_the_half_frequency_must_be_in_the_band():
    blocks = tones((1, 1 / 6), (1.6, 1 / 3))
    assert rates(sleep(blocks, half_threshold=0.1), 16) == pytest.approx(20, abs=0.5)
    assert rates(sleep(blocks, half_threshold=0.1, low_hz=0.1), 16) == pytest.approx(10, abs=0.5)


def test_a_peak_must_stand_over_the_noise():
    blocks = tones((0.12, 0.4), noise_rad=0.3)
    assert states(sleep(blocks, peak_threshold=1000), 16) == {"no_breathing"}
    assert rates(sleep(blocks, peak_threshold=3), 16) == pytest.approx(24, abs=2)


def test_slow_breathing_is_not_reported_as_the_edge_of_the_band():
    assert states(sleep(tones((2, 0.12))), 16) == {"no_breathing"}


def test_it_takes_every_124th_point_from_the_62nd():
    assert states(sleep(tones((1, 0.4), points=[62 + 2 * 124])), 16) == {"breathing"}
    others = np.setdiff1d(np.arange(len(SETUP.ranges_m)), np.arange(62, 1000, 124))
    assert states(sleep(tones((1, 0.4), points=others)), 16) == {"no_breathing"}


@pytest.mark.parametrize("point", [0, 1, 20])
def test_coarse_points_are_all_taken(point):
    assert states(sleep(tones((1, 0.4), points=[point], setup=a121_setup(sweeps=1))), 16) == {"breathing"}


@pytest.mark.parametrize("interval_s", [0.2, 1.0])
def test_estimates_come_at_their_interval(interval_s):
    blocks = [frame for block in tones((1, 0.31))[:40] for frame in in_blocks(block, 1)]
    changes = np.count_nonzero(np.diff(rates(sleep(blocks, interval_s=interval_s), 15)))
    assert changes == round(5 / interval_s)
