import numpy as np
import pytest

from algorithms import TrackerSettings
from algorithms.tracker.movers.records import Activity, Body, Chest, Trace
from algorithms.tracker.vitals.breathing import Breathing
from algorithms.tracker.vitals.effort import without_jerks
from tests.algorithms.tracker.vitals.chests import HZ, heartbeats, noise, rest, sine

USUAL = sine(48, 15, 4)
"""Its last breath ends at 48 s."""


def chest_of(trace_mm, noise_mm):
    return Chest(
        trace=Trace(trace_mm, strength=100.0, noise_mm=noise_mm, under_pulse=False),
        latest_mm=trace_mm[-HZ // 2 :],
        foreign=False,
        aliased=False,
        echo=np.exp(1j * trace_mm.repeat(2))[:, None],
        stir_mm=None,
        variance=0.0,
        refit=None,
        travels_far=False,
        change=(0.0, 0.0),
    )


def follow(*parts, heart_bpm=60, heart_mm=0.2, noise_mm=0.005, hidden=None, **settings):
    """The breath at each step, by its time. `hidden` is an activity, with its start and its end."""
    trace_mm = np.concatenate(parts)
    seconds = len(trace_mm) / HZ
    trace_mm = trace_mm + heartbeats(seconds, heart_bpm, heart_mm) + noise(seconds)
    activity, start_s, end_s = hidden or (None, np.inf, np.inf)
    breathing, seen, calm_s = Breathing(TrackerSettings(**settings)), {}, 0.0
    for t_s in np.arange(1, seconds + 0.1, 0.5).tolist():
        is_hidden = start_s < t_s <= end_s
        calm_s = t_s if is_hidden else calm_s
        usable_mm = trace_mm[round(max(calm_s, t_s - 32) * HZ) : round(t_s * HZ)]
        began_s = start_s if t_s > start_s else -np.inf
        body = Body(
            range_m=0.9,
            activity=activity if is_hidden else Activity.CALM,
            calm_s=calm_s,
            moved_from_s=began_s,
            moved_until_s=calm_s if activity is Activity.MOVING and calm_s else -np.inf,
            altered_s=began_s,
            chest=chest_of(usable_mm, noise_mm) if t_s - calm_s >= 1 else None,
        )
        seen[t_s] = breathing.update(t_s, body)
    return seen


def after(t_s, seen):
    return [breath for at_s, breath in seen.items() if at_s >= t_s]


@pytest.mark.parametrize("bpm", [7, 15, 35])
def test_steady_breathing_has_its_rate_and_no_pause(bpm):
    seen = follow(sine(60, bpm, 4))
    assert not any(breath.paused for breath in seen.values())
    assert [breath.rate.bpm for breath in after(30, seen)] == pytest.approx([bpm] * 61, rel=0.03)


def test_a_pause_is_timed_from_the_last_breath_and_told_once_when_it_ends():
    seen = follow(USUAL, rest(25), sine(20, 15, 4))
    assert (seen[56].paused, seen[56].rate) == (True, None)
    assert seen[70].pause_s == pytest.approx(22, abs=1.5)
    assert not seen[77].paused
    [pause] = [breath.ended_pause for breath in seen.values() if breath.ended_pause]
    assert (pause.start_s, pause.duration_s) == pytest.approx((48, 25), abs=1.5)


@pytest.mark.parametrize("jerk_mm", [(1.5, 2.5, 2.5), (1, 2.5, 1.5, -0.5, 1, 2.5), (-2, -3, -1, -2.5)])
def test_a_jerk_that_leaves_a_step_in_the_trace_ends_no_pause(jerk_mm):
    seen = follow(USUAL, rest(25), jerk_mm, rest(15 - len(jerk_mm) / HZ) + jerk_mm[-1])
    assert all(breath.paused for breath in after(56, seen))
    assert seen[88].pause_s == pytest.approx(40, abs=1.5)


@pytest.mark.parametrize(("bpm", "depth_mm"), [(30, 10), (45, 6)])
def test_panting_that_starts_at_once_is_no_jerk(bpm, depth_mm):
    assert not follow(USUAL, rest(25), sine(12, bpm, depth_mm))[75].paused


def test_a_breath_whose_samples_repeat_at_a_low_frame_rate_is_no_jerk():
    trace_mm = (np.concatenate((rest(18), sine(2, 15, 5))) + noise(20))[::2].repeat(2)
    assert without_jerks(trace_mm) == pytest.approx(trace_mm)


def test_a_slow_knocking_heart_is_no_row_of_jerks_that_hides_the_first_breaths():
    seen = follow(USUAL, rest(25), sine(20, 15, 4), heart_bpm=45, heart_mm=0.6)
    assert (seen[72].paused, seen[77].paused) == (True, False)


def test_deep_breaths_count_between_disturbances_that_leave_the_filter_no_time_to_fill():
    trace_mm, breathing = sine(90, 15, 4), Breathing(TrackerSettings())
    for t_s in np.arange(1, 90, 0.5).tolist():
        calm_s = 0.0 if t_s < 48 else t_s - t_s % 4.5
        usable_mm = trace_mm[round(max(calm_s, t_s - 32) * HZ) : round(t_s * HZ)]
        activity = Activity.DISTURBED if calm_s == t_s else Activity.CALM
        chest = chest_of(usable_mm, 0.005) if t_s - calm_s >= 1 else None
        assert not breathing.update(t_s, Body(0.9, activity, calm_s, -np.inf, -np.inf, chest=chest)).paused


@pytest.mark.parametrize("heart_bpm", [42, 60, 110])
def test_a_strong_heartbeat_never_ends_a_pause(heart_bpm):
    seen = follow(USUAL, rest(70), heart_bpm=heart_bpm, heart_mm=0.5)
    assert all(breath.paused and not breath.breathed and not breath.rate for breath in after(58, seen))


@pytest.mark.parametrize(("share", "paused"), [(1 / 3, False), (0.08, True)])
@pytest.mark.parametrize("depth_mm", [2, 8])
def test_a_pause_is_judged_against_this_sleepers_own_depth(depth_mm, share, paused):
    seen = follow(sine(100, 15, depth_mm), sine(28, 15, share * depth_mm), heart_mm=0.1)
    assert {breath.paused for breath in after(110, seen)} == {paused}


@pytest.mark.parametrize(("sensitivity", "paused"), [(1, False), (2, True)])
def test_a_higher_sensitivity_takes_deeper_motion_for_a_pause(sensitivity, paused):
    assert follow(USUAL, sine(24, 15, 0.9), pause_sensitivity=sensitivity)[72].paused == paused


@pytest.mark.parametrize(
    ("motion_mm", "ends"),
    [
        pytest.param(sine(4, 15, 3), True, id="one deep breath"),
        pytest.param(sine(4, 15, 1.2), False, id="one weak effort"),
        pytest.param(sine(16, 15, 1.2), True, id="weak breaths that go on"),
        pytest.param(np.sin(np.arange(30) * 1.5) * 2 * np.exp(-np.arange(30) / 7), False, id="ringing"),
    ],
)
def test_what_ends_a_pause(motion_mm, ends):
    seen = follow(USUAL, rest(15), motion_mm, rest(8))
    assert any(breath.breathed for breath in after(58, seen)) == ends


@pytest.mark.parametrize(
    ("activity", "from_s"), [(Activity.DISTURBED, 48), (Activity.MOVING, 62), (Activity.GAP, 62)]
)
def test_movement_and_a_gap_restart_the_count_and_a_disturbance_does_not(activity, from_s):
    last = follow(USUAL, rest(32), hidden=(activity, 60, 62))[80]
    assert (last.paused, last.pause_s) == (True, pytest.approx(80 - from_s, abs=1.5))


def test_losing_sight_never_ends_a_pause():
    seen = follow(USUAL, rest(72), hidden=(Activity.DISPLACED, 60, 120))
    assert all(
        breath.paused and breath.unseen_pause and not breath.breathed and not breath.ended_pause
        for breath in after(60.5, seen)
    )
    assert seen[120].pause_s == pytest.approx(72, abs=1.5)


def test_losing_sight_of_someone_who_breathes_makes_no_pause_of_the_time_unseen():
    seen = follow(sine(100, 15, 4), hidden=(Activity.DISPLACED, 48, 80))
    assert not any(breath.unseen_pause or breath.ended_pause for breath in seen.values())


@pytest.mark.parametrize(("noise_mm", "too_noisy"), [(0.02, False), (1.0, True)])
def test_stillness_proves_nothing_where_a_breath_could_hide_in_the_noise(noise_mm, too_noisy):
    assert follow(USUAL, rest(20), noise_mm=noise_mm)[68].too_noisy == too_noisy


def test_the_signal_is_the_breaths_depth_over_the_noise():
    assert follow(sine(80, 15, 4), noise_mm=0.04)[80].signal_db == pytest.approx(40, abs=0.5)


def test_gasps_are_counted_though_they_have_no_rate():
    last = follow(USUAL, *[rest(11), sine(4, 15, 4)] * 4, rest(10))[118]
    assert (last.rate, last.counted_bpm) == (None, pytest.approx(4, abs=1))
