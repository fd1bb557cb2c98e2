import numpy as np
import pytest

from algorithms.tracker.vitals.lowpass import without_pulse
from algorithms.tracker.vitals.strokes import StrokeStream, count_strokes, find_strokes, without_creep
from tests.algorithms.tracker.vitals.chests import noise, rest, sine


def test_a_stroke_runs_from_one_turning_point_to_the_next():
    assert find_strokes(sine(12.1, 15, 4)).turns == [0, 20, 40, 60, 80, 100, 120]


def test_a_stream_gives_each_stroke_once_without_the_rest_at_its_ends():
    stream, trace = StrokeStream(False), np.r_[sine(8, 15, 4), rest(200), sine(12, 15, 4)]
    strokes = [
        each for i, part in enumerate(trace.reshape(-1, 5), 1) for each in stream.update(i / 2, part, 4)
    ]
    assert [(each.start_s + each.end_s) / 2 for each in strokes[-4:]] == pytest.approx(
        [211, 213, 215, 217], abs=0.3
    )
    assert (len(strokes), strokes[4].start_s) == (9, pytest.approx(208.4, abs=0.3))


@pytest.mark.parametrize(("least_mm", "count"), [(0.9, 8), (1.1, 4), (4.1, 0)])
def test_only_strokes_of_the_least_travel_count(least_mm, count):
    assert count_strokes(np.r_[sine(8, 15, 4), sine(8.1, 15, 1)], least_mm) == count


def test_no_trace_has_no_strokes():
    assert count_strokes(rest(0), 1.0) == 0


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("bpm", [7, 13.3, 41])
def test_even_breaths_give_their_rate_and_depth_whichever_way_is_inwards(bpm, way):
    strokes = find_strokes(way * sine(28, bpm, 3))
    assert strokes.even
    assert strokes.mean_bpm(7, 27) == pytest.approx(bpm, rel=0.02)
    assert strokes.depth_mm == pytest.approx(3, rel=0.03)


def test_the_times_of_a_filtered_trace_are_those_of_the_whole():
    strokes = find_strokes(*without_pulse(sine(24, 15, 4), 0.6))
    assert strokes.middles_s == pytest.approx(np.arange(3, 22, 2), abs=0.05)


def test_the_mean_rate_is_breaths_over_time():
    strokes = find_strokes(np.r_[sine(15, 12, 4), sine(15, 24, 4)])
    assert strokes.mean_bpm(5, 25) == pytest.approx(18, abs=0.5)


def test_a_heartbeat_on_top_adds_no_stroke():
    strokes = find_strokes(sine(24, 15, 4) + sine(24, 70, 0.4))
    assert strokes.even
    assert len(strokes.middles_s) == 12


def test_a_breath_of_a_quarter_the_depth_leaves_the_count_in_doubt():
    assert not find_strokes(np.r_[sine(12, 15, 4), sine(4, 15, 1), sine(12, 15, 4)]).even


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_never_even(seed):
    assert not find_strokes(noise(28, 1.0, seed)).even


@pytest.mark.parametrize("trace_mm", [rest(28), np.linspace(0, 5, 280), sine(5, 12, 4), sine(2, 60, 4)])
def test_less_than_a_breath_and_a_half_gives_nothing(trace_mm):
    assert find_strokes(trace_mm) is None


def test_a_steady_creep_is_taken_out_and_a_step_is_left():
    panting_mm = sine(20.1, 45, 1)
    assert without_creep(panting_mm + np.linspace(0, 60, 201)) == pytest.approx(panting_mm)
    shifted_mm = panting_mm + 20 * (np.arange(201) > 150)
    assert without_creep(shifted_mm) == pytest.approx(shifted_mm)
