"""Standby with a scripted tracker, and then with the real one on simulated frames."""

from datetime import timedelta

import pytest

from agent.bedside.monitor.pipeline import Pipeline
from agent.common.messages import Alive, Command, State, Trace
from agent.common.settings import Tuning
from algorithms import Pause, Status
from hw.simulator import Scene, Simulation
from tests.agent.bedside.monitor.support import START, ClockedWard, changes, clock, events, of_type

DAY_S = 86400


def on_standby(for_s=600, **options):
    return ClockedWard(**options).breathe(5).command("standby", for_s=for_s, by="Ann", via="page")


def is_on(ward):
    return ward.pipeline.state().standby_until is not None


def lasts_s(ward):
    """From now on, with the radar unplugged."""
    began_s = ward.t_s
    while is_on(ward.silence(5)):
        assert ward.t_s < 2000
    return ward.t_s - began_s


def test_it_clears_every_alarm_as_a_reset_and_says_until_when_and_by_whose_word():
    ward = ClockedWard().breathe().pause(21).silence(5).command("standby", for_s=900, by="Ann", via="page")
    assert ward.changes[2:] == ["apnea cleared reset", "sensor_fault cleared reset"]
    assert (ward.alarms[-1].message.by, ward.tracker.resets) == ("Ann", 1)
    until = ward.listed.time + timedelta(seconds=900)
    assert (ward.listed.active, ward.listed.standby_until, ward.listed.standby_by) == ([], until, "Ann")
    assert ward.states[-1].message.standby_until == until, "`state` tells of it at once"
    ward.breathe(10)
    for message in (ward.states[-1].message, of_type(ward.sent, Alive)[-1].message):
        assert (message.status, message.standby_until) == ("unknown", until)


def test_nothing_is_raised_or_told_of_the_sleeper():
    ward = on_standby(bed_exit_alarm_s=1, movement_alarm_s=20, rate_alarm_delay_s=10)
    ward.sent.clear()
    ward.pause(25).breathe(12, 40, ended_pause=Pause(5, 25)).thrash(25).see(1, Status.SETTLING, unclear_s=70)
    ward.empty(5).silence(10)
    assert {message.topic.name for _, message in ward.sent} == {"state", "alive"}
    assert {(s.status, s.present, s.rate_bpm, s.pause_s) for _, s in ward.states} == {
        ("unknown", None, None, None)
    }


def test_it_ends_by_itself_and_what_is_wrong_then_is_raised():
    ward = on_standby(60).silence(59)
    assert (is_on(ward), ward.changes) == (True, [])
    assert ward.silence(2).changes == ["sensor_fault raised"]
    assert (ward.listed.standby_until, ward.states[-1].message.standby_until) == (None, None)


def test_a_second_standby_replaces_the_first():
    assert lasts_s(on_standby(600).command("standby", for_s=60)) == 60


def test_resume_ends_it_and_is_needless_without_one():
    ward = on_standby().command("resume", ref="a").command("resume", ref="b")
    assert [(each.ref, each.done) for each in ward.listed.receipts[1:]] == [("a", True), ("b", False)]
    assert ward.states[-1].message.status == "breathing"


@pytest.mark.parametrize(
    "away",
    [lambda ward: ward.move().empty(11), lambda ward: ward.move().pause(61)],
    ids=["walks out", "is lifted out unseen"],
)
def test_it_ends_once_someone_has_come_back_and_breathed_for_a_minute(away):
    ward = away(on_standby().breathe(70)).restart().move(5).breathe(59)
    assert is_on(ward)
    assert ward.breathe(2).pipeline.state().status == "breathing"


def test_a_bed_that_was_empty_from_the_start_is_watched_once_someone_lies_in_it():
    assert not is_on(ClockedWard().empty(15).command("standby", for_s=600).breathe(61))


def test_neither_a_visitor_nor_a_long_pause_nor_a_trackers_start_ends_it():
    assert is_on(on_standby().empty(11).breathe(40).empty(11).breathe(40))
    assert is_on(on_standby().pause(61, heart_bpm=60).breathe(61))
    assert is_on(on_standby().restart().empty(4).breathe(61))


@pytest.mark.parametrize("wrong_s", [0, -DAY_S, -60 * 365 * DAY_S])
def test_it_outlasts_a_restart_and_a_clock_that_is_behind_makes_it_no_longer(wrong_s):
    ward = on_standby().silence(100).restart(200, wrong_s=wrong_s)
    assert ward.pipeline.alarms().standby_by == "Ann"
    assert lasts_s(ward) == pytest.approx(300, abs=5)


@pytest.mark.parametrize("by_s", [-DAY_S, -40, 40, DAY_S])
def test_a_step_of_the_clock_moves_its_date_and_not_its_end(by_s):
    ward = on_standby().silence(100).set_clock(by_s).silence(1)
    assert (ward.listed.standby_until - ward.listed.time).total_seconds() == pytest.approx(499, abs=2)
    assert lasts_s(ward) == pytest.approx(499, abs=5)


