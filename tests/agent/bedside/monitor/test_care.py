"""Reminders, long movement and the hours of `bed_exit`, with a scripted tracker."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from algorithms import Status
from tests.agent.bedside.monitor.support import ClockedWard

BERLIN = ZoneInfo("Europe/Berlin")


def acknowledged(**options):
    return ClockedWard(remind_s=30, **options).breathe().pause(21).command("acknowledge", by="Ann")


def reminding(ward):
    return [(alarm.kind, alarm.reminders) for alarm in ward.pipeline.active if alarm.reminding]


def test_an_acknowledged_alarm_calls_again_and_again_and_never_goes_back_to_raised():
    ward = acknowledged()
    for count in (1, 2):
        assert reminding(ward.pause(29)) == []
        assert reminding(ward.pause(40)) == [("apnea", count)]
        assert ward.listed.active == ward.pipeline.active
        (alarm,) = ward.command("acknowledge", ward.listed.active[0].id, by="Bo").listed.active
        assert (alarm.state, alarm.reminding, alarm.by) == ("acknowledged", False, "Bo")
    assert ward.breathe().changes == ["apnea raised", "apnea acknowledged", "apnea cleared breathing"]


def test_only_high_priority_reminds_and_it_needs_no_radar():
    ward = ClockedWard(remind_s=30, bed_exit_alarm_s=1).breathe().empty(3).silence(5).command("acknowledge")
    assert (reminding(ward.silence(31)), ward.active) == ([("sensor_fault", 1)], ["sensor_fault", "bed_exit"])


def test_acknowledging_twice_does_not_put_the_reminder_off():
    assert reminding(acknowledged().pause(20).command("acknowledge").pause(11))


@pytest.mark.parametrize(("off_s", "wrong_s", "after_s"), [(10, 0, 20), (600, 0, 0), (10, -86400, 0)])
def test_neither_a_restart_nor_a_wrong_clock_puts_a_reminder_off(off_s, wrong_s, after_s):
    ward = acknowledged().boot(off_s, wrong_s=wrong_s)
    assert not after_s or not reminding(ward.pause(after_s - 1))
    assert reminding(ward.pause(2)) == reminding(ward.boot().pause(1)) == [("apnea", 1)]


def test_an_alarm_keeps_its_length_when_the_clock_is_set():
    ward = acknowledged().set_clock(86400).pause(9).breathe(0.5)
    cleared = ward.alarms[-1].message
    assert (cleared.time - cleared.since).total_seconds() == pytest.approx(30.5, abs=0.6)


def test_long_movement_is_off_by_default():
    assert ClockedWard().breathe().thrash(120).changes == []


def test_long_movement_is_raised_at_its_limit_and_ends_with_calm_breathing():
    ward = ClockedWard(movement_alarm_s=40).breathe().thrash(39.5).breathe().move(50)
    assert ward.changes == []
    (alarm,) = ward.thrash(40).pipeline.active
    assert (alarm.kind, alarm.priority, (alarm.time - alarm.since).seconds) == ("long_movement", "high", 40)
    assert ward.breathe().changes[-1] == "long_movement cleared recovered"
    assert ward.pipeline.summary().alarm_counts.long_movement == 1


def test_long_movement_outlasts_stillness_a_fall_and_a_restart():
    ward = ClockedWard(movement_alarm_s=20).breathe().thrash(20).pause(5).move().empty(5).boot().empty(5)
    assert ward.changes == ["long_movement raised"]
    assert ward.set(movement_alarm_s=0).changes[-1] == "long_movement cleared disabled"


def test_after_a_reset_long_movement_is_counted_anew():
    ward = ClockedWard(movement_alarm_s=20).breathe().thrash(20).command("reset")
    assert ward.see(19, Status.MOVING, violent_s=60).active == []
    assert ward.see(2, Status.MOVING, violent_s=60).active == ["long_movement"]


def gets_up(at, hours="21:00-07:00", **options):
    return ClockedWard(at, bed_exit_alarm_s=5, bed_exit_hours=hours, **options).breathe(2).empty(8)


@pytest.mark.parametrize(
    ("utc", "is_raised"),
    [
        ("2030-01-10 19:59", False),
        ("2030-01-10 20:00", True),
        ("2030-01-10 22:59:55", True),
        ("2030-01-11 05:59", True),
        ("2030-01-11 06:00", False),
        # Summer time begins and ends in these nights.
        ("2030-03-31 00:59:55", True),
        ("2030-03-31 04:59", True),
        ("2030-03-31 05:00", False),
        ("2030-10-27 00:59:55", True),
        ("2030-10-27 05:59", True),
        ("2030-10-27 06:00", False),
    ],
)
def test_bed_exit_keeps_to_its_hours_on_the_local_clock(utc, is_raised):
    at = datetime.fromisoformat(utc).replace(tzinfo=UTC).astimezone(BERLIN)
    assert gets_up(at).active == ["bed_exit"] * is_raised


def test_the_hours_beginning_raise_nothing_and_their_end_clears_nothing():
    assert gets_up(datetime(2030, 1, 10, 20, 59, 30, tzinfo=BERLIN)).empty(40).changes == []
    assert gets_up(datetime(2030, 1, 10, 6, 59, 30, tzinfo=BERLIN)).empty(40).active == ["bed_exit"]


@pytest.mark.parametrize(("year", "is_set"), [(1970, True), (2030, False)])
def test_bed_exit_is_always_on_while_the_clock_may_be_wrong_and_health_says_so(year, is_set):
    ward = gets_up(datetime(year, 1, 10, 12, tzinfo=BERLIN), is_set=is_set)
    assert (ward.active, ward.pipeline.problems) == (["bed_exit"], [])
    assert "time server" in ward.silence(120).pipeline.problems[0]
