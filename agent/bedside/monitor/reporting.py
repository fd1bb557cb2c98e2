"""The pipeline's messages: what goes into each, and when the routine ones are due."""

from __future__ import annotations

import math
from typing import NamedTuple

from agent.bedside.monitor.alarms import AlarmMachine
from agent.bedside.monitor.receipts import Receipts
from agent.bedside.monitor.stamps import Stamps
from agent.bedside.monitor.standby import Standby
from agent.common.messages import AlarmKind, Alarms, Alive, Event, Finding, Message, State
from agent.common.topics import ALIVE_INTERVAL_S
from algorithms import Observation, Status

BEAT_S = 0.75
"""The longest time without a look: more than lies between two observations, and less than a second."""
NOTHING_KNOWN = Observation(0.0, Status.UNKNOWN)


class Sent(NamedTuple):
    t_s: float
    message: Message


class Reporter:
    def __init__(self, stamps: Stamps, machine: AlarmMachine, receipts: Receipts) -> None:
        self.seen = NOTHING_KNOWN
        self.standby: Standby | None = None
        self._stamps = stamps
        self.machine = machine
        self._receipts = receipts
        self._state_s = self._alive_s = -math.inf
        self._told: object = None
        self._out: list[Sent] = []

    def state(self) -> State:
        seen = self._shown
        confidence = rounded(seen.confidence, 2)
        return State(
            **self._stamps.envelope(),
            status=seen.status,
            present=seen.present,
            rate_bpm=rounded(seen.rate_bpm, 1),
            confidence=confidence and min(max(confidence, 0.0), 1.0),
            distance_m=rounded(seen.distance_m, 2),
            pause_s=rounded(seen.pause_s, 1),
            heart_bpm=rounded(seen.heart_bpm, 1),
            alarms=self._kinds(),
            standby_until=self.standby.until if self.standby else None,
        )

    def alive(self) -> Alive:
        return Alive(
            **self._stamps.envelope(),
            status=self._shown.status,
            alarms=self._kinds(),
            standby_until=self.standby.until if self.standby else None,
        )

    def alarms(self) -> Alarms:
        standby = self.standby
        return Alarms(
            **self._stamps.envelope(),
            seq=self._stamps.next_seq(),
            active=self.machine.active,
            standby_until=standby.until if standby else None,
            standby_by=standby.by if standby else None,
            standby_via=standby.via if standby else None,
            receipts=self._receipts.listed,
        )

    def send(self, message: Message) -> None:
        self._out.append(Sent(self._stamps.t_s, message))

    def send_state_if_due(self, interval_s: float, *, routine: bool = False) -> None:
        t_s = self._stamps.t_s
        news = self._shown.present, self._kinds(), self.standby and self.standby.until
        if t_s - self._state_s >= interval_s:
            self._state_s, routine = _on_the_beat(self._state_s, t_s, interval_s), True
        if routine or news != self._told:
            self._told = news
            self.send(self.state())

    def send_alive_if_due(self) -> None:
        if self._stamps.t_s - self._alive_s >= ALIVE_INTERVAL_S:
            self._alive_s = _on_the_beat(self._alive_s, self._stamps.t_s, ALIVE_INTERVAL_S)
            self.send(self.alive())

    def send_occurrence(
        self, model: type[Event | Finding], kind: str, start_s: float, duration_s: float | None = None
    ) -> None:
        since = self._stamps.time(ago_s=self._stamps.t_s - start_s)
        fields = {"kind": kind, "since": since, "duration_s": rounded(duration_s, 1)}
        self.send(model(**self._stamps.numbered() | fields))

    def take_sent(self) -> list[Sent]:
        sent, self._out = self._out, []
        return sent

    @property
    def _shown(self) -> Observation:
        return NOTHING_KNOWN if self.standby else self.seen

    def _kinds(self) -> list[AlarmKind]:
        return [alarm.kind for alarm in self.machine.active]


def rounded(value: float | None, digits: int) -> float | None:
    return round(float(value), digits) if value is not None and math.isfinite(value) else None


def _on_the_beat(last_s: float, t_s: float, interval_s: float) -> float:
    """When the message that goes out at `t_s` was due, so that being a little late doesn't add up."""
    due_s = last_s + interval_s
    return due_s if t_s - due_s <= BEAT_S else t_s
