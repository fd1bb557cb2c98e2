from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.bedside.monitor.night import AlarmCounts, NightLog, NightSnapshot
from agent.common.messages import AlarmKind, Summary
from algorithms.observation import Observation, Pause, Status

EVENING = datetime(2026, 1, 10, 22, tzinfo=UTC)
MINUTE, HOUR = 60, 3600


class Bed:
    """Feeds a log as the pipeline does, and keeps each summary that fell due."""

    def __init__(self, start=EVENING, snapshot=None, step_s=2.0):
        self.start, self.t_s, self.step_s, self.sent = start, 0.0, step_s, []
        self.log = NightLog(lambda t_s: self.start + timedelta(seconds=t_s), snapshot)

    def see(self, status, **fields):
        self.t_s += self.step_s
        self.log.observe(Observation(self.t_s, status, **fields), 10)
        return self._collect()

    def spend(self, seconds, status, **fields):
        for _ in range(round(seconds / self.step_s)):
            self.see(status, **fields)
        return self

    def breathe(self, seconds, rate_bpm=14.0):
        return self.spend(seconds, Status.BREATHING, rate_bpm=rate_bpm)

    def empty(self, seconds):
        return self.spend(seconds, Status.EMPTY)

    def pause(self, seconds, ends=True):
        start_s = self.t_s
        while self.t_s < start_s + seconds:
            self.see(Status.PAUSED, pause_s=self.t_s + self.step_s - start_s)
        return self.see(Status.BREATHING, ended_pause=Pause(start_s, seconds)) if ends else self

    def outage(self, seconds):
        self.t_s += seconds
        self.log.pass_time(self.t_s)
        return self._collect()

    def restarted(self, after_s):
        stored = NightSnapshot.model_validate_json(self.log.snapshot().model_dump_json())
        return Bed(self.start + timedelta(seconds=self.t_s + after_s), stored)

    def _collect(self):
        if due := self.log.take_due():
            self.sent.append(due)
        return self

    @property
    def night(self):
        return self.log.latest()


def test_a_whole_night():
    bed = Bed().empty(600).spend(600, Status.MOVING).breathe(HOUR, 12).pause(14).pause(6).breathe(HOUR, 14)
    bed.pause(30).log.alarm_raised("apnea")
    bed.empty(300).breathe(HOUR, 16).breathe(20, 31).empty(31 * MINUTE)

    night = bed.sent[-1]
    assert night == bed.night
    assert night.since == EVENING + timedelta(seconds=602)
    assert night.in_bed_s == pytest.approx(600 + 3 * HOUR + 76, abs=2)
    assert (night.until - night.since).total_seconds() == night.in_bed_s + 300
    assert night.exits == 1
    assert night.measured_share == pytest.approx(1 - 600 / night.in_bed_s, abs=0.001)
    assert (night.rate_min_bpm, night.rate_median_bpm, night.rate_max_bpm) == (12, 14, 31)
    assert (night.rate_p5_bpm, night.rate_p95_bpm) == (12, 16)
    assert (night.pauses, night.pauses_per_hour, night.longest_pause_s) == (2, 0.7, 30)
    assert night.alarm_counts == AlarmCounts(apnea=1)


def test_an_empty_bed_has_no_night():
    bed = Bed().spend(10, Status.UNKNOWN).empty(HOUR)
    bed.log.alarm_raised("sensor_fault")
    assert bed.empty(10).sent == []
    assert bed.night is None


def test_what_was_not_measured_is_null():
    night = Bed().spend(HOUR, Status.SETTLING).night
    assert night.measured_share == 0
    unknown = {key for key, value in night if value is None}
    rates = {f"rate_{each}_bpm" for each in ("median", "min", "max", "p5", "p95")}
    later = {"pauses_over", "shallow_spells", "events_per_hour", "periodic_s", "turns"}
    later |= {"longest_unturned_s", "heart_median_bpm", "usual_rate_bpm"}
    assert unknown == {"until", "pauses", "pauses_per_hour", "longest_pause_s", *rates, *later}


def test_two_minutes_give_no_hourly_figure():
    night = Bed().breathe(100).pause(20).night
    assert (night.pauses, night.pauses_per_hour) == (1, None)


def test_a_pause_counts_while_it_runs_and_only_once():
    bed = Bed().breathe(60).pause(120, ends=False)
    assert (bed.night.pauses, bed.night.longest_pause_s) == (1, 120)
    bed.see(Status.BREATHING, ended_pause=Pause(60, 119))
    assert (bed.night.pauses, bed.night.longest_pause_s) == (1, 119)


def test_a_pause_that_a_reset_cuts_off_is_kept():
    night = Bed().breathe(60).pause(50, ends=False).empty(HOUR).night
    assert (night.pauses, night.longest_pause_s) == (1, 50)


