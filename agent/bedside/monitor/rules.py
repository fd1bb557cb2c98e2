"""When each alarm is due, and when it is over. `alarms` decides what comes of that."""

from __future__ import annotations

import math
from collections.abc import Iterator

from agent.bedside.monitor.alarms import Act, Step
from agent.bedside.monitor.bed import Bed
from agent.bedside.monitor.stamps import CLOCK_WAIT_S, Stamps
from agent.bedside.monitor.supply import FrameSupply
from agent.common.messages import AlarmKind, Reason
from agent.common.settings.hours import is_within
from agent.common.settings.tuning import Tuning
from algorithms.observation import Observation, Status

SIGNAL_LOST_S = 60.0
LONGEST_STEP_S = 1.0
"""Observations come twice a second. One that follows a longer silence says nothing about the silence."""
SLOWEST_BREATH_S = 15.0
"""One breath at 4 a minute, the lowest limit there is. The rest of a longer pause is `apnea`'s business."""
DOUBT_RESTARTS_S = 30.0
"""A turn hides the count for less than this. After longer, the rate that comes back is a new matter."""
MARGIN_BPM, MARGIN_SHARE = 1.0, 0.05
"""The hysteresis is the larger of these: about the error of the count."""
WELL_INSIDE_S = 5.0
JUST_INSIDE_S = 60.0
"""A rate that stays a hair inside its limit is back too, or the alarm would never end."""

_TOLD = (Status.BREATHING, Status.PAUSED, Status.MOVING)


class RateRule:
    """Adds up the time past one limit. A turn, a gap or a long pause stops the sum, and doesn't undo it."""

    def __init__(self, kind: AlarmKind) -> None:
        self.kind = kind
        self._past_s = self._doubt_s = self._inside_s = self._well_inside_s = 0.0
        self._began_s = 0.0

    def restart(self) -> None:
        self._past_s = self._doubt_s = self._inside_s = self._well_inside_s = 0.0

    def judge(self, seen: Observation, elapsed_s: float, tuning: Tuning) -> Step | None:
        step_s = min(elapsed_s, LONGEST_STEP_S)
        self._doubt(elapsed_s - step_s)
        if (seen.pause_s or 0.0) > SLOWEST_BREATH_S:
            return None
        if seen.counted_bpm is None or math.isnan(seen.counted_bpm):
            self._doubt(step_s)
            return None
        low = self.kind is AlarmKind.RATE_LOW
        limit_bpm = tuning.rate_low_bpm if low else tuning.rate_high_bpm
        inside_bpm = seen.counted_bpm - limit_bpm if low else limit_bpm - seen.counted_bpm
        if inside_bpm < 0:
            return self._past(seen.t_s, step_s, tuning)

        self._inside_s += step_s
        if inside_bpm >= max(MARGIN_BPM, MARGIN_SHARE * limit_bpm):
            self._well_inside_s += step_s
        else:
            self._well_inside_s = 0.0
        self._doubt(step_s)
        if self._well_inside_s < WELL_INSIDE_S and self._inside_s < JUST_INSIDE_S:
            return None
        self._past_s = 0.0
        # Panting that gives way to a pause has not recovered.
        return None if seen.status is Status.PAUSED else Step(self.kind, Reason.RECOVERED)

    def _past(self, t_s: float, step_s: float, tuning: Tuning) -> Step | None:
        if not self._past_s:
            self._began_s = t_s - step_s
        self._past_s += step_s
        self._doubt_s = self._inside_s = self._well_inside_s = 0.0
        due = self._past_s >= tuning.rate_alarm_delay_s
        return Step(self.kind, Act.RAISE, t_s - self._began_s) if due else None

    def _doubt(self, seconds: float) -> None:
        self._doubt_s += seconds
        if self._doubt_s > DOUBT_RESTARTS_S:
            self._past_s = 0.0


