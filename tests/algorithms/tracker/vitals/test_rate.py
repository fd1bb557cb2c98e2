import numpy as np
import pytest

from algorithms.tracker.echo.records import GRID_HZ
from algorithms.tracker.lowpass import pulse_cutoff_hz
from algorithms.tracker.vitals.folding import Unfolder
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


@pytest.mark.parametrize(("true_bpm", "first"), [(24, 24), (12, None)])
def test_a_trace_that_turns_twice_a_breath_is_halved_by_its_echo(true_bpm, first):
    """The trace says 24 both times. Where the echo repeats only at 12, no doubled rate gets out meanwhile."""
    t_s = np.arange(28 * GRID_HZ) / GRID_HZ
    phase = np.pi * true_bpm / 30 * (t_s + t_s**2 / 1000)
    echo = np.exp(2j * np.cos(phase))[:, None]
    unfolder = Unfolder()
    rates = [unfolder.update(Rate(24, 0.9, 2), echo, usual_bpm=12) for _ in range(3)]
    assert (rates[0] and rates[0].bpm, rates[-1].bpm) == (first, true_bpm)