@pytest.mark.parametrize(
    ("off_s", "wrong_s", "left_s"), [(200, 0, 300), (600, 0, 0), (200, DAY_S, 0), (200, -DAY_S, 0)]
)
def test_after_a_boot_it_goes_by_a_clock_that_can_be_right(off_s, wrong_s, left_s):
    assert lasts_s(on_standby().silence(100).boot(off_s, wrong_s=wrong_s)) == pytest.approx(left_s, abs=5)


@pytest.mark.parametrize(("off_s", "left_s"), [(200, 270), (DAY_S, 0)])
def test_a_machine_with_no_clock_battery_waits_for_the_network_to_set_it(off_s, left_s):
    ward = on_standby().silence(100).boot(off_s, wrong_s=-off_s, is_set=False).silence(30)
    assert is_on(ward)
    assert lasts_s(ward.set_clock(off_s)) == pytest.approx(left_s, abs=5)


def test_a_boot_ends_it_if_the_clock_is_never_set_or_was_not_before():
    assert lasts_s(on_standby().boot(is_set=False).restart()) == pytest.approx(120, abs=5)
    assert lasts_s(on_standby(is_set=False).boot()) == 5


def test_a_clock_that_has_lost_a_little_does_not_begin_it_anew():
    ward = on_standby(1500).silence(1210).boot(wrong_s=-1200)
    assert lasts_s(ward) <= 300


def test_a_resume_that_only_the_broker_kept_holds():
    ward = on_standby()
    stored, later = ward.stored, ward.command("resume").listed
    ward.stored = stored
    ward.restart().pipeline.adopt(later)
    assert not is_on(ward)


def test_it_is_a_gap_in_the_night():
    ward = ClockedWard().breathe(100).command("standby", for_s=600).pause(30).empty(5).breathe(25)
    night = ward.restart(60).breathe(10).command("resume").breathe(50).pipeline.summary()
    assert (night.since, night.exits, night.pauses) == (START + timedelta(seconds=0.4), 0, 0)
    assert night.in_bed_s == pytest.approx(150, abs=2)


def test_leaving_on_standby_raises_no_bed_exit_afterwards():
    ward = on_standby(bed_exit_alarm_s=5).move().empty(10).command("resume").empty(20)
    assert (ward.changes, events(ward.sent)) == ([], ["bed_entered"])


@pytest.mark.parametrize("gap_s", [0, 3])
def test_a_sleeper_who_stopped_breathing_on_standby_raises_apnea_after_it(gap_s):
    ward = on_standby().pause(30).silence(gap_s).see(5, Status.PAUSED, pause_s=35).command("resume")
    assert ward.see(19, Status.PAUSED, pause_s=60).changes == []
    assert ward.see(2, Status.PAUSED, pause_s=60).changes == ["apnea raised"]
    assert ward.tracker.resets == 0
    assert len(of_type(ward.sent, Trace)) == 1


def test_stillness_after_movement_is_neither_apnea_nor_silence_until_a_pulse_shows_a_body():
    ward = on_standby().move().pause(30).command("resume").see(61, Status.PAUSED, pause_s=90)
    assert ward.changes == ["signal_lost raised"]
    assert "apnea" in ward.see(1, Status.PAUSED, pause_s=91, heart_bpm=50).active


def test_a_bed_may_be_made_at_leisure_and_whoever_comes_later_is_watched_as_usual():
    ward = on_standby().move().command("resume").move(60).pause(30).move().empty()
    assert ward.changes == []
    assert ward.move().pause(21).changes == ["apnea raised"]


def watch(scene, commands, stored=None, **tuning):
    """`commands` are by their second."""
    pipeline, sent = Pipeline("bed", Tuning(**tuning), clock, run_id="a", stored=stored, off_s=0), []
    for number, frames in enumerate(Simulation(scene).blocks()):
        if command := commands.get(number / 2):
            sent += pipeline.command(command)
        sent += pipeline.feed(frames)
    return pipeline, sent


STANDBY, RESUME = Command(command="standby", for_s=3600), Command(command="resume")


def test_a_resident_who_comes_back_early_is_watched():
    scene = Scene().breathe(25).leave().empty(35)
    back_s = scene.enter().duration_s
    _, sent = watch(scene.breathe(85).arrest(25), {20: STANDBY}, bed_exit_alarm_s=5)
    ended_s = next(t_s for t_s, state in of_type(sent, State) if t_s > 21 and not state.standby_until)
    assert 55 <= ended_s - back_s <= 80
    assert changes(sent) == ["apnea raised"]


def test_ending_it_on_a_bed_that_was_left_raises_nothing():
    pipeline, sent = watch(Scene().breathe(25).leave().empty(80), {20: STANDBY, 45: RESUME})
    assert (changes(sent), pipeline.state().status) == ([], "empty")


@pytest.mark.parametrize("resume_s", [0, 25])
@pytest.mark.parametrize("in_bed", [False, True], ids=["empty bed", "heartbeat"])
def test_after_the_device_was_unplugged_the_radar_decides_whether_anyone_is_there(in_bed, resume_s):
    scene = Scene().pause(resume_s + 45) if in_bed else Scene(in_bed=False).empty(resume_s + 45)
    pipeline, sent = watch(scene, {resume_s: RESUME}, on_standby().stored)
    assert (changes(sent), pipeline.state().present) == (["apnea raised"] if in_bed else [], in_bed)
