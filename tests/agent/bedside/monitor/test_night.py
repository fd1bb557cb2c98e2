from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.bedside.monitor.history import History
from agent.bedside.monitor.night import NightLog, NightSnapshot
from agent.common.messages import AlarmCounts, AlarmKind, Summary
from algorithms.observation import Finding, Observation, Pause, Status

EVENING = datetime(2026, 1, 10, 22, tzinfo=UTC)
MINUTE, HOUR, DAY = 60, 3600, 86400


class Bed:
    """Feeds a log as the pipeline does, and keeps each summary that fell due."""

    def __init__(self, start=EVENING, snapshot=None, step_s=2.0, history=None):
        self.start, self.t_s, self.step_s, self.sent, self.shifts = start, 0.0, step_s, [], []
        self.history = history or History()
        self.log = NightLog(lambda t_s: self.start + timedelta(seconds=t_s), self.history, snapshot)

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
        return Bed(self.start + timedelta(seconds=self.t_s + after_s), stored, history=self.history)

    def set_clock(self, by_s):
        self.start += timedelta(seconds=by_s)
        self.log.clock_stepped(by_s)
        return self._collect()

    def sleep(self, *rates_bpm):
        """A short night at each rate."""
        for rate_bpm in rates_bpm:
            self.breathe(16 * MINUTE, rate_bpm).empty(31 * MINUTE)
        return self

    def find(self, kind, ago_s=0, duration_s=None):
        finding = Finding(kind, self.t_s + self.step_s - ago_s, duration_s)
        return self.see(Status.BREATHING, findings=(finding,))

    def _collect(self):
        while due := self.log.take_due():
            self.sent.append(due.night)
            self.shifts += [due.shift_bpm] if due.shift_bpm else []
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


def test_spells_turns_and_the_pulse_are_summed():
    bed = Bed().spend(HOUR, Status.BREATHING, heart_bpm=58.2).find("turned", ago_s=20)
    bed.find("shallow", 15, 15).find("shallow", 12, 12).find("periodic", 300, 290).find("view_changed")
    night = bed.pause(12).spend(HOUR - 20, Status.BREATHING).spend(600, Status.MOVING, heart_bpm=90).night
    assert (night.shallow_spells, night.periodic_s, night.turns, night.heart_median_bpm) == (2, 290, 1, 58)
    assert (night.pauses_per_hour, night.events_per_hour) == (0.5, 1.5)
    assert bed.restarted(60).night == night


def test_the_longest_time_unturned_ends_at_a_turn_or_an_exit_and_runs_through_an_outage():
    bed = Bed().breathe(HOUR).find("turned", ago_s=30)
    assert bed.night.longest_unturned_s == HOUR - 30
    assert bed.breathe(50 * MINUTE).empty(60).breathe(50 * MINUTE).night.longest_unturned_s == HOUR - 30
    assert bed.outage(20 * MINUTE).breathe(2).night.longest_unturned_s == 70 * MINUTE + 2


def test_the_usual_rate_is_the_median_of_3_to_14_earlier_nights():
    bed = Bed().sleep(12, 13, 18)
    assert bed.night.usual_rate_bpm is None
    assert bed.breathe(16 * MINUTE, 14).night.usual_rate_bpm == 13
    assert bed.empty(HOUR).night.usual_rate_bpm == 13
    assert bed.sleep(14).night.usual_rate_bpm == 13.5
    assert bed.sleep(*[11] * 9, *[15] * 8).restarted(HOUR).sleep(15).night.usual_rate_bpm == 15
    assert len(bed.history.nights) == 14


@pytest.mark.parametrize(("rate_bpm", "shifts"), [(17.1, [3]), (17, []), (11.2, []), (10, [-4.1])])
def test_a_shift_of_3_a_minute_is_told_once_the_night_has_ended(rate_bpm, shifts):
    bed = Bed().sleep(20, 14.1, 9).breathe(HOUR, rate_bpm)
    assert bed.shifts == []
    assert bed.empty(2 * HOUR).shifts == shifts


def test_a_night_that_was_hardly_measured_is_neither_a_shift_nor_usual():
    bed = Bed().sleep(14, 14, 14).spend(HOUR, Status.SETTLING).breathe(60, 25).empty(HOUR)
    assert (bed.night.rate_median_bpm, bed.shifts, len(bed.history.nights)) == (25, [], 3)


def test_a_new_sleeper_inherits_nothing():
    bed = Bed().sleep(14, 14, 14).breathe(HOUR, 20).pause(30)
    bed.log.new_sleeper()
    ended, begun = bed.breathe(2, 22).sent[-2:]
    assert (ended.until is not None, ended.pauses, ended.usual_rate_bpm) == (True, 1, None)
    assert (begun.in_bed_s, begun.usual_rate_bpm) == (0, None)
    assert bed.sleep(22, 22, 22, 22).night.usual_rate_bpm == 22
    assert bed.shifts == []


@pytest.mark.parametrize("wrong_s", [-3 * DAY, 3 * DAY, -600])
def test_a_night_that_began_before_the_clock_was_set_gets_its_true_start(wrong_s):
    bed = Bed(EVENING + timedelta(seconds=wrong_s)).breathe(HOUR).set_clock(-wrong_s)
    assert bed.sent[-1].since == EVENING + timedelta(seconds=2)
    assert bed.breathe(HOUR).empty(HOUR).night.until == EVENING + timedelta(hours=2)


def test_so_does_one_that_has_ended_by_then_but_not_one_from_an_earlier_run():
    bed = Bed(EVENING - timedelta(days=3)).sleep(14).set_clock(3 * DAY)
    assert bed.sent[-1].since == bed.history.nights[0].since == EVENING + timedelta(seconds=2)
    assert bed.restarted(0).empty(60).set_clock(DAY).night == bed.night


@pytest.mark.parametrize("outage_s", [10 * MINUTE, 3 * DAY])
@pytest.mark.parametrize("behind_s", [0, 400 * DAY], ids=["as it stopped", "long ago"])
@pytest.mark.parametrize("set_after_s", [0, 20 * MINUTE])
def test_a_clock_set_after_a_power_cut_gives_the_nights_that_a_right_clock_would(
    outage_s, behind_s, set_after_s
):
    def nights(wrong_s):
        bed = Bed().breathe(HOUR, 12).restarted(outage_s - wrong_s).outage(2).breathe(set_after_s, 16)
        bed.set_clock(wrong_s).breathe(HOUR, 16).empty(HOUR)
        return [night for night in bed.sent if night.until]

    for late, right in zip(nights(outage_s + behind_s), nights(0), strict=True):
        assert (late.since, late.rate_median_bpm) == (right.since, right.rate_median_bpm)
        assert late.in_bed_s == pytest.approx(right.in_bed_s, abs=2)
        assert abs(late.until - right.until) <= timedelta(seconds=2)


def test_a_night_that_a_fast_clock_began_before_a_restart_does_not_stay_in_the_future():
    bed = Bed(EVENING + timedelta(days=3)).breathe(HOUR).restarted(60).breathe(60).set_clock(-3 * DAY)
    assert bed.night.since == EVENING + timedelta(seconds=2)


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
