"""From the tracker's observations to alarms, events, traces and the night, unless the bed is on standby."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from agent.bedside.monitor.alarms import Act, Step
from agent.bedside.monitor.bed import Bed
from agent.bedside.monitor.event_filter import EventFilter
from agent.bedside.monitor.guarded_night import GuardedNight
from agent.bedside.monitor.method_rate import Libraries
from agent.bedside.monitor.night import NightLog
from agent.bedside.monitor.pause import RunningPause
from agent.bedside.monitor.reporting import NOTHING_KNOWN, Reporter
from agent.bedside.monitor.rules import SleeperRules, judge_bed
from agent.bedside.monitor.snapshot import Snapshot
from agent.bedside.monitor.stamps import Stamps
from agent.bedside.monitor.standby import Standby, StillnessCheck
from agent.bedside.monitor.traces import Traces
from agent.bedside.monitor.tracking import Tracking
from agent.common.messages import Alarm, AlarmKind, AlarmState, Command, Event, EventKind, Finding, Reason
from agent.common.settings.tuning import Tuning
from algorithms import Observation, Status


class SleeperMonitor:
    def __init__(
        self,
        stamps: Stamps,
        report: Reporter,
        night: GuardedNight,
        stored: Snapshot,
        tuning: Tuning,
        libraries: Libraries,
    ) -> None:
        self.tuning = tuning
        self.bed = Bed(stored.bed)
        self.pause = RunningPause(stored.pause_s)
        self.tracking = Tracking(tuning, self.bed, libraries)
        self.traces = Traces(stamps)
        self._stamps = stamps
        self._report = report
        self._alarms = report.machine
        self._night = night
        self._rules = SleeperRules()
        self._events = EventFilter()
        self._stillness = StillnessCheck()
        self._has_changed = False
        if AlarmKind.APNEA in self._alarms:
            self.tracking.expect_sleeper()

    def observe(self, seen: Observation) -> Observation:
        """Returns what is made known of it."""
        report, t_s = self._report, self._stamps.t_s
        if self._stillness.needs_reset(seen):
            self._check_bed()
        seen = self.pause.follow(self._stillness.unless_in_doubt(seen))
        seen, pause = self._events.select(seen, self.tuning.pause_event_s)
        report.seen = seen
        bed_event = self.bed.observe(seen, t_s)
        if standby := report.standby:
            standby.observe(seen)
            self._has_changed |= bed_event is not None
            return Observation(seen.t_s, Status.UNKNOWN)
        self.traces.observe(seen)
        passer_by = seen.status is Status.MOVING and not self.bed.occupied
        of_bed = replace(seen, status=Status.EMPTY) if passer_by else seen
        self._night.use(lambda log: log.observe(of_bed, self.tuning.pause_event_s))
        self._propose(self._rules.judge(seen, self.tuning))
        if pause:
            report.send_occurrence(Event, EventKind.PAUSE, pause.start_s, pause.duration_s)
        for found in seen.findings:
            report.send_occurrence(Finding, found.kind, found.start_s, found.duration_s)
        if bed_event:
            report.send_occurrence(Event, bed_event, t_s)
        return seen

    def observe_nothing(self) -> None:
        self._report.seen = NOTHING_KNOWN
        self._night.use(lambda log: log.pass_time(self._stamps.t_s))

    def pass_time(self, supply: Step) -> None:
        """At each look, for what needs no observation. `supply` is the step for `sensor_fault`."""
        report = self._report
        if standby := report.standby:
            self._night.use(lambda log: log.pass_standby(self._stamps.t_s))
            if standby.is_over() and self.end_standby():
                report.send(report.alarms())
        self._propose([supply, *judge_bed(self.bed, self._stamps, self.tuning)])
        if self._alarms.remind(self.tuning.remind_s):
            report.send(report.alarms())
        for trace in self.traces.finished():
            report.send(trace)

    def retune(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.tracking.retune(tuning)
        self._propose(judge_bed(self.bed, self._stamps, tuning))

    def acknowledge(self, command: Command) -> bool:
        """False if nothing that it names was calling."""
        named = [alarm.kind for alarm in self._alarms.active if command.id in (None, alarm.id)]
        return bool(self._change_alarms((Step(kind, Act.ACKNOWLEDGE) for kind in named), command))

    def reset(self, command: Command) -> None:
        self._check_bed()
        self._change_alarms((Step(kind, Reason.RESET) for kind in AlarmKind), command)

    def begin_standby(self, for_s: float, command: Command) -> None:
        if self._change_alarms((Step(kind, Act.STANDBY) for kind in AlarmKind), command):
            self._check_bed()
        self._stillness.end()
        self._report.standby = Standby.begin(self._stamps, for_s, command, self._report.seen)

    def end_standby(self) -> bool:
        """False if there was none."""
        if not self._report.standby:
            return False
        self._report.standby = None
        if (seen := self._report.seen).status is Status.PAUSED:  # It may be about to be doubted.
            self._report.seen = Observation(seen.t_s, Status.UNKNOWN)
        self._events.watched_from_s = self._stamps.t_s
        self._stillness.begin()
        self._count_anew()
        return True

    def worth_writing(self) -> bool:
        """Whether the stored copy is too far off. Saying so counts as having written it."""
        has_changed, self._has_changed = self._has_changed, False
        if standby := self._report.standby:
            has_changed |= standby.worth_writing()
        has_changed |= self.bed.worth_writing(self._stamps.t_s, self.tuning)
        return self.pause.worth_writing(self.tuning.apnea_alarm_s) or has_changed

    def _check_bed(self) -> None:
        self.tracking.reset(self._stamps.t_s)
        self._stillness.end()
        self._count_anew()

    def _count_anew(self) -> None:
        self._rules.reset(self._stamps.t_s)
        self._night.use(NightLog.alarms_reset)
        self.pause.end()
        self.bed.check()

    def _propose(self, steps: Iterable[Step]) -> None:
        """The rules' steps, which a standby overrides."""
        report = self._report
        if not report.standby and (changes := self._change_alarms(steps)):
            report.send(report.alarms())
            for alarm in changes:
                if alarm.state is AlarmState.RAISED and alarm.kind is not AlarmKind.SENSOR_FAULT:
                    report.send(self.traces.begin(alarm.id))

    def _change_alarms(self, steps: Iterable[Step], command: Command | None = None) -> list[Alarm]:
        changes = [change for step in steps if (change := self._alarms.take(step, command))]
        for alarm, is_new_state in changes:
            if is_new_state:
                self._report.send(alarm)
            if alarm.state is AlarmState.RAISED:
                self._night.use(lambda log: log.alarm_raised(alarm.kind.value))  # noqa: B023 (called at once)
        return [change.alarm for change in changes]
