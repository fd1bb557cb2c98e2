"""What the tracker promises beyond telling the truth about a scene."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms import Frames, Status, Tracker, TrackerSettings
from hw.simulator import Scene, Simulation, Sleeper, a121_setup
from tests.algorithms.tracker.judging import between, judge, watch


def said(observations):
    return [(seen.t_s, seen.status, seen.rate_bpm, seen.pause_s, seen.distance_m) for seen in observations]


def watch_and_act(scene, at_s, act):
    simulation = Simulation(scene)
    tracker, observations = Tracker(simulation.setup), []
    for frames in simulation.blocks():
        if act and frames.t_s[0] >= at_s:
            act, _ = None, act(tracker)
        observations += tracker.update(frames)
    return observations


@pytest.mark.parametrize("frame_rate_hz", [12, 20])
def test_it_looks_only_backwards_whatever_the_blocks(frame_rate_hz):
    scene, setup = Scene(seed=2).breathe(25).pause(10), a121_setup(frame_rate_hz=frame_rate_hz)
    tracker, one_by_one = Tracker(setup), []
    for frames in Simulation(scene, setup).blocks():
        for index in range(len(frames)):
            fresh = tracker.update(frames[index : index + 1])
            assert all(seen.t_s == frames.t_s[index] for seen in fresh)
            one_by_one += fresh
    assert said(one_by_one) == said(watch(scene, setup))
    assert len(one_by_one) == pytest.approx(2 * 35, abs=1)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("enters", [False, True])
def test_the_first_rate_comes_within_15_s_of_lying_still(enters, seed):
    scene = Scene(seed=seed, in_bed=not enters)
    still_s = scene.empty(10).enter().now_s if enters else 0
    first = next(seen for seen in watch(scene.breathe(25, 12)) if seen.rate_bpm)
    assert first.t_s - still_s <= 15
    assert first.rate_bpm == pytest.approx(12, abs=1.5)


def test_confidence_falls_as_the_error_grows():
    errors = {True: [], False: []}
    for seed, (noise, variability) in enumerate([(1, 0.03), (10, 0.03), (1, 0.3), (10, 0.3)]):
        scene = Scene(Sleeper(depth_mm=2, posture="side"), seed=seed).breathe(100, variability=variability)
        for seen in between(watch(scene, noise=noise), 25, 100):
            if seen.rate_bpm:
                errors[seen.confidence > 0.85].append(abs(seen.rate_bpm - scene.truth(seen.t_s - 1).rate_bpm))
    assert np.mean(errors[False]) > 2 * np.mean(errors[True])


def test_a_change_of_pace_is_followed():
    scene = Scene(seed=3).breathe(35, 15).breathe(15, 36, 5.5).breathe(15, 15).breathe(20, 36, 5.5)
    verdict = judge(scene, watch(scene))
    assert verdict.coverage > 0.9
    assert verdict.rate_error_bpm < 1.5


def test_gasping_is_counted_though_it_has_no_rate():
    scene = Scene(seed=4).breathe(40)
    for _ in range(6):
        scene.breath(3.5, 5).pause(11.5)
    late = between(watch(scene), 80, 130)
    assert all(seen.rate_bpm is None and 2 < seen.counted_bpm < 6 for seen in late)


def test_a_deep_first_impression_makes_no_pause_of_normal_breathing():
    scene = Scene(seed=5).breathe(16, depth_mm=9).breathe(40, depth_mm=1.6)
    assert max(seen.pause_s or 0 for seen in watch(scene)) < 10


def test_someone_who_walks_past_never_counts_as_in_bed():
    scene = Scene(seed=6, in_bed=False).empty(15).visitor(8, 1.0).empty(45)
    assert {seen.status for seen in between(watch(scene), 10, 60)} == {Status.EMPTY}


def test_leaving_is_no_pause_even_for_the_earliest_alarm():
    for seed in range(3):
        observations = watch(Scene(seed=seed).breathe(25).leave().empty(25))
        assert max(seen.pause_s or 0 for seen in observations) < 10
        assert observations[-1].status is Status.EMPTY


def two_sleepers():
    further = Scene(Sleeper(distance_m=1.25, rate_bpm=20), seed=8).breathe(80)
    return Scene(Sleeper(distance_m=0.7, rate_bpm=11), seed=7).neighbour(further)


def test_the_zone_picks_the_further_sleeper():
    last = watch(two_sleepers().breathe(40), zone_min_m=1.0)[-1]
    assert (last.distance_m, last.rate_bpm) == (pytest.approx(1.25, abs=0.12), pytest.approx(20, abs=1))


def test_a_new_zone_keeps_a_running_pause_and_then_lets_the_sleeper_go():
    scene = two_sleepers().breathe(25).pause(25).breathe(30)
    observations = watch_and_act(scene, 35, lambda tracker: tracker.retune(TrackerSettings(zone_min_m=1.0)))
    assert between(observations, 0, 49)[-1].pause_s > 20
    assert observations[-1].distance_m == pytest.approx(1.25, abs=0.12)


def test_someone_nearer_is_a_visitor_for_ten_minutes_and_the_sleeper_comes_back_after():
    nearer = Scene(Sleeper(distance_m=0.6, rate_bpm=20), seed=8, in_bed=False)
    nearer.empty(50).enter().breathe(660).leave().empty(60)
    scene = Scene(Sleeper(distance_m=1.1, rate_bpm=11), seed=7).neighbour(nearer).breathe(780)
    observations = watch(scene, a121_setup(frame_rate_hz=10))
    for at_s, distance_m in ((620, 1.1), (710, 0.6), (780, 1.1)):
        assert between(observations, 0, at_s)[-1].distance_m == pytest.approx(distance_m, abs=0.12)


def test_a_reset_over_a_beating_heart_counts_the_pause_anew():
    last = watch_and_act(Scene(seed=9).breathe(25).pause(50), 50, Tracker.reset)[-1]
    assert (last.status, last.pause_s) == (Status.PAUSED, pytest.approx(25, abs=1))


def test_a_reset_over_no_sign_of_life_empties_the_bed():
    assert watch_and_act(Scene(seed=9).breathe(25).arrest(40), 55, Tracker.reset)[-1].status is Status.EMPTY


@pytest.mark.parametrize(("before_s", "status"), [(0, Status.EMPTY), (8, Status.EMPTY), (600, Status.PAUSED)])
def test_a_reset_before_the_first_frames_is_judged_by_them_unless_it_is_old(before_s, status):
    simulation = Simulation(Scene(seed=9, in_bed=False).empty(25))
    tracker = Tracker(simulation.setup, sleeper_m=0.8)
    tracker.reset()
    later = (replace(frames, t_s=frames.t_s + before_s) for frames in simulation.blocks())
    assert [seen for frames in later for seen in tracker.update(frames)][-1].status is status


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("stillness", [Scene.pause, Scene.arrest])
def test_a_restart_over_a_motionless_sleeper_is_a_pause(stillness, seed):
    scene = stillness(Scene(Sleeper(heart_mm=0.5, heart_bpm=50), seed=seed), 45)
    observations = watch(scene, sleeper_m=0.8)
    assert all(seen.present and not seen.sign_of_life for seen in observations)
    assert observations[-1].pause_s == pytest.approx(45, abs=1)


@pytest.mark.parametrize("rate_bpm", [7, 16])
def test_a_restart_finds_a_sleeper_who_has_turned_without_a_pause(rate_bpm):
    observations = watch(
        Scene(Sleeper(distance_m=1.05, rate_bpm=rate_bpm), seed=1).breathe(35), sleeper_m=0.8
    )
    assert max(seen.pause_s for seen in observations) < 10
    assert observations[-1].rate_bpm == pytest.approx(rate_bpm, abs=1)


def test_a_gap_never_counts_towards_a_pause():
    scene = Scene(seed=2).breathe(25).pause(10).drop_frames(15).pause(45)
    last = watch(scene)[-1]
    assert last.pause_s == pytest.approx(30, abs=1)


def test_leaving_unseen_is_unclear_and_neither_a_pause_nor_an_empty_bed():
    scene = Scene(seed=2).breathe(25).drop_frames(20).leave().empty(80)
    after = between(watch(scene), 45, 120)
    assert {seen.status for seen in after} == {Status.SETTLING}
    assert after[-1].unclear_s > 60


@pytest.mark.parametrize(("points", "sweeps"), [(1, 1), (2, 2), (4, 16), (21, 16)])
@pytest.mark.parametrize("kind", ["zeros", "constant", "huge noise", "jumps"])
def test_frames_of_no_radar_give_no_rate_and_break_nothing(kind, points, sweeps):
    setup = a121_setup(start_m=0.6, end_m=0.6 + 0.06 * (points - 1), sweeps=sweeps)
    rng, shape = np.random.default_rng(1), (10, sweeps, len(setup.ranges_m))
    tracker, t_s = Tracker(setup, sleeper_m=0.6), 0.0
    for _ in range(70):
        noise = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        iq = {"zeros": 0 * noise, "constant": 0 * noise + 500, "huge noise": 3e4 * noise, "jumps": noise}[
            kind
        ]
        times = t_s + np.arange(10) / 20
        t_s += 0.5 + (rng.choice([0, 0.3, 1.9, 2.5]) if kind == "jumps" else 0)
        with np.errstate(invalid="raise", divide="raise", over="raise"):
            observations = tracker.update(Frames(setup, times, iq.astype(np.complex64), np.zeros(10, bool)))
        # With no echo at all, the radar may as well be covered. The sleeper is then unknown, and never gone.
        assert all(seen.rate_bpm is None and (seen.present or seen.unclear_s > 0) for seen in observations)
        assert Status.EMPTY not in {seen.status for seen in observations}


def test_a_sleeper_outside_a_new_zone_is_kept_through_a_movement_in_a_pause():
    scene = Scene(seed=1).breathe(35).pause(12).fidget(5, 8).pause(30)
    observations = watch_and_act(scene, 43, lambda tracker: tracker.retune(TrackerSettings(zone_min_m=1.3)))
    assert observations[-1].pause_s == pytest.approx(30, abs=3)


def test_the_infant_setting_waits_for_the_end_of_a_pause():
    scene = Scene(Sleeper(depth_mm=1.2, heart_mm=0.4), seed=1).breathe(40).pause(40).breathe(50, 70, 2)
    observations = watch_and_act(scene, 52, lambda tracker: tracker.retune(TrackerSettings(infant=True)))
    assert between(observations, 0, 79)[-1].pause_s == pytest.approx(39, abs=3)
    assert observations[-1].rate_bpm == pytest.approx(70, abs=2)


@pytest.mark.parametrize("seed", [2, 3])
def test_the_trace_shows_the_first_breaths_after_a_turn_into_a_pause(seed):
    scene = Scene(seed=seed, in_bed=False).empty(12).enter().breathe(35).pause(28).breathe(25)
    resumed_s = scene.turn("side", shift_m=0.12).pause(22).now_s
    first = between(watch(scene.breathe(8)), resumed_s, resumed_s + 5)
    assert np.ptp(np.concatenate([seen.chest_mm for seen in first])) > 0.5
