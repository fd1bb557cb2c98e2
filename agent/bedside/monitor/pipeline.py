"""The one step that every command and test shares: frames, settings and commands in, messages out.

It has no threads and no I/O, and every duration is sensor time. It looks at the bed at each of the tracker's
observations, and on its own beat while there are none.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import ValidationError

from agent.bedside.monitor.alarms import Act, AlarmBoard, Step
from agent.bedside.monitor.bed import Bed
from agent.bedside.monitor.check import EarlyCheck
from agent.bedside.monitor.night import NightLog
from agent.bedside.monitor.optional import GuardedNight, MethodRate
from agent.bedside.monitor.pause import RunningPause
from agent.bedside.monitor.rules import SleeperRules, judge_exit, judge_supply
from agent.bedside.monitor.snapshot import Snapshot
from agent.bedside.monitor.stamps import Clock, Stamps
from agent.bedside.monitor.supply import FrameSupply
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
    Message,
    NightFigures,
    Reason,
    State,
    Summary,
)
from agent.common.settings.tuning import Tuning
from agent.common.topics import ALIVE_INTERVAL_S
from algorithms import Frames, Observation, RadarSetup, Screen, Status, Tracker

BEAT_S = 0.75
"""The longest time without a look: more than lies between two observations, and less than a second."""
STALE_S = 1.25
"""With no usable frame for this long, nothing is known. A block that is merely late must not cause that."""
OLDEST_OBSERVATION_S = 2.0
"""Nor is anything known when frames come and the tracker says nothing."""

_NOTHING_KNOWN = Observation(0.0, Status.UNKNOWN)


class Sent(NamedTuple):
    t_s: float
    message: Message


class Pipeline:
    def __init__(
        self,
        device: str,
        tuning: Tuning,
        clock: Clock,
        *,
        run_id: str,
        stored: object = None,
        every_state: bool = False,
        on_observation: Callable[[Observation], None] | None = None,
    ) -> None:
        """`stored` is an earlier `snapshot`. `every_state` sends `state` at every look, twice a second."""
        self.revision = 0
        """Rises whenever a new `snapshot` must be stored, and not for routine state."""
        self._restoring_problem = None
        try:
            snapshot = Snapshot() if stored is None else Snapshot.model_validate(stored)
        except ValidationError:
            snapshot = Snapshot()
            self._restoring_problem = "The stored alarms are damaged or from a later version; check the bed."
        self._tuning = tuning
        self._every_state = every_state
        self._on_observation = on_observation
        self._stamps = Stamps(device, clock, run_id, snapshot.seq)
        self._board = AlarmBoard(self._stamps, snapshot.alarms)
        self._bed = Bed(snapshot.bed)
        self._pause = RunningPause(snapshot.pause_s)
        self._night = GuardedNight(clock, snapshot.night)
        self._rules = SleeperRules()
        self._screen = Screen()
        self._supply = FrameSupply(faulty=AlarmKind.SENSOR_FAULT in self._board)
        self._method = MethodRate(tuning)
        self._tracker: Tracker | None = None
        self._setup: RadarSetup | None = None
        self._early_check = EarlyCheck()
        self._seen = _NOTHING_KNOWN
        self._looked_s = self._state_s = self._alive_s = -math.inf
        self._told: object = None
        self._out: list[Sent] = []

    def feed(self, frames: Frames) -> list[Sent]:
        """Take the next block. Sensor time starts at 0, and must run on when the radar is reopened."""
        usable = self._screen.usable(frames)
        if len(usable):
            self._supply.expect(usable.t_s.tolist(), usable.setup.frame_rate_hz)
            observations = self._tracker_for(usable.setup).update(usable)
            for observation in self._method.apply(usable, observations):
                self._beat_until(observation.t_s)
                self._look(observation.t_s, observation)
        return self.advance(float(frames.t_s[-1])) if len(frames) else []

    def advance(self, t_s: float) -> list[Sent]:
        """Sensor time has come to `t_s` with no more frames. Late ones, from before then, may follow."""
        if math.isfinite(t_s):
            self._beat_until(t_s)
        return self._sent()

    def retune(self, tuning: Tuning) -> list[Sent]:
        if self._tracker and tuning.for_tracker() != self._tuning.for_tracker():
            self._tracker.retune(tuning.for_tracker())
        self._method.retune(tuning)
        self._tuning = tuning
        self._take([judge_exit(self._bed, self.t_s, tuning)])
        self._tell_state()
        return self._sent()

    def command(self, command: Command) -> list[Sent]:
        named = [alarm.kind for alarm in self._board.active if command.id in (None, alarm.id)]
        if command.command == "acknowledge":
            self._take(Step(kind, Act.ACKNOWLEDGE) for kind in named)
        elif command.command == "reset" and (named or command.id is None):
            self._early_check.note_reset(self.t_s)
            if self._tracker:
                self._tracker.reset()
            self._rules.reset(self.t_s)
            self._pause.end()
            self._bed.check()
            if not self._take(Step(kind, Reason.RESET) for kind in AlarmKind):
                self._send(self.alarms())  # The sender's only sign that the reset was carried out.
            self._tell_state()
        return self._sent()

    def state(self) -> State:
        seen = self._seen
        confidence = _rounded(seen.confidence, 2)
        return State(
            device=self._stamps.device,
            time=self._stamps.time(),
            status=seen.status,
            present=seen.present,
            rate_bpm=_rounded(seen.rate_bpm, 1),
            confidence=confidence and min(max(confidence, 0.0), 1.0),
            distance_m=_rounded(seen.distance_m, 2),
            pause_s=_rounded(seen.pause_s, 1),
            heart_bpm=_rounded(seen.heart_bpm, 1),
            alarms=self._kinds(),
        )

    def alive(self) -> Alive:
        stamps = self._stamps
        return Alive(device=stamps.device, time=stamps.time(), status=self._seen.status, alarms=self._kinds())

    def alarms(self) -> Alarms:
        """It takes a new `seq`, so it is for sending."""
        self.revision += 1
        stamps = self._stamps
        return Alarms(
            device=stamps.device, time=stamps.time(), seq=stamps.next_seq(), active=self._board.active
        )

    def summary(self) -> Summary | None:
        """The night that goes on, or else the last one."""
        return self._night.use(lambda log: self._summary_of(log.latest()))

    def snapshot(self) -> dict[str, Any]:
        """For JSON."""
        return Snapshot(
            seq=self._stamps.seq,
            alarms=self._board.active,
            bed=self._bed.snapshot(self.t_s),
            pause_s=self._pause.seen_s,
            night=self._night.use(lambda log: log.snapshot().model_dump(mode="json")),
        ).model_dump(mode="json", by_alias=True)

    def adopt(self, alarm: Alarm) -> None:
        """Take over an active alarm of an earlier run that the store didn't keep. Nothing is sent."""
        self._board.adopt(alarm)
        self.revision += 1

    def lift_seq(self, floor: int) -> None:
        """Go on above `floor`, for when the stored counter may be lost or old."""
        self._stamps.seq = max(self._stamps.seq, floor)

    @property
    def seq(self) -> int:
        return self._stamps.seq

    @property
    def t_s(self) -> float:
        return self._stamps.t_s

    @property
    def signal_db(self) -> float | None:
        return _rounded(self._seen.signal_db, 1)

    @property
    def frame_rate_hz(self) -> float | None:
        return _rounded(self._supply.frame_rate_hz, 1)

    @property
    def lost_frames(self) -> int:
        return self._supply.lost_frames

    @property
    def problems(self) -> list[str]:
        found = (self._restoring_problem, self._method.problem, self._method.note, self._night.problem)
        return [problem for problem in found if problem]

    def _tracker_for(self, setup: RadarSetup) -> Tracker:
        if self._tracker is None or (setup is not self._setup and setup != self._setup):
            sleeper_m = self._bed.sleeper_m(setup, self._tuning)
            self._tracker = Tracker(setup, self._tuning.for_tracker(), sleeper_m=sleeper_m)
        self._setup = setup
        return self._tracker

    def _beat_until(self, t_s: float) -> None:
        if self._looked_s < 0:
            self._look(0.0, None)
        while self._looked_s + BEAT_S < t_s:
            self._look(self._looked_s + BEAT_S, None)

    def _look(self, t_s: float, observation: Observation | None) -> None:
        t_s = self._looked_s = self._stamps.t_s = max(t_s, self.t_s)
        self._supply.reach(t_s)
        if observation:
            self._observe(observation)
        elif self._supply.silent_s(t_s) > STALE_S or t_s - self._seen.t_s > OLDEST_OBSERVATION_S:
            self._seen = _NOTHING_KNOWN
            self._early_check.note_blindness()
            self._night.use(lambda log: log.pass_time(t_s))
        self._take([judge_supply(self._supply, t_s), judge_exit(self._bed, t_s, self._tuning)])
        self._tell_state(routine=self._every_state)
        if t_s - self._alive_s >= ALIVE_INTERVAL_S:
            self._alive_s = _on_the_beat(self._alive_s, t_s, ALIVE_INTERVAL_S)
            self._send(self.alive())
        if summary := self._night.use(self._due_summary):
            self.revision += 1
            self._send(summary)
        self.revision += self._bed.worth_writing(t_s, self._tuning)
        self.revision += self._pause.worth_writing(self._tuning.apnea_alarm_s)

    def _observe(self, seen: Observation) -> None:
        if seen.status is Status.EMPTY and AlarmKind.APNEA in self._board and not seen.sign_of_life:
            # Nobody leaves a bed without moving. The tracker has lost the sleeper, who is still there.
            seen = Observation(seen.t_s, Status.UNKNOWN)
        self._seen = seen = self._pause.follow(seen)
        bed_event = self._bed.observe(seen, self.t_s)
        passer_by = seen.status is Status.MOVING and not self._bed.occupied
        of_bed = replace(seen, status=Status.EMPTY) if passer_by else seen
        self._night.use(lambda log: log.observe(of_bed, self._tuning.pause_event_s))
        self._take(self._rules.judge(seen, self._tuning))
        if (pause := seen.ended_pause) and pause.duration_s >= self._tuning.pause_event_s:
            self._send_event(EventKind.PAUSE, self.t_s - pause.start_s, pause.duration_s)
        for found in seen.findings:
            self._send_finding(FindingKind(found.kind), self.t_s - found.start_s, found.duration_s)
        if bed_event:
            self._send_event(bed_event)
        if self._tracker and self._early_check.is_due(self.t_s):
            self._tracker.reset()
        if self._on_observation:
            self._on_observation(seen)

    def _take(self, steps: Iterable[Step | None]) -> bool:
        changes = [alarm for step in steps if step and (alarm := self._board.take(step))]
        for alarm in changes:
            self._send(alarm)
            if alarm.state is AlarmState.RAISED:
                self._night.use(lambda log: log.alarm_raised(alarm.kind.value))  # noqa: B023 (called at once)
        if changes:
            self._send(self.alarms())
        return bool(changes)

    def _tell_state(self, *, routine: bool = False) -> None:
        news = self._seen.present, self._kinds()
        interval_s = self._tuning.publish_interval_s
        if self.t_s - self._state_s >= interval_s:
            self._state_s, routine = _on_the_beat(self._state_s, self.t_s, interval_s), True
        if routine or news != self._told:
            self._told = news
            self._send(self.state())

    def _send_event(self, kind: EventKind, ago_s: float = 0.0, duration_s: float | None = None) -> None:
        stamps = self._stamps
        seq = stamps.next_seq()
        self.revision += 1
        self._send(
            Event(
                device=stamps.device,
                time=stamps.time(),
                seq=seq,
                id=stamps.id_for(seq),
                kind=kind,
                since=stamps.time(ago_s),
                duration_s=_rounded(duration_s, 1),
            )
        )

    def _send_finding(self, kind: FindingKind, ago_s: float, duration_s: float | None) -> None:
        stamps = self._stamps
        seq = stamps.next_seq()
        self.revision += 1
        self._send(
            Finding(
                device=stamps.device,
                time=stamps.time(),
                seq=seq,
                id=stamps.id_for(seq),
                kind=kind,
                since=stamps.time(ago_s),
                duration_s=_rounded(duration_s, 1),
            )
        )

    def _due_summary(self, log: NightLog) -> Summary | None:
        return self._summary_of(log.take_due())

    def _summary_of(self, night: NightFigures | None) -> Summary | None:
        if night is None:
            return None
        return Summary(device=self._stamps.device, time=self._stamps.time(), **dict(night))

    def _kinds(self) -> list[AlarmKind]:
        return [alarm.kind for alarm in self._board.active]

    def _send(self, message: Message) -> None:
        self._out.append(Sent(self.t_s, message))

    def _sent(self) -> list[Sent]:
        sent, self._out = self._out, []
        return sent


def _rounded(value: float | None, digits: int) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None


def _on_the_beat(last_s: float, t_s: float, interval_s: float) -> float:
    """When the message that goes out at `t_s` was due, so that being a little late doesn't add up."""
    due_s = last_s + interval_s
    return due_s if t_s - due_s <= BEAT_S else t_s
