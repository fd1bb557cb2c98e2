"""The pulse, findings and earlier nights through the pipeline, with a scripted tracker."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.bedside.monitor.pipeline import Pipeline
from agent.common import messages
from agent.common.messages import APNEA_LIMITS_S, Summary
from agent.common.settings import Tuning
from algorithms.observation import Finding, Pause
from tests.agent.bedside.monitor.support import Ward, clock, of_type

THREE_NIGHTS = {"version": 1, "nights": [{"since": "2029-12-30T22:00:00Z", "rate_median_bpm": 14}] * 3}


def findings(ward):
    return [message for _, message in of_type(ward.sent, messages.Finding)]


def test_the_pulse_is_in_state_only_while_it_is_seen():
    ward = Ward().breathe(heart_bpm=61.26)
    assert ward.pipeline.state().heart_bpm == 61.3
    assert ward.silence(2).pipeline.state().heart_bpm is None


def test_findings_are_numbered_dated_and_stored():
    ward = Ward().breathe(60).breathe(0.5, findings=(Finding("shallow", 40, 17.26), Finding("turned", 55)))
    shallow, turned = findings(ward)
    assert (shallow.kind, shallow.since, shallow.duration_s) == ("shallow", clock(40), 17.3)
    assert (turned.kind, turned.since, turned.duration_s) == ("turned", clock(55), None)
    assert (turned.seq, turned.id != shallow.id) == (shallow.seq + 1, True)
    night = ward.power_cut().pipeline.summary()
    assert (night.shallow_spells, night.turns) == (1, 1)


@pytest.mark.parametrize(
    ("pause_event_s", "pause_at_s", "spells"), [(5, 44, 0), (5, 36, 0), (10, 44, 1), (5, 30, 1)]
)
def test_a_spell_that_is_also_a_pause_counts_once(pause_event_s, pause_at_s, spells):
    ward = Ward(pause_event_s=pause_event_s).breathe(52).breathe(0.5, ended_pause=Pause(pause_at_s, 7))
    ward.breathe(8).breathe(0.5, findings=(Finding("shallow", 40, 14),))
    assert len(findings(ward)) == ward.pipeline.summary().shallow_spells == spells


def test_a_reset_keeps_the_usual_rate_and_a_shift_follows_its_night():
    ward = Ward(history=THREE_NIGHTS).breathe(601, 18).command("reset").power_cut().empty(1).silence(1801)
    (shift,) = findings(ward)
    _, night = of_type(ward.sent, Summary)[-1]
    assert (shift.kind, shift.since, shift.shift_bpm) == ("rate_shift", night.since, 4)
    assert (night.until is not None, night.usual_rate_bpm) == (True, 14)
    assert len(ward.power_cut().pipeline.history()["nights"]) == 4


def test_a_new_sleeper_is_answered_and_stored_and_clears_no_alarm():
    ward = Ward(history=THREE_NIGHTS).breathe().pause(21).command("new_sleeper")
    assert of_type(ward.sent, Summary)[-1].message.usual_rate_bpm is None
    assert ward.power_cut().pipeline.history()["nights"] == []
    assert ward.command("aim").pause(1).active == ["apnea"]


def test_like_any_command_it_does_nothing_if_it_names_an_alarm_that_is_not_active():
    ward = Ward(history=THREE_NIGHTS).breathe().command("new_sleeper", "an old id")
    assert ward.pipeline.summary().usual_rate_bpm == 14


def test_damaged_earlier_nights_cost_nothing_else():
    stored = Ward().breathe(60).pause(21).stored
    pipeline = Pipeline("bed", Tuning(), clock, run_id="b", stored=stored, stored_history={"version": 2})
    assert (pipeline.state().alarms, pipeline.summary().in_bed_s > 60) == (["apnea"], True)
    assert "earlier nights" in pipeline.problems[0]


STEPS = st.one_of(
    st.tuples(st.just("pause"), st.sampled_from([9.5, 10, 19.5, 20, 33, 40, 61])),
    st.tuples(st.sampled_from(["breathe", "move", "unclear", "silence"]), st.just(3)),
    st.just(("command", "reset")),
)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.lists(STEPS, min_size=3, max_size=6))
def test_pauses_over_is_what_each_limit_raises_whatever_the_settings(steps):
    def run(**tuning):
        ward = Ward(**tuning).breathe()
        for step, argument in steps:
            getattr(ward, step)(argument)
        return ward

    raised = {str(s): run(apnea_alarm_s=s).changes.count("apnea raised") for s in APNEA_LIMITS_S}
    assert run(apnea_alarm_s=25, pause_event_s=60).pipeline.summary().pauses_over == raised


def test_a_restart_in_a_pause_counts_it_once_for_each_limit():
    night = Ward().breathe().pause(25).power_cut().pause(12).pipeline.summary()
    assert night.pauses_over == {"10": 1, "20": 1, "30": 1, "40": 0, "60": 0}
