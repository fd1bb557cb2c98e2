"""Receipts and erasures, with a scripted tracker."""

import json
from datetime import UTC, datetime

from agent.bedside.monitor.stamps import Span
from agent.common.messages import Summary
from tests.agent.bedside.monitor.support import ClockedWard, Ward, clock, of_type
from tests.agent.bedside.monitor.test_findings import THREE_NIGHTS


def receipts(ward):
    return [(each.command, each.done, each.by) for each in ward.listed.receipts]


def test_each_command_has_a_receipt_that_says_who_asked_and_what_came_of_it():
    ward = ClockedWard().breathe().pause(21).command("aim", ref="a").command("reset", "old", by="Al", ref="b")
    ward.command("acknowledge", by="  Bo\n", via="button").command("acknowledge").command("test", by="C" * 99)
    assert receipts(ward) == [("reset", False, "Al"), ("acknowledge", True, "Bo"), ("test", True, "C" * 64)]
    assert ward.changes == ["apnea raised", "apnea acknowledged"]
    assert ward.alarms[-1].message.via == "button"


def test_a_repeat_is_answered_and_not_carried_out_also_after_a_restart():
    ward = ClockedWard().breathe().command("reset", by="Al", ref="a")
    first = ward.listed.receipts[0]
    for _ in range(10):
        ward.command("test")
    assert first not in ward.listed.receipts
    ward.boot().breathe().pause(21).command("reset", by="Al", ref="a")
    assert (ward.active, ward.listed.receipts[-1]) == (["apnea"], first)


def test_an_erasure_takes_the_nights_and_receipts_of_its_time_and_no_alarm():
    ward = Ward(history=THREE_NIGHTS).breathe(40).pause(21).command("acknowledge", ref="a")
    ward.command("verdict", "earlier", verdict="real").command("new_sleeper", ref="b").pause(1)
    ((_, listed),) = ward.pipeline.erase(Span(None, None))
    assert ([each.ref for each in listed.receipts], ward.active) == (["b"], ["apnea"])
    assert (ward.pipeline.summary(), ward.pipeline.history()["nights"]) == (None, [])
    assert "earlier" not in json.dumps(ward.pipeline.snapshot())


def test_an_erasure_leaves_the_nights_of_other_times():
    ward = Ward(history=THREE_NIGHTS).breathe(40)
    ward.pipeline.erase(Span(clock(-200_000), clock(-100_000)))
    assert ward.pipeline.summary().usual_rate_bpm == 14
    ward.pipeline.erase(Span(None, clock(-1)))
    assert (ward.pipeline.summary().in_bed_s > 39, ward.pipeline.history()["nights"]) == (True, [])
    ward.pipeline.erase(Span(clock(10), clock(20)))
    assert ward.pipeline.summary() is None


def test_a_night_that_an_unset_clock_dated_goes_with_any_erasure():
    ward = ClockedWard(datetime(1970, 1, 1, tzinfo=UTC)).breathe(40)
    ward.pipeline.erase(Span(clock(0), clock(10)))
    assert ward.pipeline.summary() is None


def test_a_bed_that_boots_twice_in_1970_ends_its_earlier_night_and_begins_another():
    ward = ClockedWard(datetime(1970, 1, 1, tzinfo=UTC)).breathe(40).move().empty(5)
    ward.boot(wrong_s=-ward.t_s).empty(3).breathe(5)
    ended = [night for _, night in of_type(ward.sent, Summary) if night.until]
    assert [round(night.in_bed_s, -1) for night in ended] == [40]
    assert ward.pipeline.snapshot()["night"]["open"]["in_bed_s"] < 6
