"""Each cause in a lived-in room leaves the trace in the frames that its physics says."""

import numpy as np
import pytest

from algorithms.observation import Finding, Pause, Status
from hw.simulator import CAT, Scene, Simulation, Sleeper, a121_setup, named_scene, ti_setup
from hw.simulator.signals import Track
from tests.support.frames import joined, liveliest, motion, strongest_bpm

QUIET = ti_setup(end_m=1.6)
RANGES_M = np.array(QUIET.ranges_m)
MOTIONLESS = Sleeper(sway_mm=0, heart_mm=0)


def play(scene, setup=QUIET):
    return joined(Simulation(scene, setup).blocks())


def between(frames, start_s, end_s):
    return frames[(frames.t_s >= start_s) & (frames.t_s < end_s)]


def room(frames, start_s, end_s):
    """The mean echo at each range beyond the radar's own."""
    return between(frames, start_s, end_s).iq.mean(axis=(0, 1))[RANGES_M > 0.45]


def likeness(first, second):
    return abs(np.vdot(first, second)) / np.linalg.norm(first) / np.linalg.norm(second)


def ranges_mm(scene, t_s, mover=0):
    """[time, reflector]"""
    t_s = np.array(t_s, float)
    return 1000 * scene.reflectors(t_s, t_s)[mover][0]


def vacant():
    return Scene(in_bed=False)


def test_a_track_is_integrated_through_ramps_and_steps():
    track = Track(1.0)
    track.move(2, 2, 3)
    track.move(5, 0, -1)
    assert track.integral(np.array([0, 2, 3, 4, 5, 7.0])) == pytest.approx([0, 2, 3.5, 6, 9, 7])


@pytest.mark.parametrize(("step", "sign"), [(Scene.settle_bedding, 1), (Scene.rise_foam, -1)])
def test_bedding_creeps_one_way_and_slows(step, sign):
    scene = step(vacant().empty(5), 12, 10).empty(100)
    steps_mm = sign * np.diff(ranges_mm(scene, range(5, 65, 5), mover=1), axis=0)
    assert (steps_mm > 0).all()
    assert (np.diff(steps_mm, axis=0) < 0).all()
    frames = play(scene)
    before, during, after = (motion(between(frames, at_s, at_s + 4)).max() for at_s in (0, 6, 100))
    assert during > 20 * max(before, after)


def test_a_slump_is_sudden():
    def fastest_mm(slumps):
        scene = vacant().settle_bedding(5, 20, slumps=slumps).empty(100)
        return np.diff(ranges_mm(scene, np.arange(0, 100, 0.5), mover=1), axis=0).max()

    assert fastest_mm(0) < 0.25 < 1 < fastest_mm(4)


def test_an_air_mattress_lifts_the_sleeper_once_a_period():
    scene = Scene(MOTIONLESS).air_mattress(20, 5, 4).pause(120)
    chest_mm = ranges_mm(scene, np.arange(0, 120, 0.05))[:, 0]
    assert 2 <= np.ptp(chest_mm) <= 4.1
    assert chest_mm[400:] == pytest.approx(chest_mm[:-400], abs=0.07)
    assert np.mean(np.diff(chest_mm[::20]) < 0) == pytest.approx(5 / 20, abs=0.06)


def test_a_jolt_moves_what_is_on_the_bed_and_dies_away():
    scene = Scene(MOTIONLESS).move_furniture(1.4, 1.4).jolt(2, 2, after_s=5).pause(10)
    t_s = np.arange(0, 10, 0.01)
    chest_mm = ranges_mm(scene, t_s)[:, 0] - 800
    assert not chest_mm[t_s < 5].any()
    assert 0.5 < np.abs(chest_mm).max() < 2
    assert np.abs(chest_mm[t_s > 7]).max() < 0.02
    assert not np.ptp(ranges_mm(scene, t_s, mover=1), axis=0).any()


def test_a_shaking_stand_moves_every_range_alike_and_leaves_the_view():
    frames = play(vacant().shake(0.2, 4, after_s=2).empty(10))
    shaken = between(frames, 2, 3).iq[:, 0, RANGES_M > 0.45]
    strong = shaken[:, np.abs(shaken[0]) > 30]
    turned_rad = np.angle(strong / strong[0])
    assert strong.shape[1] > 5
    assert turned_rad.std(axis=0).min() > 0.15
    assert np.corrcoef(turned_rad.T).min() > 0.98
    assert likeness(room(frames, 0, 2), room(frames, 8, 10)) > 0.999


