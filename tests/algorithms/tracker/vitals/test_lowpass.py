import numpy as np
import pytest

from algorithms.tracker.vitals.lowpass import pulse_cutoff_hz, pulse_mm, without_pulse
from tests.algorithms.tracker.vitals.chests import HZ, sine

ADULT_HZ, INFANT_HZ = pulse_cutoff_hz(False, 14), pulse_cutoff_hz(True, 40)


def gain(bpm, cutoff_hz):
    return np.ptp(without_pulse(sine(60, bpm, 1), cutoff_hz)[0])


@pytest.mark.parametrize(
    ("cutoff_hz", "breaths_bpm", "pulses_bpm"),
    [(ADULT_HZ, (6, 14, 22), (50, 72, 120)), (INFANT_HZ, (25, 50, 70), (125, 150, 190))],
)
def test_it_passes_breaths_and_stops_a_pulse(cutoff_hz, breaths_bpm, pulses_bpm):
    assert [gain(bpm, cutoff_hz) for bpm in breaths_bpm] == pytest.approx([1, 1, 1], abs=0.1)
    assert max(gain(bpm, cutoff_hz) for bpm in pulses_bpm) < 0.1


@pytest.mark.parametrize("bpm", [30, 45, 60])
def test_it_opens_for_someone_who_is_known_to_pant(bpm):
    assert gain(bpm, pulse_cutoff_hz(False, bpm)) > 0.5**0.5


def test_the_lag_lines_the_result_up_with_the_trace():
    ramp_mm = 3 + np.arange(100) / HZ
    smooth_mm, lag = without_pulse(ramp_mm, ADULT_HZ)
    assert smooth_mm == pytest.approx(ramp_mm[lag:-lag])
    assert lag <= 2 * HZ


def test_a_trace_shorter_than_the_filter_gives_nothing():
    assert not len(without_pulse(np.ones(HZ), ADULT_HZ)[0])
    assert pulse_mm(np.ones(HZ), ADULT_HZ) == 0


def test_the_heartbeats_depth_is_what_the_filter_takes_out():
    assert pulse_mm(sine(30, 12, 2) + sine(30, 70, 0.4), ADULT_HZ) == pytest.approx(0.4, rel=0.15)
