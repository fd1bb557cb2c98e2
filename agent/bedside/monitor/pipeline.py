"""The one step that every command and test shares: frames, settings and commands in, messages out.

It has no threads and no I/O, and every duration is sensor time. It looks at the bed at each of the tracker's
observations, and on its own beat while there are none.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from agent.bedside.monitor.aiming import Aiming
from agent.bedside.monitor.alarms import AlarmMachine
from agent.bedside.monitor.guarded_night import GuardedNight
from agent.bedside.monitor.method_rate import Libraries
from agent.bedside.monitor.night import NightLog
from agent.bedside.monitor.receipts import Receipts
from agent.bedside.monitor.reporting import BEAT_S, NOTHING_KNOWN, Reporter, Sent, rounded
from agent.bedside.monitor.rules import exit_hours_problem, judge_supply
from agent.bedside.monitor.sleeper import SleeperMonitor
from agent.bedside.monitor.snapshot import Snapshot
from agent.bedside.monitor.stamps import Clock, Span, Stamps
from agent.bedside.monitor.standby import Standby
from agent.bedside.monitor.supply import FrameSupply
from agent.common.messages import (
    Alarm,
    AlarmKind,
    Alarms,
    Alive,
    Command,
    Finding,
    FindingKind,
    Signal,
    State,
    Summary,
)
from agent.common.settings.tuning import Tuning
from agent.common.topics import AIM_S
from algorithms import Frames, Observation, Screen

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
        self._every_state = every_state
        self._on_observation = on_observation
        self._clock_step_s = clock_step_s
        stamps = self._stamps = Stamps(device, clock, run_id, snapshot.seq, is_synchronized=clock_is_set)
        self._alarms = AlarmMachine(stamps, snapshot.alarms)
        self._receipts = Receipts(stamps, snapshot.receipts)
        self._report = Reporter(stamps, self._alarms, self._receipts)
        self._report.standby = Standby(stamps, snapshot.standby, off_s) if snapshot.standby else None
        self._night = GuardedNight(clock, snapshot.night, stored_history)
        self._screen = Screen()
        self._supply = FrameSupply(faulty=AlarmKind.SENSOR_FAULT in self._alarms)
        self._sleeper = SleeperMonitor(
            stamps, self._report, self._night, snapshot, tuning, libraries or Libraries()
        )
        self.tracking = self._sleeper.tracking
        self._aiming = Aiming()
        self._aim_until_s = self._looked_s = -math.inf

    def feed(self, frames: Frames) -> list[Sent]:
        """Take the next block. Sensor time starts at 0, and must run on when the radar is reopened."""
        usable = self._screen.usable(frames)
        if len(usable):
            self._supply.expect(usable.t_s.tolist(), usable.setup.frame_rate_hz)
            for observation in self.tracking.update(
                usable, signal_lost=AlarmKind.SIGNAL_LOST in self._alarms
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
        self._sleeper.retune(tuning)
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
            self._report.send_state_if_due(self._sleeper.tuning.publish_interval_s)
        return self._report.take_sent()

    def is_meant(self, command: Command) -> bool:
        """It is no repeat, and the alarm that it is guarded by is active."""
        is_guarded = command.id is not None and command.command != "verdict"
        is_late = is_guarded and not any(alarm.id == command.id for alarm in self.active)
        return not (is_late or self._receipts.find(command))

    def erase(self, span: Span) -> list[Sent]:
        self.erasures += 1
        self._changes += 1
        self._night.use(lambda log: log.erase(span))
        self._receipts.erase(span, keep_standby=self._report.standby is not None)
        self._sleeper.traces.erase(span)
        self._report.send(self.alarms())
        return self._report.take_sent()

    def state(self) -> State:
        return self._report.state()

    def alive(self) -> Alive:
        return self._report.alive()

    def alarms(self) -> Alarms:
        """It takes a new `seq`, so it is for sending."""
        return self._report.alarms()

    def signal(self) -> Signal:
        seen = self._report.seen
        radar = None if seen is NOTHING_KNOWN else self.tracking.radar
        remaining_s = max(self._aim_until_s - self.t_s, 0.0)
        return self._aiming.signal(self.state(), seen, radar, self._sleeper.tuning, remaining_s)

    def summary(self) -> Summary | None:
        """The night that goes on, or else the last one."""
        night = self._night.use(NightLog.latest)
        return Summary(**self._stamps.envelope(), **dict(night)) if night else None

    def snapshot(self) -> dict[str, Any]:
        """For JSON."""
        standby = self._report.standby
        return Snapshot(
            seq=self._stamps.seq,
            alarms=self._alarms.active,
            bed=self._sleeper.bed.snapshot(self.t_s),
            pause_s=self._sleeper.pause.seen_s,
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
        if (standby := self._report.standby) and not standby.lasts_no_longer_than(later.standby_until):
            self._sleeper.end_standby()
        # The other alarms come back by themselves.
        for alarm in later.active:
            if alarm.kind is AlarmKind.APNEA:
                self._alarms.adopt(alarm)
                self._sleeper.tracking.expect_sleeper()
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
        return self._alarms.active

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
        method = self.tracking.method
        hours = exit_hours_problem(self._stamps, self._sleeper.tuning)
        lines = (self._restoring_problem, method.problem, method.note, self._night.problem, hours)
        return list(filter(None, lines))

    def _carry_out(self, command: Command) -> bool:
        """False if there was nothing to do."""
        if command.command == "acknowledge":
            return self._sleeper.acknowledge(command)
        if command.command == "resume":
            return self._sleeper.end_standby()
        if command.command == "reset":
            self._sleeper.reset(command)
        elif command.command == "new_sleeper":
            self._night.use(NightLog.new_sleeper)
            self._send_night()
        elif command.for_s:
            self._sleeper.begin_standby(command.for_s, command)
        return True

    def _receipt(self, command: Command, *, done: bool) -> None:
        self.commands_done += done
        if done or (command.ref and command.command != "aim"):
            self._receipts.add(command, done=done)
            self._report.send(self.alarms())

    def _beat_until(self, t_s: float) -> None:
        if self._looked_s < 0:
            self._look(0.0, None)
        while self._looked_s + BEAT_S < t_s:
            self._look(self._looked_s + BEAT_S, None)

    def _look(self, t_s: float, observation: Observation | None) -> None:
        report, sleeper = self._report, self._sleeper
        t_s = self._looked_s = self._stamps.t_s = max(t_s, self.t_s)
        self._supply.reach(t_s)
        if step_s := self._clock_step_s():
            self._follow_clock(step_s)
        if observation:
            shown = sleeper.observe(observation)
            self._aiming.observe(report.seen)
            if self._on_observation:
                self._on_observation(shown)
        elif self._supply.silent_s(t_s) > STALE_S or t_s - report.seen.t_s > OLDEST_OBSERVATION_S:
            sleeper.observe_nothing()
            self._aiming.observe(NOTHING_KNOWN)
        sleeper.pass_time(judge_supply(self._supply, t_s))
        report.send_state_if_due(sleeper.tuning.publish_interval_s, routine=self._every_state)
        report.send_alive_if_due()
        self._send_night()
        if t_s <= self._aim_until_s:
            report.send(self.signal())
        self._changes += sleeper.worth_writing()

    def _follow_clock(self, step_s: float) -> None:
        """The wall clock was set, so the times that were read from it before are wrong by that much."""
        self._changes += 1
        self._night.use(lambda log: log.clock_stepped(step_s))
        self._alarms.clock_stepped(step_s)
        if standby := self._report.standby:
            standby.clock_stepped(step_s)
        if standby or self.active:
            self._report.send(self.alarms())

    def _send_night(self) -> None:
        stamps, send = self._stamps, self._report.send
        while due := self._night.use(NightLog.take_due):
            self._changes += 1
            send(Summary(**stamps.envelope(), **dict(due.night)))
            if due.shift_bpm:
                shift = {"since": due.night.since, "duration_s": None, "shift_bpm": due.shift_bpm}
                send(Finding(kind=FindingKind.RATE_SHIFT, **stamps.numbered() | shift))
