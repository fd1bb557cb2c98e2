from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.common.messages import Alarms
from algorithms import Status
from tests.agent.bedside.monitor.support import SETUP, Ward, changes, clock, events, of_type


def test_apnea_is_raised_at_its_limit_and_dated_from_the_last_breath():
    ward = Ward().breathe(10).pause(19.5).breathe(10)
    assert ward.changes == []
    ward.pause(25).command("acknowledge").command("acknowledge")
    assert ward.active == ["apnea"]
    assert ward.breathe().changes == ["apnea raised", "apnea acknowledged", "apnea cleared breathing"]
    t_s, raised = ward.alarms[0]
    assert (t_s, raised.priority) == (pytest.approx(59.4), "high")
    assert {(alarm.id, alarm.since) for _, alarm in ward.alarms} == {(raised.id, clock(t_s - 20))}


@pytest.mark.parametrize(("limit_s", "before_s", "after_s"), [(20, 19.5, 10), (60, 55, 10), (20, 9, 20)])
def test_a_power_cut_costs_a_running_pause_10_s_at_most(limit_s, before_s, after_s):
    ward = Ward(apnea_alarm_s=limit_s).breathe().pause(before_s).power_cut().pause(after_s - 0.5)
    assert ward.changes == []
    assert ward.see(0.5, Status.PAUSED, pause_s=after_s).changes == ["apnea raised"]
    assert ward.pipeline.state().pause_s == limit_s


def test_power_cuts_that_keep_coming_hide_no_apnea():
    ward = Ward(apnea_alarm_s=30).breathe()
    for _ in range(3):
        ward.unclear(2).pause(12).power_cut()
    assert ward.changes == ["apnea raised"]


@pytest.mark.parametrize("end", [Ward.breathe, Ward.move, lambda ward: ward.command("reset")])
def test_a_pause_that_has_ended_is_not_added_to_the_next(end):
    assert end(Ward().breathe().pause(15)).power_cut().pause(19.5).changes == []
    assert end(Ward().breathe().pause(15).power_cut()).power_cut().pause(19.5).changes == []


def test_a_rounding_error_does_not_put_the_alarm_off():
    assert Ward().breathe(30).see(0.5, Status.PAUSED, pause_s=32.05 - 12.05).changes == ["apnea raised"]


def test_a_lower_limit_takes_the_running_pause():
    ward = Ward().breathe().pause(12).set(apnea_alarm_s=10).see(0.5, Status.PAUSED, pause_s=12.5)
    assert ward.changes == ["apnea raised"]


def test_reset_clears_what_is_about_the_sleeper_and_the_pause_is_counted_anew():
    ward = Ward().breathe().pause(21).silence(5).command("reset")
    assert (ward.active, ward.tracker.resets) == (["sensor_fault"], 1)
    assert "apnea" not in ward.see(19, Status.PAUSED, pause_s=50).active
    assert ward.see(2, Status.PAUSED, pause_s=50).active == ["apnea"]
    assert len({alarm.id for _, alarm in ward.alarms if alarm.kind == "apnea"}) == 2


def test_a_reset_before_the_radar_is_up_reaches_the_tracker():
    ward = Ward().breathe().pause(21).power_cut().command("reset").silence(8).pause(15)
    assert (ward.tracker.sleeper_m, ward.tracker.resets) == (0.8, 1)


def test_a_reset_while_the_radar_watches_reaches_the_tracker_once():
    assert Ward().breathe().pause(21).command("reset").pause(15).tracker.resets == 1


def test_an_adopted_apnea_holds_and_ends_under_its_own_id():
    earlier = Ward().breathe().pause(21).breathe().pause(21)
    first, cleared, second = (alarm for _, alarm in earlier.alarms)
    ward = Ward().empty()
    ward.pipeline.adopt(earlier.pipeline.alarms().model_copy(update={"active": [cleared, second, first]}))
    for _ in range(
        2
    ):  # Each new tracker is told of the sleeper, and so never takes stillness for an empty bed.
        assert (ward.pause(5).active, ward.tracker.sleeper_m is not None) == (["apnea"], True)
        ward.power_cut()
    assert [(alarm.id, alarm.reason) for _, alarm in ward.breathe().alarms] == [(second.id, "breathing")]


def test_every_reset_is_answered():
    ward = Ward().breathe()
    assert [each.message.active for each in of_type(ward.command("reset").sent, Alarms)] == [[]]


def test_a_command_with_an_id_acts_only_while_that_alarm_is_active():
    ward = Ward().breathe().pause(21).breathe().pause(21).silence(5)
    old, _, apnea, fault = (alarm for _, alarm in ward.alarms)
    ward.sent.clear()
    assert ward.command("reset", old.id).command("acknowledge", old.id).sent == []
    assert ward.command("acknowledge", fault.id).changes == ["sensor_fault acknowledged"]
    assert ward.command("reset", apnea.id).changes[1:] == ["apnea cleared reset"]


