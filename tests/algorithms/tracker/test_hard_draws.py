"""Rare ways to go wrong. Each seed is a draw of the body in which one of them shows."""

import pytest

from algorithms import Status
from hw.simulator import Scene, Sleeper, a111_setup, a121_setup
from tests.algorithms.tracker.judging import ALARM_S, between, judge, watch
from tests.algorithms.tracker.lived_in import asleep


def first_alarm_s(observations):
    return next((seen.t_s for seen in observations if (seen.pause_s or 0) >= ALARM_S), None)


def faults(scene, setup=None):
    return judge(scene, watch(scene, setup)).faults


@pytest.mark.parametrize("seed", [3, 4])
def test_a_lone_weak_effort_does_not_end_a_pause(seed):
    scene = Scene(seed=seed).breathe(45).pause(8).breath(3, 1.3).pause(20)
    assert first_alarm_s(watch(scene)) == pytest.approx(45 + ALARM_S, abs=3)


@pytest.mark.parametrize("seed", [1])
def test_a_lone_deep_breath_does(seed):
    scene = Scene(seed=seed).breathe(45).pause(14).breath(3, 4).pause(14).breathe(10)
    assert first_alarm_s(watch(scene)) is None


@pytest.mark.parametrize("seed", [4, 5])
def test_weak_breaths_after_a_short_pause_come_in_time_to_stop_the_alarm(seed):
    observations = watch(Scene(seed=seed).breathe(45).pause(15).breathe(25, depth_mm=1.2))
    assert first_alarm_s(observations) is None
    assert observations[-1].status is Status.BREATHING


@pytest.mark.parametrize("seed", [1])
def test_a_stir_that_comes_to_nothing_puts_the_alarm_off_by_seconds_only(seed):
    scene = Scene(seed=seed).breathe(45).pause(17).breath(3, 1.2).pause(25)
    observations = watch(scene)
    assert 45 + ALARM_S <= first_alarm_s(observations) <= 45 + ALARM_S + 6
    counts_s = [seen.pause_s for seen in between(observations, 55, 90)]
    assert counts_s == sorted(counts_s)
    assert counts_s[-1] == pytest.approx(45, abs=3)


@pytest.mark.parametrize("seed", [2, 10])
def test_sway_ends_no_pause_of_a_shallow_breather(seed):
    scene = Scene(Sleeper(depth_mm=1.2, sway_mm=0.9), seed=seed).breathe(45).pause(50)
    assert not faults(scene)


@pytest.mark.parametrize("seed", [2, 5, 6])
def test_a_turn_into_a_pause_alarms_where_only_the_sway_shows(seed):
    scene = asleep(seed, heart_mm=0).turn("side")
    stopped_s = scene.now_s
    assert stopped_s + ALARM_S - 3 <= first_alarm_s(watch(scene.pause(45))) <= stopped_s + ALARM_S + 10


@pytest.mark.parametrize("seed", [2, 6])
def test_a_heart_that_outruns_the_breath_is_not_taken_for_it(seed):
    scene = Scene(Sleeper(depth_mm=0.7, heart_mm=0.7, heart_bpm=48), seed=seed).breathe(70).pause(30)
    verdict = judge(scene, watch(scene))
    assert not verdict.faults
    assert verdict.coverage > 0.7
    assert verdict.rate_error_bpm < 1


@pytest.mark.parametrize("seed", [3, 7])
def test_the_skirt_of_a_close_neighbour_hides_no_pause(seed):
    neighbour = Scene(Sleeper(distance_m=1.02, rate_bpm=19, echo=1.5), seed=seed + 1000).breathe(100)
    scene = Scene(Sleeper(distance_m=0.75, rate_bpm=12, posture="side"), seed=seed).neighbour(neighbour)
    assert not faults(scene.breathe(55).pause(35))


@pytest.mark.parametrize("seed", [4, 7])
def test_a_sleeper_is_not_lost_on_turning_to_where_their_far_side_was(seed):
    scene = Scene(Sleeper(size_m=0.45), seed=seed).breathe(60).turn("prone", shift_m=0.25).pause(30)
    assert not faults(scene)


def test_what_nobody_saw_come_must_breathe_for_a_while_to_be_a_sleeper():
    observations = watch(Scene(seed=1).arrest(60).breathe(80))
    assert 75 <= next(seen.t_s for seen in observations if seen.present) <= 95


def test_a_gust_that_passed_for_a_few_breaths_and_died_raises_no_alarm():
    observations = watch(Scene(seed=1).arrest(60).breathe(12).arrest(40))
    assert (first_alarm_s(observations), observations[-1].status) == (None, Status.EMPTY)


def test_a_sleeper_whom_nobody_saw_come_is_watched_over_at_once():
    observations = watch(Scene(seed=1).arrest(60).breathe(35).pause(15).arrest(40))
    assert first_alarm_s(observations) == pytest.approx(95 + ALARM_S, abs=3)
    assert observations[-1].status is Status.PAUSED


@pytest.mark.parametrize("seed", [2, 4])
@pytest.mark.parametrize(
    "setup", [a121_setup(frame_rate_hz=7, sweeps=1), a111_setup(frame_rate_hz=7, downsampling=8)]
)
def test_breaths_between_far_apart_frames_are_no_movement(setup, seed):
    assert not faults(Scene(seed=seed).breathe(50, 15).pause(30), setup)
