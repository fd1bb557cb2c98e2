"""The one step that every command and test shares: frames, settings and commands in, messages out.

It has no threads and no I/O, and every duration is sensor time. It looks at the bed at each of the tracker's
observations, and on its own beat while there are none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from agent.bedside.monitor.aiming import Aiming
from agent.bedside.monitor.alarms import Act, AlarmBoard, Step
from agent.bedside.monitor.bed import Bed
from agent.bedside.monitor.guarded_night import GuardedNight
from agent.bedside.monitor.happenings import Happenings
from agent.bedside.monitor.method_rate import Libraries
from agent.bedside.monitor.night import NightLog
from agent.bedside.monitor.pause import RunningPause
from agent.bedside.monitor.receipts import Receipts
from agent.bedside.monitor.reporting import BEAT_S, NOTHING_KNOWN, Reporter, Sent, rounded
from agent.bedside.monitor.rules import SleeperRules, judge_bed, judge_supply
from agent.bedside.monitor.snapshot import Snapshot
from agent.bedside.monitor.stamps import Clock, Span, Stamps
from agent.bedside.monitor.standby import Standby, StillnessCheck
from agent.bedside.monitor.supply import FrameSupply
from agent.bedside.monitor.traces import Traces
from agent.bedside.monitor.tracking import Tracking
from agent.common.messages import (
    Alarm,
    AlarmKind,
    Alarms,
    AlarmState,
    Alive,
    Command,
    Event,
    EventKind,
    Finding,
    FindingKind,
    Reason,
    Signal,
    State,
    Summary,
)
from agent.common.settings.tuning import Tuning
from agent.common.topics import AIM_S
from algorithms import Frames, Observation, Screen, Status

__all__ = ["Pipeline", "Sent"]

STALE_S = 1.25
"""With no usable frame for this long, nothing is known. A block that is merely late must not cause that."""
OLDEST_OBSERVATION_S = 2.0
"""Nor is anything known when frames come and the tracker says nothing."""


class Pipeline:
    def __init__(
        self,
        device: str,
        tuning: Tuning,
        clock: Clock,
        *,
        run_id: str,
        stored: object = None,
        stored_history: object = None,
        off_s: float | None = None,
        clock_step_s: Callable[[], float] = lambda: 0.0,
        clock_is_set: Callable[[], bool] = lambda: True,
        libraries: Libraries | None = None,
        every_state: bool = False,
        on_observation: Callable[[Observation], None] | None = None,
    ) -> None:
        """`stored` is an earlier `snapshot`, and `stored_history` an earlier `history`.

        `off_s` has passed since then, where that is known without the wall clock.
        `clock_step_s` says by how much `clock` was set since it was last asked.
        `every_state` sends `state` at every look, twice a second.
        """
        self.commands_done = 0
        self._changes = 0
        self._restoring_problem = None
        try:
            snapshot = Snapshot() if stored is None else Snapshot.model_validate(stored)
        except ValidationError:
            snapshot = Snapshot()
            self._restoring_problem = "The stored alarms are damaged or from a later version; check the bed."
        self.erasures = snapshot.erasures
        self._tuning = tuning
        self._every_state = every_state
        self._on_observation = on_observation
        self._clock_step_s = clock_step_s
        stamps = self._stamps = Stamps(device, clock, run_id, snapshot.seq, is_synchronized=clock_is_set)
        self._board = AlarmBoard(stamps, snapshot.alarms)
        self._receipts = Receipts(stamps, snapshot.receipts)
        self._report = Reporter(stamps, self._board, self._receipts)
        self._report.standby = Standby(stamps, snapshot.standby, off_s) if snapshot.standby else None
        self._bed = Bed(snapshot.bed)
        self._pause = RunningPause(snapshot.pause_s)
        self._night = GuardedNight(clock, snapshot.night, stored_history)
        self._screen = Screen()
        self._supply = FrameSupply(faulty=AlarmKind.SENSOR_FAULT in self._board)
        self._tracking = Tracking(tuning, self._bed, libraries or Libraries())
        self._rules = SleeperRules()
        self._happenings = Happenings()
        self._stillness = StillnessCheck()
        self._traces = Traces(stamps)
        self._aiming = Aiming()
        self._aim_until_s = self._looked_s = -math.inf

    def feed(self, frames: Frames) -> list[Sent]:
        """Take the next block. Sensor time starts at 0, and must run on when the radar is reopened."""
        usable = self._screen.usable(frames)
        if len(usable):
            self._supply.expect(usable.t_s.tolist(), usable.setup.frame_rate_hz)
            for observation in self._tracking.update(
                usable, signal_lost=AlarmKind.SIGNAL_LOST in self._board
            ):
                self._beat_until(observation.t_s)
                self._look(observation.t_s, observation)
        return self.advance(float(frames.t_s[-1])) if len(frames) else []

    def advance(self, t_s: float) -> list[Sent]:
        """Sensor time has come to `t_s` with no more frames. Late ones, from before then, may follow."""
        if math.isfinite(t_s):
            self._beat_until(t_s)
        return self._report.take_sent()

    def retune(self, tuning: Tuning) -> list[Sent]:
        self._tracking.retune(tuning)
        self._tuning = tuning
        self._take(judge_bed(self._bed, self._stamps, tuning))
        self._report.send_state_if_due(tuning.publish_interval_s)
        return self._report.take_sent()

    def command(self, command: Command) -> list[Sent]:
        """`commands_done` rises if it was carried out. The caller does `test`, `verdict` and `erase`."""
        if receipt := self._receipts.find(command):
            self._receipts.list_again(receipt)
            self._report.send(self.alarms())
        elif not self.is_meant(command):
            self._receipt(command, done=False)
        elif command.command == "aim":
            self._aim_until_s = self.t_s + AIM_S
        else:
            self._receipt(command, done=self._carry_out(command))
            self._report.send_state_if_due(self._tuning.publish_interval_s)
        return self._report.take_sent()

    def is_meant(self, command: Command) -> bool:
        """It is no repeat, and the alarm that it is guarded by is active."""
        is_guarded = command.id is not None and command.command != "verdict"
        is_late = is_guarded and not any(alarm.id == command.id for alarm in self.active)
        return not (is_late or self._receipts.find(command))

    def erase(self, span: Span) -> None:
        self.erasures += 1
        self._changes += 1
        self._night.use(lambda log: log.erase(span))
        if span.holds(self._stamps.time()):
            self._traces.erase()

    def state(self) -> State:
        return self._report.state()

    def alive(self) -> Alive:
        return self._report.alive()

    def alarms(self) -> Alarms:
        """It takes a new `seq`, so it is for sending."""
        return self._report.alarms()

    def signal(self) -> Signal:
        seen = self._report.seen
        radar = None if seen is NOTHING_KNOWN else self._tracking.radar
        remaining_s = max(self._aim_until_s - self.t_s, 0.0)
        return self._aiming.signal(self.state(), seen, radar, self._tuning, remaining_s)

    def summary(self) -> Summary | None:
        """The night that goes on, or else the last one."""
        night = self._night.use(NightLog.latest)
        return Summary(**self._stamps.envelope(), **dict(night)) if night else None

    def snapshot(self) -> dict[str, Any]:
        """For JSON."""
        standby = self._report.standby
        return Snapshot(
            seq=self._stamps.seq,
            alarms=self._board.active,
            bed=self._bed.snapshot(self.t_s),
            pause_s=self._pause.seen_s,
            night=self._night.use(lambda log: log.snapshot().model_dump(mode="json")),
            standby=standby.snapshot() if standby else None,
            receipts=list(self._receipts.kept),
            erasures=self.erasures,
        ).model_dump(mode="json", by_alias=True)

    def history(self) -> dict[str, Any]:
        """The earlier nights, for JSON. They are stored whenever a `snapshot` is."""
        return self._night.history.model_dump(mode="json")

    def adopt(self, later: Alarms) -> None:
        """Take over what an earlier run told after it last stored. Nothing is sent."""
        if later.standby_until is None:
            self._report.standby = None
        # The other alarms come back by themselves. A motionless sleeper looks like an empty bed.
        for alarm in later.active:
            if alarm.kind is AlarmKind.APNEA:
                self._board.adopt(alarm)
        self._changes += 1

    def lift_seq(self, floor: int) -> None:
        """Go on above `floor`, for when the stored counter may be lost or old."""
        self._stamps.seq = max(self._stamps.seq, floor)

    @property
    def revision(self) -> int:
        """Rises whenever a new `snapshot` must be stored, and not for routine state."""
        return self._stamps.seq + self._changes

    @property
    def active(self) -> list[Alarm]:
        return self._board.active

    @property
    def seq(self) -> int:
        return self._stamps.seq

    @property
    def t_s(self) -> float:
        return self._stamps.t_s

    @property
    def clock_is_set(self) -> bool:
        return self._stamps.clock_is_set()

    @property
    def signal_db(self) -> float | None:
        return rounded(self._report.seen.signal_db, 1)

    @property
    def frame_rate_hz(self) -> float | None:
        return rounded(self._supply.frame_rate_hz, 1)

    @property
    def lost_frames(self) -> int:
        return self._supply.lost_frames

    @property
    def problems(self) -> list[str]:
        method = self._tracking.method
        return list(filter(None, (self._restoring_problem, method.problem, method.note, self._night.problem)))

    def _carry_out(self, command: Command) -> bool:
        """False if there was nothing to do."""
        if command.command == "acknowledge":
            named = [alarm.kind for alarm in self.active if command.id in (None, alarm.id)]
            return bool(self._change_alarms((Step(kind, Act.ACKNOWLEDGE) for kind in named), command))
        if command.command == "reset":
            self._reset_bed()
            self._change_alarms((Step(kind, Reason.RESET) for kind in AlarmKind), command)
        elif command.command == "new_sleeper":
            self._night.use(NightLog.new_sleeper)
            self._send_night()
        elif command.for_s:
            if self._change_alarms((Step(kind, Act.STANDBY) for kind in AlarmKind), command):
                self._reset_bed()
            before = self._report.standby
            standby = self._report.standby = Standby.begin(
                self._stamps, command.for_s, command.by, command.via
            )
            standby.was_empty = bool(before and before.was_empty)
        elif command.command == "resume":
            return self._end_standby()
        return True

    def _receipt(self, command: Command, *, done: bool) -> None:
        self.commands_done += done
        if done or (command.ref and command.command != "aim"):
            self._receipts.add(command, done=done)
            self._report.send(self.alarms())

    def _reset_bed(self) -> None:
        self._tracking.reset(self.t_s)
        self._count_anew()

    def _count_anew(self) -> None:
        self._rules.reset(self.t_s)
        self._night.use(NightLog.alarms_reset)
        self._pause.end()
        self._bed.check()

    def _end_standby(self) -> bool:
        if not self._report.standby:
            return False
        self._report.standby = None
        self._happenings.watched_from_s = self.t_s
        self._stillness.begin()
        self._count_anew()
        return True

    def _beat_until(self, t_s: float) -> None:
        if self._looked_s < 0:
            self._look(0.0, None)
        while self._looked_s + BEAT_S < t_s:
            self._look(self._looked_s + BEAT_S, None)

    def _look(self, t_s: float, observation: Observation | None) -> None:
        report, tuning = self._report, self._tuning
        t_s = self._looked_s = self._stamps.t_s = max(t_s, self.t_s)
        self._supply.reach(t_s)
        if step_s := self._clock_step_s():
            self._changes += 1
            self._night.use(lambda log: log.clock_stepped(step_s))
        if observation:
            self._observe(observation)
        elif self._supply.silent_s(t_s) > STALE_S or t_s - report.seen.t_s > OLDEST_OBSERVATION_S:
            report.seen = NOTHING_KNOWN
            self._aiming.observe(NOTHING_KNOWN)
            self._tracking.note_blindness()
            self._stillness.note_blindness()
            self._night.use(lambda log: log.pass_time(t_s))
        if report.standby:
            self._stand_by(report.standby, step_s)
        self._take([judge_supply(self._supply, t_s), *judge_bed(self._bed, self._stamps, tuning)])
        if self._board.remind(tuning.remind_s):
            report.send(self.alarms())
        report.send_state_if_due(tuning.publish_interval_s, routine=self._every_state)
        report.send_alive_if_due()
        self._send_night()
        for trace in self._traces.finished():
            report.send(trace)
        if t_s <= self._aim_until_s:
            report.send(self.signal())
        self._changes += self._bed.worth_writing(t_s, tuning) + self._pause.worth_writing(
            tuning.apnea_alarm_s
        )

    def _stand_by(self, standby: Standby, clock_step_s: float) -> None:
        self._night.use(lambda log: log.pass_standby(self.t_s))
        standby.clock_stepped(clock_step_s)
        if (standby.is_over() and self._end_standby()) or clock_step_s:
            self._report.send(self.alarms())

    def _observe(self, seen: Observation) -> None:
        if seen.status is Status.EMPTY and AlarmKind.APNEA in self._board and not seen.sign_of_life:
            # Nobody leaves a bed without moving. The tracker has lost the sleeper, who is still there.
            seen = Observation(seen.t_s, Status.UNKNOWN)
        if self._stillness.is_due(seen):
            self._reset_bed()
        seen, pause = self._happenings.select(self._pause.follow(seen), self._tuning.pause_event_s)
        self._report.seen = seen
        self._aiming.observe(seen)
        was_occupied, bed_event = self._bed.occupied, self._bed.observe(seen, self.t_s)
        if standby := self._report.standby:
            was_empty = standby.was_empty
            standby.observe(seen)
            self._changes += (was_empty, was_occupied) != (standby.was_empty, self._bed.occupied)
            seen = Observation(seen.t_s, Status.UNKNOWN)
        else:
            self._traces.observe(seen)
            passer_by = seen.status is Status.MOVING and not self._bed.occupied
            of_bed = replace(seen, status=Status.EMPTY) if passer_by else seen
            self._night.use(lambda log: log.observe(of_bed, self._tuning.pause_event_s))
            self._take(self._rules.judge(seen, self._tuning))
            if pause:
                self._report.send_happening(Event, EventKind.PAUSE, pause.start_s, pause.duration_s)
            for found in seen.findings:
                self._report.send_happening(Finding, found.kind, found.start_s, found.duration_s)
            if bed_event:
                self._report.send_happening(Event, bed_event, self.t_s)
        self._tracking.note_observation(self.t_s)
        if self._on_observation:
            self._on_observation(seen)

    def _take(self, steps: Iterable[Step]) -> None:
        """The steps that the rules propose."""
        if not self._report.standby and (changes := self._change_alarms(steps)):
            self._report.send(self.alarms())
            for alarm in changes:
                if alarm.state is AlarmState.RAISED and alarm.kind is not AlarmKind.SENSOR_FAULT:
                    self._report.send(self._traces.begin(alarm.id))

    def _change_alarms(self, steps: Iterable[Step], command: Command | None = None) -> list[Alarm]:
        changes = [change for step in steps if (change := self._board.take(step, command))]
        for alarm, is_new_state in changes:
            if is_new_state:
                self._report.send(alarm)
            if alarm.state is AlarmState.RAISED:
                self._night.use(lambda log: log.alarm_raised(alarm.kind.value))  # noqa: B023 (called at once)
        return [change.alarm for change in changes]

    def _send_night(self) -> None:
        stamps, send = self._stamps, self._report.send
        while due := self._night.use(NightLog.take_due):
            self._changes += 1
            send(Summary(**stamps.envelope(), **dict(due.night)))
            if due.shift_bpm:
                shift = {"since": due.night.since, "duration_s": None, "shift_bpm": due.shift_bpm}
                send(Finding(kind=FindingKind.RATE_SHIFT, **stamps.numbered() | shift))
