import numpy as np
import pytest

from algorithms.tracker.echo.records import GRID_HZ
from algorithms.tracker.vitals.folding import unfolded
from algorithms.tracker.vitals.lowpass import pulse_cutoff_hz
from algorithms.tracker.vitals.rate import RateEstimator
from algorithms.tracker.vitals.records import Rate
from tests.algorithms.tracker.vitals.chests import breaths, heartbeats, noise, rest, sine


def rate_of(trace_mm, infant=False):
    return RateEstimator(infant).estimate(trace_mm, pulse_cutoff_hz(infant, 0))


@pytest.mark.parametrize(
    ("bpm", "infant"), [(7.5, False), (15, False), (30, False), (50, False), (40, True), (75, True)]
)
def test_clean_breaths_are_counted(bpm, infant):
    rate = rate_of(breaths(28, bpm, 3, spread=0) + heartbeats(28, 130 if infant else 66, 0.1), infant)
    assert (rate.bpm, rate.depth_mm) == (pytest.approx(bpm, rel=0.02), pytest.approx(3, rel=0.15))
    assert rate.clean
    assert rate.confidence > 0.8


def test_the_rate_is_the_mean_of_the_last_20_s():
    assert rate_of(np.r_[sine(20, 12, 4), sine(10, 24, 4)]).bpm == pytest.approx(18, abs=0.7)


def test_the_spectrum_carries_a_noisy_trace_with_less_confidence():
    clean, noisy = (rate_of(sine(28, 15, 1) + noise(28, size_mm)) for size_mm in (0.005, 0.3))
    assert noisy.bpm == pytest.approx(15, abs=0.7)
    assert not noisy.clean
    assert noisy.confidence < clean.confidence


@pytest.mark.parametrize(("bpm", "infant"), [(45, False), (60, False), (95, False), (120, True), (160, True)])
def test_the_heartbeat_alone_is_never_given_as_the_rate(bpm, infant):
    assert rate_of(sine(28, bpm, 0.4), infant) is None


@pytest.mark.parametrize("trace_mm", [rest(28), np.linspace(0, 3, 280), sine(6, 12, 4)])
def test_without_two_breaths_there_is_no_rate(trace_mm):
    assert rate_of(trace_mm) is None


def reading(true_bpm, size, along):
    """The trace of an echo that follows `along` the chest's place, and that echo."""
    t_s = np.arange(28 * GRID_HZ) / GRID_HZ
    place = size * np.cos(np.pi * true_bpm / 30 * (t_s + t_s**2 / 1000))
    sway = 0.02 * np.random.default_rng(1).normal(size=len(t_s)).cumsum() / GRID_HZ**0.5
    return along(place)[::2], (np.cos(place) + 0.3j * np.sin(place) + sway)[:, None]


def test_a_trace_that_turns_twice_a_breath_is_halved_by_its_echo():
    """Two parts of the body that move opposite ways nearly cancel, and leave the cosine of their travel."""
    assert unfolded(Rate(24, 0.9, 2), *reading(12, 1.5, np.cos), usual_bpm=0).bpm == 12


@pytest.mark.parametrize("size", [0.4, 1.5, 6])
@pytest.mark.parametrize("usual_bpm", [0, 12, 24])
def test_a_true_rate_is_not_halved_however_deep_the_breaths(size, usual_bpm):
    assert unfolded(Rate(24, 0.9, 2), *reading(24, size, np.positive), usual_bpm=usual_bpm).bpm == 24


def test_a_rate_far_above_the_usual_waits_for_five_cycles():
    trace_mm, echo = reading(24, 1.5, np.positive)
    assert unfolded(Rate(24, 0.9, 2), trace_mm[-100:], echo, usual_bpm=12) is None