@pytest.mark.parametrize(
    ("kind", "past", "edge", "back"), [("rate_low", 7, 8.5, 10), ("rate_high", 27, 24.5, 22)]
)
def test_a_rate_alarm_has_a_delay_and_hysteresis(kind, past, edge, back):
    ward = Ward().breathe(59, past).breathe(6, back).breathe(59, past)
    assert ward.changes == []
    ward.breathe(2, past).breathe(20, edge).breathe(2, past).breathe(2, back).breathe(2, past)
    assert ward.changes == [f"{kind} raised"]
    assert ward.breathe(6, back).changes[1:] == [f"{kind} cleared recovered"]
    assert ward.breathe(61, past).breathe(61, edge).changes[3:] == [f"{kind} cleared recovered"]


def test_a_turn_neither_restarts_the_delay_nor_clears_the_alarm():
    ward = Ward().breathe(40, 30).move(15).breathe(21, 30)
    assert ward.move(45).changes == ["rate_high raised"]
    assert ward.empty().changes[1:] == ["rate_high cleared left_bed"]
    assert Ward().breathe(40, 30).move(35).breathe(21, 30).changes == []


def test_one_long_pause_is_no_low_rate_but_a_run_of_them_is():
    assert changes(Ward().breathe().pause(90, counted_bpm=2).breathe(20, 5).sent, "rate_low") == []
    ward = Ward(apnea_alarm_s=60)
    for _ in range(4):
        ward.breathe(3, rate_bpm=None, counted_bpm=2).pause(27, counted_bpm=2)
    assert ward.changes == ["rate_low raised"]


def test_panting_that_stops_has_not_recovered():
    assert Ward().breathe(61, 30).pause(14, counted_bpm=15).changes == ["rate_high raised"]


def test_bed_exit():
    assert Ward().breathe().move().empty(60).changes == []
    assert Ward(bed_exit_alarm_s=10).empty(20).move().empty(20).changes == []
    ward = Ward(bed_exit_alarm_s=10).breathe().move().empty(9.5)
    assert ward.changes == []
    assert ward.empty(1.5).move(5).empty().changes == ["bed_exit raised"]
    assert ward.breathe().changes[1:] == ["bed_exit cleared returned"]
    assert ward.empty(11).set(bed_exit_alarm_s=0).changes[3:] == ["bed_exit cleared disabled"]
    assert ward.set(bed_exit_alarm_s=10).command("reset").empty(20).changes[5:] == ["bed_exit cleared reset"]
    assert events(ward.sent) == ["bed_entered", "bed_left"] * 2


def test_a_bed_found_empty_on_reset_raises_no_exit_alarm():
    ward = Ward(bed_exit_alarm_s=10).breathe().pause(21).command("reset").empty(20)
    assert (ward.active, events(ward.sent)) == ([], ["bed_entered", "bed_left"])


def test_the_exit_timer_runs_on_through_a_power_cut_and_a_fault():
    ward = Ward(bed_exit_alarm_s=100).breathe().empty(65).power_cut().silence(35)
    assert "bed_exit" not in ward.active
    assert "bed_exit" in ward.silence(8).active  # The timer is stored once a minute.


def test_signal_lost_holds_through_a_restart_until_something_can_be_told():
    ward = Ward().breathe().unclear(59.5).breathe().unclear(60)
    assert ward.power_cut().see(1, Status.SETTLING).unclear(5).changes == ["signal_lost raised"]
    assert ward.pause(1).changes[1:] == ["signal_lost cleared recovered"]


@pytest.mark.parametrize("working_s", [0, 10])
def test_sensor_fault_comes_within_5_s_even_if_there_never_was_a_radar(working_s):
    ward = Ward().breathe(working_s).silence(60)
    assert ward.changes == ["sensor_fault raised"]
    assert 2.5 < ward.alarms[0].t_s - working_s <= 4.5
    assert (ward.pipeline.frame_rate_hz, ward.pipeline.signal_db) == (None, None)
    assert ward.breathe(5).changes[1:] == ["sensor_fault cleared recovered"]
    assert ward.pipeline.frame_rate_hz == 10


def test_a_short_gap_is_no_fault_and_is_counted():
    ward = Ward().breathe(10).silence(1).breathe(10).silence(2).breathe(10)
    assert (ward.changes, ward.pipeline.lost_frames) == ([], 30)


def test_a_trickle_of_frames_is_one_fault():
    ward = Ward().breathe(10)
    for _ in range(30):
        ward.silence(1.5).breathe(0.5)
    assert ward.changes == ["sensor_fault raised"]


