"""The one step that every command and test shares: frames, settings and commands in, messages out.

It has no threads and no I/O, and every duration is sensor time. It looks at the bed at each of the tracker's
observations, and on its own beat while there are none.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import ValidationError

from agent.bedside.monitor.aiming import Aiming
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
    Reason,
    Signal,
    State,
    Summary,
)
from agent.common.settings.tuning import Tuning
from agent.common.topics import AIM_S, ALIVE_INTERVAL_S
from algorithms import Frames, Observation, Pause, RadarSetup, Screen, Status, Tracker
from algorithms import observation as observed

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
        stored_history: object = None,
        clock_step_s: Callable[[], float] = lambda: 0.0,
        every_state: bool = False,
        on_observation: Callable[[Observation], None] | None = None,
    ) -> None:
        """`stored` is an earlier `snapshot`, and `stored_history` an earlier `history`.

        `clock_step_s` says by how much `clock` was set since it was last asked.
        `every_state` sends `state` at every look, twice a second.
        """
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
        self._night = GuardedNight(clock, snapshot.night, stored_history)
        self._clock_step_s = clock_step_s
        self._told_pauses: deque[Pause] = deque(maxlen=4)
        self._aiming = Aiming()
        self._aim_until_s = -math.inf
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
        if command.id is not None and not named:
            return []
        if command.command == "acknowledge":
            self._take(Step(kind, Act.ACKNOWLEDGE) for kind in named)
        elif command.command == "aim":
            self._aim_until_s = self.t_s + AIM_S
        elif command.command == "new_sleeper":
            self.revision += 1
            self._night.use(NightLog.new_sleeper)
            self._tell_night()
        elif command.command == "reset":
            self._early_check.note_reset(self.t_s)
            if self._tracker:
                self._tracker.reset()
            self._rules.reset(self.t_s)
            self._night.use(NightLog.alarms_reset)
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
            **self._stamps.envelope(),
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
        return Alive(**self._stamps.envelope(), status=self._seen.status, alarms=self._kinds())

    def signal(self) -> Signal:
        has_frames = self._seen is not _NOTHING_KNOWN
        radar = (self._tracker, self._setup) if has_frames and self._tracker and self._setup else None
        remaining_s = max(self._aim_until_s - self.t_s, 0.0)
        return self._aiming.signal(self.state(), self._seen, radar, self._tuning, remaining_s)

    def alarms(self) -> Alarms:
        """It takes a new `seq`, so it is for sending."""
        self.revision += 1
        return Alarms(**self._stamps.envelope(), seq=self._stamps.next_seq(), active=self._board.active)

    def summary(self) -> Summary | None:
        """The night that goes on, or else the last one."""
        night = self._night.use(NightLog.latest)
        return Summary(**self._stamps.envelope(), **dict(night)) if night else None

    def snapshot(self) -> dict[str, Any]:
        """For JSON."""
        return Snapshot(
            seq=self._stamps.seq,
            alarms=self._board.active,
            bed=self._bed.snapshot(self.t_s),
            pause_s=self._pause.seen_s,
            night=self._night.use(lambda log: log.snapshot().model_dump(mode="json")),
        ).model_dump(mode="json", by_alias=True)

    def history(self) -> dict[str, Any]:
        """The earlier nights, for JSON. They are stored whenever a `snapshot` is."""
        return self._night.history.model_dump(mode="json")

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
            # A new tracker would take any view for the right one. With nobody in bed, nothing but a lost
            # view raises `signal_lost`.
            lost = AlarmKind.SIGNAL_LOST in self._board and (self._bed.out_of_sight or not self._bed.occupied)
            self._tracker = Tracker(setup, self._tuning.for_tracker(), sleeper_m=sleeper_m)
            if lost:
                self._tracker.lose_sight()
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
        if step_s := self._clock_step_s():
            self.revision += 1
            self._night.use(lambda log: log.clock_stepped(step_s))
        if observation:
            self._observe(observation)
        elif self._supply.silent_s(t_s) > STALE_S or t_s - self._seen.t_s > OLDEST_OBSERVATION_S:
            self._seen = _NOTHING_KNOWN
            self._aiming.observe(_NOTHING_KNOWN)
            self._early_check.note_blindness()
            self._night.use(lambda log: log.pass_time(t_s))
        self._take([judge_supply(self._supply, t_s), judge_exit(self._bed, t_s, self._tuning)])
        self._tell_state(routine=self._every_state)
        if t_s - self._alive_s >= ALIVE_INTERVAL_S:
            self._alive_s = _on_the_beat(self._alive_s, t_s, ALIVE_INTERVAL_S)
            self._send(self.alive())
        self._tell_night()
        if t_s <= self._aim_until_s:
            self._send(self.signal())
        self.revision += self._bed.worth_writing(t_s, self._tuning)
        self.revision += self._pause.worth_writing(self._tuning.apnea_alarm_s)

    def _observe(self, seen: Observation) -> None:
        if seen.status is Status.EMPTY and AlarmKind.APNEA in self._board and not seen.sign_of_life:
            # Nobody leaves a bed without moving. The tracker has lost the sleeper, who is still there.
            seen = Observation(seen.t_s, Status.UNKNOWN)
        if (pause := seen.ended_pause) and pause.duration_s >= self._tuning.pause_event_s:
            self._told_pauses.append(pause)
        else:
            pause = None
        if seen.findings:
            seen = replace(seen, findings=_not_also_pauses(seen.findings, self._told_pauses))
        self._seen = seen = self._pause.follow(seen)
        self._aiming.observe(seen)
        bed_event = self._bed.observe(seen, self.t_s)
        passer_by = seen.status is Status.MOVING and not self._bed.occupied
        of_bed = replace(seen, status=Status.EMPTY) if passer_by else seen
        self._night.use(lambda log: log.observe(of_bed, self._tuning.pause_event_s))
        self._take(self._rules.judge(seen, self._tuning))
        if pause:
            self._tell(Event, EventKind.PAUSE, self.t_s - pause.start_s, pause.duration_s)
        for found in seen.findings:
            self._tell(Finding, found.kind, self.t_s - found.start_s, found.duration_s)
        if bed_event:
            self._tell(Event, bed_event)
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

    def _tell(
        self, model: type[Event | Finding], kind: str, ago_s: float = 0.0, duration_s: float | None = None
    ) -> None:
        fields = {"kind": kind, "since": self._stamps.time(ago_s), "duration_s": _rounded(duration_s, 1)}
        self.revision += 1
        self._send(model(**self._stamps.numbered() | fields))

    def _tell_night(self) -> None:
        stamps = self._stamps
        while due := self._night.use(NightLog.take_due):
            self.revision += 1
            self._send(Summary(**stamps.envelope(), **dict(due.night)))
            if due.shift_bpm:
                shift = {"since": due.night.since, "duration_s": None, "shift_bpm": due.shift_bpm}
                self._send(Finding(kind=FindingKind.RATE_SHIFT, **stamps.numbered() | shift))

    def _kinds(self) -> list[AlarmKind]:
        return [alarm.kind for alarm in self._board.active]

    def _send(self, message: Message) -> None:
        self._out.append(Sent(self.t_s, message))

    def _sent(self) -> list[Sent]:
        sent, self._out = self._out, []
        return sent


def _not_also_pauses(
    found: Iterable[observed.Finding], pauses: Sequence[Pause]
) -> tuple[observed.Finding, ...]:
    """The tracker doesn't know `pause_event_s`. Under 10 s, one of its shallow spells can hold a pause."""
    return tuple(
        spell
        for spell in found
        if spell.kind != "shallow"
        or not any(-p.duration_s < p.start_s - spell.start_s < (spell.duration_s or 0.0) for p in pauses)
    )


def _rounded(value: float | None, digits: int) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None


def _on_the_beat(last_s: float, t_s: float, interval_s: float) -> float:
    """When the message that goes out at `t_s` was due, so that being a little late doesn't add up."""
    due_s = last_s + interval_s
    return due_s if t_s - due_s <= BEAT_S else t_s
