"""The judge passes the messages of a perfect bed, and names each way of spoiling them."""

from datetime import timedelta
from functools import cache

import numpy as np
import pytest

from agent.bedside.monitor.pipeline import Sent
from agent.common.messages import Alarm, AlarmKind, Finding, FindingKind, State
from algorithms import Status
from hw.simulator import Scene
from tests.algorithms.tracker.judging_messages import START, judge_messages
from tests.algorithms.tracker.lived_in import LIVED_IN


@cache
def scene():
    """A pause from 60 s to 100 s, a turn at 120 s, a cover from 150 s to 240 s, and an exit at 300 s."""
    start = Scene().breathe(60).pause(40).breathe(20).turn().breathe(25)
    return start.cover().breathe(90).uncover().breathe(60).leave().empty(60)


def messages(apnea=((80, 103),), lost=((200, 250),), turned=(121,), odd_states=None, played=None):
    played = played or scene()
    alarms = [(AlarmKind.APNEA, span) for span in apnea] + [(AlarmKind.SIGNAL_LOST, span) for span in lost]
    sent = [
        Sent(t_s, Alarm.model_construct(kind=kind, state=state))
        for kind, span in alarms
        for t_s, state in zip(span, ("raised", "cleared"), strict=False)
    ]
    for kind, t_s in [(FindingKind.VIEW_CHANGED, 151)] + [(FindingKind.TURNED, t_s) for t_s in turned]:
        since = START + timedelta(seconds=t_s)
        sent.append(Sent(t_s + 20, Finding.model_construct(kind=kind, since=since, duration_s=None)))
    for t_s in range(1, int(played.duration_s), 2):
        truth, seen = played.truth(t_s), played.sight(np.array([t_s]))[0] > 0.5
        values = {
            "present": truth.status is not Status.EMPTY,
            "rate_bpm": truth.rate_bpm if seen else None,
            "heart_bpm": played.heart_bpm(t_s) if seen else None,
            "alarms": [kind for kind, span in alarms if span[0] <= t_s < span[-1]],
        }
        sent.append(Sent(t_s, State.model_construct(**values | (odd_states or {}).get(t_s, {}))))
    return sorted(sent, key=lambda each: each.t_s)


def kinds(verdict):
    return {fault.split(" at ")[0] for fault in verdict.faults}


def test_a_perfect_bed_has_no_fault():
    verdict = judge_messages(scene(), messages())
    assert verdict.faults == []
    assert verdict.alarm_delays_s == [20]
    assert (verdict.counts["losses of sight"], verdict.counts["true turned"]) == (1, 1)


@pytest.mark.parametrize(
    ("spoiled", "fault"),
    [
        ({"apnea": ()}, "missed alarm"),
        ({"apnea": ((85, 103),)}, "late alarm"),
        ({"apnea": ((76, 103),)}, "early alarm"),
        ({"apnea": ((80, 90),)}, "dropped alarm"),
        ({"apnea": ((80, 119),)}, "stuck alarm"),
        ({"apnea": ((80, 103), (170, 243))}, "false alarm"),
        ({"lost": ()}, "loss of sight not told"),
        ({"lost": ((220, 250),)}, "loss of sight not told"),
        ({"lost": ((200, 220),)}, "dropped alarm"),
        ({"lost": ((200, 295),)}, "stuck alarm"),
        ({"lost": ((10, 20), (200, 250))}, "needless signal_lost"),
        ({"turned": ()}, "missed turned"),
        ({"turned": (121, 123)}, "false turned"),
        ({"odd_states": {351: {"present": True}}}, "ghost"),
        ({"odd_states": {91: {"present": False}}}, "sleeper lost"),
        ({"odd_states": {41: {"rate_bpm": 28}}}, "wild rate"),
        ({"odd_states": {91: {"rate_bpm": 14}}}, "invented rate"),
        ({"odd_states": {191: {"rate_bpm": 14}}}, "invented rate"),
        ({"odd_states": {41: {"heart_bpm": 90}}}, "wild pulse"),
        ({"odd_states": {351: {"heart_bpm": 62}}}, "invented pulse"),
    ],
)
def test_each_fault_is_named(spoiled, fault):
    assert kinds(judge_messages(scene(), messages(**spoiled))) == {fault}


def test_signal_lost_never_stands_in_for_apnea():
    sent = messages(apnea=(), lost=((90, 105), (200, 250)))
    assert kinds(judge_messages(scene(), sent, ambiguous=True)) == {"missed alarm"}
    assert kinds(judge_messages(scene(), sent)) == {"missed alarm", "needless signal_lost"}


@pytest.mark.parametrize(
    ("hide", "again", "faults"),
    [
        (Scene.cover, True, set()),
        (Scene.cover, False, {"loss of sight not told"}),
        (Scene.knock, True, {"needless signal_lost"}),
        (Scene.knock, False, set()),
    ],
)
def test_a_reset_accepts_a_new_view_and_no_cover(hide, again, faults):
    played = hide(Scene(in_bed=False).empty(150)).empty(160)
    sent = messages((), ((200, 230), (280,))[: 1 + again], (), played=played)
    assert kinds(judge_messages(played, sent, resets_s=(230,))) == faults


def test_every_lived_in_case_is_short_and_differs_by_seed():
    for name, case in LIVED_IN.items():
        first, second = case.scene(1), case.scene(2)
        t_s = np.array([1.0])
        assert first.duration_s < 500, name
        assert not np.array_equal(first.reflectors(t_s, t_s)[0][0], second.reflectors(t_s, t_s)[0][0]), name