class SleeperRules:
    def __init__(self) -> None:
        self._rates = (RateRule(AlarmKind.RATE_LOW), RateRule(AlarmKind.RATE_HIGH))
        self._last_s = 0.0
        self._reset_s = -math.inf
        self._present: bool | None = True

    def reset(self, t_s: float) -> None:
        """A person has checked the bed, so everything is counted anew."""
        self._reset_s = t_s
        for rate in self._rates:
            rate.restart()

    def judge(self, seen: Observation, tuning: Tuning) -> Iterator[Step]:
        elapsed_s, self._last_s = seen.t_s - self._last_s, seen.t_s
        was_present, self._present = self._present, seen.present
        since_reset_s = seen.t_s - self._reset_s

        # The limit often falls right on a look, where a float's last digit must not put the alarm off.
        pause_s = round(min(seen.pause_s or 0.0, since_reset_s), 6)
        if seen.sign_of_life:
            yield Step(AlarmKind.APNEA, Reason(seen.sign_of_life))
        elif seen.status is Status.PAUSED and pause_s >= tuning.apnea_alarm_s:
            yield Step(AlarmKind.APNEA, Act.RAISE, pause_s)

        # Stillness or an empty bed doesn't end it: a fit may end in a pause, or on the floor.
        violent_s = min(seen.violent_s, since_reset_s)
        if 0 < tuning.movement_alarm_s <= violent_s:
            yield Step(AlarmKind.LONG_MOVEMENT, Act.RAISE, violent_s)
        elif not seen.violent_s and seen.sign_of_life == "breathing":
            yield Step(AlarmKind.LONG_MOVEMENT, Reason.RECOVERED)

        if seen.status is Status.EMPTY:
            yield Step(AlarmKind.SIGNAL_LOST, Reason.LEFT_BED if was_present else Reason.RECOVERED)
            for rate in self._rates:
                rate.restart()
                yield Step(rate.kind, Reason.LEFT_BED)
            return

        unclear_s = min(seen.unclear_s, since_reset_s)
        if unclear_s >= SIGNAL_LOST_S:
            yield Step(AlarmKind.SIGNAL_LOST, Act.RAISE, unclear_s)
        elif not seen.unclear_s and seen.status in _TOLD:
            yield Step(AlarmKind.SIGNAL_LOST, Reason.RECOVERED)
        for rate in self._rates:
            if step := rate.judge(seen, elapsed_s, tuning):
                yield step


def judge_supply(supply: FrameSupply, t_s: float) -> Step:
    if supply.faulty:
        return Step(AlarmKind.SENSOR_FAULT, Act.RAISE, t_s - supply.fault_began_s)
    return Step(AlarmKind.SENSOR_FAULT, Reason.RECOVERED)


def judge_bed(bed: Bed, stamps: Stamps, tuning: Tuning) -> Iterator[Step]:
    """What needs no observation: a bed that was left stays left while the radar is out."""
    if not tuning.movement_alarm_s:
        yield Step(AlarmKind.LONG_MOVEMENT, Reason.DISABLED)
    if bed.occupied:
        yield Step(AlarmKind.BED_EXIT, Reason.RETURNED)
    elif not tuning.bed_exit_alarm_s:
        yield Step(AlarmKind.BED_EXIT, Reason.DISABLED)
    elif (left_for_s := bed.left_for_s(stamps.t_s)) is not None:
        overdue_s = left_for_s - tuning.bed_exit_alarm_s
        if overdue_s >= 0 and _in_exit_hours(stamps, tuning.bed_exit_hours, overdue_s):
            yield Step(AlarmKind.BED_EXIT, Act.RAISE, left_for_s)


def exit_hours_problem(stamps: Stamps, tuning: Tuning) -> str | None:
    is_limited = tuning.bed_exit_alarm_s and tuning.bed_exit_hours
    if not is_limited or stamps.t_s < CLOCK_WAIT_S or stamps.clock_is_set():
        return None
    return "The clock may be wrong, so bed_exit is on at all hours. Let the device reach a time server."


def _in_exit_hours(stamps: Stamps, hours: str | None, overdue_s: float) -> bool:
    """Both now and when the alarm fell due, or getting up from a nap would raise it when the hours begin."""
    if hours is None or not stamps.clock_is_set():
        return True
    return all(is_within(hours, stamps.time(ago_s).time()) for ago_s in (0.0, overdue_s))
