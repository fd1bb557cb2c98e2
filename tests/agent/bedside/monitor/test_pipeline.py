"""Cadence, storing and failures, with a scripted tracker; then the real tracker on simulated frames."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from agent.bedside.monitor.night import NightLog
from agent.bedside.monitor.pipeline import Pipeline
from agent.bedside.monitor.replay import replay
from agent.common.messages import Alive, Command, Event, State, Summary
from agent.common.settings import Tuning
from algorithms import Pause, Status
from algorithms.methods import Estimator
from hw.simulator import Scene, Simulation, a121_setup
from tests.agent.bedside.monitor.support import SETUP, Ward, changes, clock, events, of_type


@pytest.mark.parametrize("interval_s", [1, 5, 300])
def test_state_keeps_its_interval_and_alive_its_own(interval_s):
    ward = Ward(publish_interval_s=interval_s).breathe(60)
    assert len([t_s for t_s, _ in ward.states if t_s >= 1]) == 59 // interval_s
    alive_s = [t_s for t_s, _ in of_type(ward.silence(45).sent, Alive)]
    assert alive_s == pytest.approx(range(0, 101, 10), abs=0.75)


def test_state_goes_out_at_once_when_presence_or_alarms_change():
    ward = Ward(publish_interval_s=300).empty(2).breathe(2).pause(21).command("reset").silence(2)
    told = [(state.present, state.alarms) for _, state in ward.states]
    assert told == [(None, []), (False, []), (True, []), (True, ["apnea"]), (True, []), (None, [])]


def test_a_shorter_interval_takes_effect_at_once():
    ward = Ward(publish_interval_s=300).breathe(20)
    ward.sent.clear()
    assert len(ward.set(publish_interval_s=1).breathe(2).states) == 3


def test_no_value_outlives_the_frames():
    state = Ward().breathe(5).silence(2).pipeline.state()
    assert state.status == "unknown"
    assert [state.present, state.rate_bpm, state.confidence, state.distance_m, state.pause_s] == [None] * 5


def test_frames_that_come_late_never_turn_time_back():
    ward = Ward().breathe(5).silence(2)
    ward.t_s -= 2
    times_s = [t_s for t_s, _ in ward.breathe(6).sent]
    assert times_s == sorted(times_s)
    assert (ward.changes, ward.pipeline.lost_frames, ward.pipeline.state().status) == ([], 0, "breathing")


def test_only_a_pause_of_the_set_length_is_an_event():
    ward = (
        Ward().breathe(30).breathe(0.5, ended_pause=Pause(19, 9.9)).breathe(0.5, ended_pause=Pause(16, 13.52))
    )
    _, pause = of_type(ward.sent, Event)[-1]
    assert events(ward.sent) == ["bed_entered", "pause"]
    assert (pause.since, pause.duration_s) == (clock(16), 13.5)


def test_routine_state_is_not_stored():
    ward = Ward().breathe(320)
    ward.writes = 0
    for at_m in (0.75, 0.85) * 10:
        ward.breathe(5, at_m=at_m)
    assert ward.writes <= 1  # The night's figures, every five minutes.


def test_the_sleeper_and_the_night_outlast_a_power_cut():
    ward = Ward().breathe(5).breathe(65, at_m=1.2).power_cut().breathe(5)
    assert ward.tracker.sleeper_m == 1.2
    assert events(ward.sent) == ["bed_entered"]
    assert ward.pipeline.summary().in_bed_s > 60
    assert ward.move().empty().power_cut().empty().tracker.sleeper_m is None


def test_a_radar_with_another_range_takes_up_the_sleeper_where_it_can():
    ward = Ward().breathe(5, at_m=1.4)
    ward.setup = replace(SETUP, ranges_m=(0.3, 0.5, 0.7, 0.9))
    assert ward.pause(1).tracker.sleeper_m == 0.9


def test_version_1_of_the_stored_form_is_read():
    alarm = {
        "schema": 1,
        "device": "old name",
        "time": "2030-01-01T00:00:20.000Z",
        "seq": 7,
        "id": "a-7",
        "kind": "apnea",
        "priority": "high",
        "state": "acknowledged",
        "since": "2030-01-01T00:00:00.000Z",
        "reason": None,
    }
    bed = {"occupied": True, "sleeper_m": 0.8, "left_for_s": None}
    stored = {"version": 1, "seq": 8, "alarms": [alarm], "bed": bed, "pause_s": 30, "night": None}
    pipeline = Pipeline("bed", Tuning(), clock, run_id="b", stored=stored)
    added = {"device": "bed", "by": None, "via": None, "reminding": False, "reminders": 0}
    rewritten = {"alarms": [alarm | added], "bed": bed | {"out_of_sight": False}}
    rewritten |= {"standby": None, "receipts": [], "erasures": 0}
    assert pipeline.snapshot() | {"night": None} == stored | rewritten
    assert (pipeline.alarms().seq, pipeline.problems) == (9, [])
    pipeline.lift_seq(100)
    pipeline.lift_seq(50)
    assert pipeline.alarms().seq == 101


@pytest.mark.parametrize("stored", ["text", {"version": 2}, {"alarms": [{"kind": "apnea"}]}])
def test_a_damaged_store_is_named(stored):
    assert "check the bed" in Pipeline("bed", Tuning(), clock, run_id="b", stored=stored).problems[0]


def test_a_damaged_night_costs_no_alarm():
    ward = Ward().breathe().pause(21)
    ward.stored["night"] = {"version": 99}
    assert ward.power_cut().pause(1).active == ["apnea"]
    assert "night" in ward.pipeline.problems[0]


@pytest.mark.parametrize(
    ("broken", "part"),
    [
        (Estimator, "update"),
        *((NightLog, part) for part in ("observe", "alarm_raised", "take_due", "snapshot")),
    ],
)
def test_a_failure_in_a_method_or_the_night_stops_no_alarm(monkeypatch, broken, part):
    monkeypatch.setattr(broken, part, lambda *_: 1 / 0)
    ward = Ward(method="a111-sleep").breathe(2)
    assert ward.pipeline.state().rate_bpm is None
    assert ward.pause(21).breathe().changes == ["apnea raised", "apnea cleared breathing"]
    assert any("ZeroDivisionError" in problem for problem in ward.pipeline.problems)


def test_a_number_that_is_not_finite_is_null():
    ward = Ward().breathe(1, float("nan"), at_m=float("nan"), confidence=float("nan"))
    assert '"rate_bpm":null,"confidence":null,"distance_m":null' in ward.pipeline.state().to_json()


def new_pipeline(stored=None, **tuning):
    return Pipeline("bed", Tuning(**tuning), clock, run_id="a", stored=stored, every_state=True)


@cache
def troubled_night():
    scene = Scene().breathe(40).pause(27).breathe(30)
    scene.drop_frames(6).breathe(16).freeze_frames(6).breathe(22).saturate(6).breathe(22)
    return list(Simulation(scene).blocks())


@cache
def arrest(setup=None):
    return list(Simulation(Scene().breathe(40).arrest(60), setup).blocks())


def lines(blocks, **tuning):
    return [(t_s, message.to_json()) for t_s, message in replay(new_pipeline(**tuning), blocks)]


def test_a_night_with_an_apnea_and_every_kind_of_bad_frame():
    sent = list(replay(new_pipeline(), troubled_night()))
    fault = ["sensor_fault raised", "sensor_fault cleared recovered"]
    assert changes(sent) == ["apnea raised", "apnea cleared breathing", *fault * 3]
    assert events(sent) == ["bed_entered", "pause"]
    states = of_type(sent, State)
    assert max(later.t_s - earlier.t_s for earlier, later in pairwise(states)) <= 1
    for start_s in (97, 113, 135):
        assert {state.status for t_s, state in states if start_s + 2 < t_s < start_s + 6} == {"unknown"}
    assert isinstance(sent[-1].message, Summary)


@pytest.mark.parametrize("method", ["tracker", "a111-sleep"])
def test_no_message_depends_on_later_frames_or_on_the_size_of_the_blocks(method):
    blocks = troubled_night()[:250]
    pipeline, sent = new_pipeline(method=method), []
    for frames in (block[start : start + 3] for block in blocks for start in range(0, len(block), 3)):
        for t_s, message in pipeline.feed(frames):
            sent.append((t_s, message.to_json()))
    assert sent == lines(blocks, method=method)[:-1]
    for cut in (121, 193, 219):
        part = lines([*blocks[:cut], blocks[cut][:4]], method=method)[:-1]
        assert part == sent[: len(part)]
        assert sent[len(part)][0] >= blocks[cut].t_s[3]


def test_a_method_gives_the_rate_and_the_tracker_keeps_the_alarms():
    blocks = troubled_night()[:190]
    own, other = (list(replay(new_pipeline(method=name), blocks)) for name in ("tracker", "a121-breathing"))
    assert changes(other) == changes(own) == ["apnea raised", "apnea cleared breathing"]
    rated = [state for t_s, state in of_type(other, State) if 35 < t_s < 40]
    assert all(state.rate_bpm == pytest.approx(14, abs=1.5) and state.confidence is None for state in rated)
    assert {state.rate_bpm for _, state in of_type(other, State) if state.status is Status.PAUSED} == {None}


def test_new_settings_lose_neither_the_sleeper_nor_the_running_pause():
    pipeline = new_pipeline()
    sent = list(replay(pipeline, arrest()[:100]))
    sent += pipeline.retune(
        Tuning(preset="seated", method="a111-sleep", zone_max_m=1.3, pause_sensitivity=1.2)
    )
    sent += replay(pipeline, arrest()[100:130])
    assert changes(sent) == ["apnea raised"]
    assert all(state.present for t_s, state in of_type(sent, State) if t_s > 20)


@pytest.mark.parametrize("stop_s", [45, 65])
def test_a_restart_over_a_motionless_person_ends_in_an_alarm(stop_s):
    before = new_pipeline()
    sent = list(replay(before, arrest()[: 2 * stop_s]))
    later = (replace(frames, t_s=frames.t_s - stop_s) for frames in arrest()[2 * stop_s :])
    after = list(replay(new_pipeline(before.snapshot()), later))
    assert changes(sent + after) == ["apnea raised"]
    assert events(after) == []
    assert False not in {state.present for _, state in of_type(after, State)}


@pytest.mark.parametrize("reset_block", [0, 4])
@pytest.mark.parametrize("in_bed", [False, True], ids=["empty bed", "heartbeat"])
def test_a_reset_straight_after_a_restart_is_judged_by_what_the_radar_then_sees(in_bed, reset_block):
    blocks = list(Simulation(Scene().pause(30) if in_bed else Scene(in_bed=False).empty(30)).blocks())
    pipeline = new_pipeline({"bed": {"occupied": True, "sleeper_m": 0.8}})
    sent = list(replay(pipeline, blocks[:reset_block])) + pipeline.command(Command(command="reset"))
    sent += replay(pipeline, blocks[reset_block:])
    assert (changes(sent), pipeline.state().present) == (["apnea raised"] if in_bed else [], in_bed)


def test_a_radar_that_comes_back_with_another_set_up_over_a_motionless_person_ends_in_an_alarm():
    blocks = arrest()[:90] + arrest(a121_setup(frame_rate_hz=10, end_m=1.2))[92:]
    sent = list(replay(new_pipeline(), blocks))
    assert changes(sent) == ["apnea raised"]
    assert events(sent) == ["bed_entered"]


@pytest.mark.parametrize(("lost_frames", "counted_anew"), [(39, False), (41, True), (55, True)])
def test_no_gap_restarts_the_count_of_a_pause_in_silence(lost_frames, counted_anew):
    last_s = arrest()[105].t_s[-1]
    blocks = (
        frames[(frames.t_s <= last_s) | (frames.t_s > last_s + (lost_frames + 0.5) / 20)]
        for frames in arrest()[:130]
    )
    fault = ["sensor_fault raised", "sensor_fault cleared recovered"]
    assert changes(list(replay(new_pipeline(), blocks))) == (fault if counted_anew else ["apnea raised"])


def test_a_new_set_up_over_someone_who_breathes_raises_nothing():
    blocks = arrest()[:50] + arrest(a121_setup(frame_rate_hz=10, end_m=1.2))[50:80]
    assert changes(list(replay(new_pipeline(), blocks))) == []


def test_a_radar_that_sends_only_zeros_is_a_fault_and_no_empty_bed():
    sent = list(replay(new_pipeline(), (replace(f, iq=np.zeros_like(f.iq)) for f in arrest()[:20])))
    assert changes(sent) == ["sensor_fault raised"]
    assert {state.status for _, state in of_type(sent, State)} == {"unknown"}