def test_a_partner_shakes_the_sleeper_and_a_cat_or_a_neighbour_hardly():
    def shaken_mm(add):
        other = Scene(Sleeper(1.3), seed=9).turn()
        return np.std(np.diff(ranges_mm(add(Scene(MOTIONLESS).pause(5), other), np.arange(0, 5, 0.05))[:, 0]))

    assert shaken_mm(Scene.partner) > 0.2
    assert shaken_mm(lambda scene, other: scene.partner(other, 0.15)) < 0.2 * shaken_mm(Scene.partner)
    assert shaken_mm(Scene.neighbour) == 0


def test_a_cat_breathes_at_its_own_pace():
    scene = vacant().partner(Scene(CAT, seed=9).breathe(40, variability=0), 0.15).empty(40)
    assert strongest_bpm(liveliest(play(scene))[1], QUIET.frame_rate_hz) == pytest.approx(26, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_knock_shows_another_room_until_the_radar_is_put_back(seed):
    scene = Scene(seed=seed).breathe(10).knock().breathe(15).put_back().breathe(15)
    frames = play(scene)
    before, away, back = (motion(between(frames, at_s, at_s + 10)).max() for at_s in (0, 15, 30))
    assert away < before / 50
    assert back == pytest.approx(before, rel=0.5)
    assert np.linalg.norm(room(frames, 15, 25)) > 30
    assert scene.sight(np.array([5.0, 20, 35])) == pytest.approx([1, 0, 1], abs=0.02)


def test_a_small_knock_moves_each_echo_within_the_beam_and_changes_the_pattern():
    scene = vacant().empty(2).knock(10).empty(6)
    ones = np.ones((1, 64))
    before, after = scene.view.of(np.array([1.0, 7]), ones, ones)[1]
    assert before == pytest.approx(1)
    # In a beam of 40°, an echo that goes from 15° off the axis to 25° keeps 0.5, and to 5° gains 1.41.
    assert 0.5 <= after.min() < 0.6
    assert 1.3 < after.max() < 1.42
    frames = play(scene)
    assert np.linalg.norm(room(frames, 6, 8) - room(frames, 0, 2)) > 0.3 * np.linalg.norm(room(frames, 0, 2))


def test_a_cover_leaves_only_the_radars_own_echo_until_it_is_taken_off():
    scene = vacant().empty(2).cover().empty(4).uncover().empty(4)
    frames = play(scene)
    before = room(frames, 0, 2)
    assert np.linalg.norm(room(frames, 4, 6)) < 0.03 * np.linalg.norm(before)
    assert room(frames, 8, 10) == pytest.approx(before, abs=1)
    own = np.abs(frames.iq[:, 0, np.abs(RANGES_M - 0.27).argmin()])
    assert own[100] == pytest.approx(own[0], rel=0.1)
    assert scene.sight(np.array([1.0, 5, 9])) == pytest.approx([1, 0, 1], abs=0.01)


def test_a_glass_adds_an_echo_and_weakens_the_sleeper():
    plain, blocked = (
        between(play(scene.breathe(12)), 2, 12) for scene in (Scene(), Scene().block(0.4, 0.4, echo=3))
    )
    glass = np.abs(RANGES_M - 0.4).argmin()
    assert np.abs(blocked.iq[0, 0, glass]) > 3 * np.abs(plain.iq[0, 0, glass])
    assert 0.1 < motion(blocked).max() / motion(plain).max() < 0.6


def test_a_door_changes_its_own_ranges_only():
    scene = vacant().empty(2).move_furniture(1.45, 1.2).empty(6)
    frames = play(scene)
    change = np.abs(room(frames, 6, 8) - room(frames, 0, 2))
    near = RANGES_M[RANGES_M > 0.45] < 1.0
    assert change[near].max() < 1 < 50 < change[~near].max()
    assert not scene.findings


def test_a_carer_in_the_way_shades_the_sleeper_for_the_visit():
    scene = Scene(Sleeper(1.1)).breathe(5).carer(20, 0.5).breathe(25)
    assert scene.sight(np.array([2.0, 15, 28])) == pytest.approx([1, 0.5, 1])
    assert scene.visits == [(5, 25)]


@pytest.mark.parametrize(
    "step", [lambda scene: scene.make_bed(10), lambda scene: scene.put_on_bed().empty(10)]
)
def test_work_on_an_empty_bed_changes_its_echo_and_leaves_it_empty(step):
    scene = step(vacant().empty(2)).empty(100)
    frames = play(scene)
    assert likeness(room(frames, 0, 1), room(frames, 108, 112)) < 0.9
    assert motion(between(frames, 2, 8)).max() > 20 * motion(between(frames, 108, 112)).max()
    assert {scene.truth(t_s).status for t_s in range(112)} == {Status.EMPTY}


def test_only_a_turn_moves_the_torso_and_only_a_turn_is_one():
    scene = Scene(MOTIONLESS).pause(2).fidget(2).pause(2).move_limb(2).pause(2).turn("side", 2).pause(2)
    fidget, limb, turn = np.diff(ranges_mm(scene, (1, 5, 9, 13)), axis=0)[:, :14] != 0
    assert (fidget.sum(), limb.sum(), limb[:7].sum()) == (0, 2, 0)
    assert turn[1:].all()
    assert scene.leave().empty(5).enter().findings == [Finding("turned", 10, 2)]


def test_a_twitch_moves_the_body_within_one_pause():
    scene = Scene(MOTIONLESS).breathe(4).pause(6).twitch(1).pause(6)
    before, during, after = ranges_mm(scene, (9, 10.5, 12))
    assert np.abs(during - before).max() > 1
    assert after == pytest.approx(before)
    assert scene.pauses == [Pause(4, 13)]


def depths_mm(scene, *starts_s, seconds=6):
    return [scene.chest_mm(np.arange(at_s, at_s + seconds, 0.05)).max() for at_s in starts_s]


def test_depth_dips_waxes_and_drifts_as_the_truth_says():
    scene = Scene().breathe(30).shallow(20, 0.4).breathe(100, to_mm=1).periodic(3, 60, pause_s=10)
    assert depths_mm(scene, 20, 40, 50, 97, 143) == pytest.approx([4, 1.6, 4, 2.5, 1.1], rel=0.25)
    assert depths_mm(scene, 172, 232, 292) == pytest.approx([6, 6, 6], rel=0.25)
    assert max(depths_mm(scene, 150, 210, 270, seconds=4)) < 1.8
    assert scene.findings == [Finding("shallow", 30, 20), Finding("periodic", 150, 180)]
    assert [pause.start_s for pause in scene.pauses] == [200, 260, 320]


def test_the_pulse_in_the_frames_is_the_true_one():
    scene = Scene(Sleeper(sway_mm=0)).pause(20).pulse(90, 10).pause(30).arrest(25)
    frames = play(scene)
    for t_s, bpm in ((20, 62), (50, 90)):
        travel_mm = liveliest(between(frames, t_s - 20, t_s))[1]
        assert strongest_bpm(travel_mm, QUIET.frame_rate_hz) == pytest.approx(bpm, abs=2)
    assert [scene.heart_bpm(t_s) for t_s in (20, 30, 50)] == pytest.approx([62, 69, 90], abs=1.5)
    assert scene.heart_bpm(72) is None
    assert vacant().empty(30).heart_bpm(25) is None


def test_the_room_leaves_the_sleepers_draws_alone():
    t_s = np.arange(0, 20, 0.1)
    plain, busy = Scene().breathe(20), Scene().knock().settle_bedding().block().jolt().breathe(20)
    assert np.array_equal(plain.chest_mm(t_s), busy.chest_mm(t_s))


def test_a_changing_view_works_with_sweeps_and_with_a_visitor_who_is_away():
    frames = play(Scene().visitor(10, after_s=30).knock(5).breathe(20, variability=0), a121_setup())
    assert strongest_bpm(liveliest(between(frames, 3, 20))[1], 20) == pytest.approx(14, abs=1.5)


def test_steps_that_make_no_sense_are_refused():
    with pytest.raises(ValueError, match="`cover` comes first"):
        Scene().uncover()
    with pytest.raises(ValueError, match="leave"):
        Scene().make_bed()
    with pytest.raises(ValueError, match="pump"):
        Scene().air_mattress(10, 10)


def test_the_night_has_a_stretch_of_everything():
    scene = named_scene("night")
    kinds = [finding.kind for finding in scene.findings]
    assert [kinds.count(kind) for kind in ("turned", "shallow", "periodic")] == [10, 8, 1]
    pulses_bpm = [bpm for t_s in range(100, 28_600, 100) if (bpm := scene.heart_bpm(t_s))]
    assert min(pulses_bpm) < 56 < 75 < max(pulses_bpm)