def test_a_gap_that_restarts_the_count_of_a_pause_is_a_fault_dated_from_its_start():
    ward = Ward().breathe(10).silence(2.3).breathe(4)
    assert ward.changes == ["sensor_fault raised", "sensor_fault cleared recovered"]
    assert ward.alarms[0].message.since == clock(9.9)


def test_frames_that_were_only_held_up_for_as_long_are_no_fault():
    ward = Ward().breathe(10).silence(2.8)
    ward.t_s -= 2.8
    assert ward.breathe(10).changes == []


def test_a_radar_that_comes_and_goes_does_not_flap():
    ward = Ward().breathe(10)
    for _ in range(10):
        ward.silence(5).breathe(5)
    assert ward.changes == ["sensor_fault raised", "sensor_fault cleared recovered", "sensor_fault raised"]
    assert ward.breathe(5).active == []


def test_a_stored_fault_ends_only_when_frames_come():
    ward = Ward().silence(10).power_cut().silence(10)
    assert ward.changes == ["sensor_fault raised"]
    assert ward.breathe(5).changes[1:] == ["sensor_fault cleared recovered"]


def test_a_step_of_the_wall_clock_changes_no_duration():
    def story(ward):
        ward.breathe(70, 5).pause(25).move().empty(20).silence(6)
        return [(t_s, alarm.kind, alarm.state) for t_s, alarm in ward.alarms]

    def jumping(t_s):
        return clock(t_s) + timedelta(days=400 * (-1) ** int(t_s // 7))

    assert story(Ward(jumping, bed_exit_alarm_s=10)) == story(Ward(bed_exit_alarm_s=10))
    assert len(story(Ward(bed_exit_alarm_s=10))) == 6


def other_radar(ward):
    ward.setup = replace(SETUP, resolution_m=ward.setup.resolution_m + 0.01)


NO_SIGN_OF_LIFE = [
    lambda ward: ward.pause(11),
    lambda ward: ward.empty(3),
    lambda ward: ward.see(2, Status.UNKNOWN),
    lambda ward: ward.see(1, Status.SETTLING, unclear_s=70),
    lambda ward: ward.see(11, Status.BREATHING, counted_bpm=30),
    lambda ward: ward.silence(1),
    lambda ward: ward.silence(20),
    lambda ward: ward.set(apnea_alarm_s=60, bed_exit_alarm_s=0),
    lambda ward: ward.set(apnea_alarm_s=10, bed_exit_alarm_s=1, preset="infant", zone_min_m=1.2),
    lambda ward: ward.command("acknowledge"),
    lambda ward: ward.command("reset", "an old id"),
    Ward.power_cut,
    other_radar,
]
ANYTHING = [
    *NO_SIGN_OF_LIFE,
    Ward.breathe,
    Ward.move,
    lambda ward: ward.breathe(11, 5),
    lambda ward: ward.command("reset"),
]
quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@quick
@given(
    st.lists(st.sampled_from(NO_SIGN_OF_LIFE), min_size=3, max_size=12),
    st.sampled_from(["breathing", "movement", "reset"]),
)
def test_nothing_but_breathing_movement_or_reset_clears_apnea(actions, ending):
    ward = Ward(apnea_alarm_s=10).breathe().pause(10)
    for action in actions:
        action(ward)
        assert "apnea" in ward.active
    {"breathing": ward.breathe, "movement": ward.move, "reset": lambda: ward.command("reset")}[ending]()
    assert changes(ward.sent, "apnea")[-1] == f"apnea cleared {ending}"
    assert len({alarm.id for _, alarm in ward.alarms if alarm.kind == "apnea"}) == 1


@quick
@given(st.lists(st.sampled_from(ANYTHING), min_size=8, max_size=25))
def test_a_receiver_that_follows_the_messages_always_knows_what_is_active(actions):
    ward = Ward(apnea_alarm_s=10, rate_alarm_delay_s=10, bed_exit_alarm_s=2)
    for action in actions:
        action(ward)
    active, stories = {}, {}
    for _, message in ward.sent:
        match message.topic.name:
            case "alarm":
                stories.setdefault(message.id, []).append(message.state)
                assert (message.reason is not None) == (message.state == "cleared")
                assert (active.pop(message.kind, None) is None) == (message.state == "raised")
                if message.state != "cleared":
                    active[message.kind] = message
            case "alarms":
                assert {a.kind: a.seq for a in message.active} == {kind: a.seq for kind, a in active.items()}
            case "state" | "alive":
                assert set(message.alarms) == set(active)
    assert set(ward.active) == set(active)
    lives = ("raised", "raised acknowledged", "raised cleared", "raised acknowledged cleared")
    assert all(" ".join(story) in lives for story in stories.values())
    seqs = [message.seq for _, message in ward.sent if hasattr(message, "seq")]
    assert seqs == sorted(set(seqs))