def test_the_night_ends_only_after_half_an_hour_out_of_bed():
    bed = Bed().breathe(HOUR).empty(29 * MINUTE)
    assert (bed.night.until, bed.night.exits) == (None, 1)
    bed.empty(MINUTE)
    assert (bed.night.until, bed.night.exits) == (EVENING + timedelta(hours=1), 0)


def test_making_the_bed_does_not_replace_last_night_but_a_nap_or_an_apnea_does():
    bed = Bed().breathe(HOUR).empty(HOUR)
    last_night, sent = bed.night, len(bed.sent)
    bed.spend(3 * MINUTE, Status.MOVING).empty(HOUR)
    assert (bed.night, len(bed.sent)) == (last_night, sent)
    assert bed.breathe(16 * MINUTE).sent[-1].in_bed_s == 15 * MINUTE
    bed.empty(HOUR).breathe(60).log.alarm_raised("apnea")
    assert bed.breathe(2).sent[-1].in_bed_s == 60


def test_someone_who_never_gets_up_has_a_summary_a_day():
    ended = [night for night in Bed().breathe(25 * HOUR).sent if night.until]
    assert [night.in_bed_s for night in ended] == [24 * HOUR]


def test_updates_come_at_once_then_every_five_minutes_and_on_news():
    bed = Bed().breathe(HOUR)
    assert [night.in_bed_s for night in bed.sent[:7]] == [0, 30, 60, 120, 240, 480, 780]
    assert len(bed.sent) < 20
    assert bed.pause(12).sent[-1].pauses == 1
    assert bed.empty(2).sent[-1].exits == 1


def test_an_outage_is_time_in_bed_that_was_not_measured():
    night = Bed().breathe(HOUR).outage(HOUR).breathe(2).night
    assert (night.in_bed_s, night.measured_share, night.exits) == (2 * HOUR, 0.5, 0)


def test_an_outage_that_ends_on_an_empty_bed_adds_nothing():
    night = Bed().breathe(HOUR).outage(HOUR).empty(2).night
    assert night.in_bed_s == HOUR - 2
    assert night.until == EVENING + timedelta(hours=1)


def test_a_restart_loses_nothing():
    before = Bed().breathe(HOUR, 12).pause(20).empty(60).breathe(60, 12)
    before.log.alarm_raised("apnea")
    after = before.restarted(after_s=120)
    assert after.night == before.night
    night = after.breathe(60, 18).night
    assert night.in_bed_s == before.night.in_bed_s + 180
    assert (night.since, night.exits, night.pauses, night.alarm_counts.apnea) == (before.night.since, 1, 1, 1)
    assert (night.rate_median_bpm, night.rate_max_bpm) == (12, 18)


def test_a_device_that_was_off_all_day_starts_a_new_night():
    bed = Bed().breathe(HOUR).restarted(after_s=20 * HOUR).breathe(20 * MINUTE)
    assert bed.sent[0].until == EVENING + timedelta(hours=1)
    assert bed.night.in_bed_s == pytest.approx(20 * MINUTE, abs=2)


def test_a_finished_night_outlives_a_restart():
    before = Bed().breathe(HOUR).empty(HOUR)
    assert before.restarted(after_s=HOUR).empty(60).night == before.night


def test_a_wrong_clock_changes_no_duration():
    bed = Bed().breathe(HOUR).restarted(after_s=-400 * 24 * HOUR).breathe(HOUR)
    bed.start += timedelta(days=400)
    assert bed.breathe(HOUR).night.in_bed_s == pytest.approx(3 * HOUR, abs=2)


def test_a_snapshot_of_another_version_is_refused():
    with pytest.raises(ValueError, match="version"):
        NightSnapshot.model_validate(Bed().log.snapshot().model_dump() | {"version": 2})


def test_the_snapshot_does_not_grow_with_the_night():
    bed = Bed().breathe(600).pause(12)
    early = len(bed.log.snapshot().model_dump_json())
    for _ in range(50):
        bed.breathe(300).pause(12)
    assert len(bed.log.snapshot().model_dump_json()) < early + 20


def test_every_alarm_is_counted_and_nothing_is_called_an_ahi():
    assert set(AlarmCounts.model_fields) == set(AlarmKind)
    assert "ahi" not in str(Summary.model_json_schema()).lower()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([*Status, "outage", "restart"]), st.integers(2, 2000)), max_size=8))
def test_the_figures_always_agree_with_each_other(steps):
    bed, sent = Bed(), []
    for what, seconds in steps:
        if what == "restart":
            bed = bed.restarted(seconds)
        elif what == "outage":
            bed.outage(seconds)
        else:
            bed.pause(seconds) if what is Status.PAUSED else bed.spend(seconds, what)
        sent += bed.sent
    for night in sent:
        assert 0 <= (night.measured_share or 0) <= 1
        assert night.exits >= 0
        assert night.in_bed_s <= sum(seconds + 4 for _, seconds in steps)
        assert night.until is None or (night.until - night.since).total_seconds() >= night.in_bed_s
