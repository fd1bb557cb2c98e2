"""What is known of every bed: messages and the passing of time in, notices out. No I/O, and no clock."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from agent.common import topics
from agent.common.messages import KINDS, AlarmKind, AlarmState, Priority
from agent.ward.ledger import Ledger
from agent.ward.payloads import (
    AlarmPayload,
    AlarmsPayload,
    AlivePayload,
    StatePayload,
    UnreadableError,
    read,
)

WATCHED_TOPICS = (topics.ALIVE, topics.STATE, topics.AVAILABILITY, topics.ALARMS, topics.ALARM)
"""In the order to subscribe in. Some brokers replay a topic's last message without the retain flag, and a
dead bed's `offline` must then come after its last sign of life."""
MAX_BEDS = 50_000
"""More than one process can read. Without a cap, whoever can invent topics could fill the memory."""
MAX_DEVICE_CHARS = 128
MENTION_GRACE_S = 1.0
"""`state` may overtake an alarm's own message, which is written to the bed's card first."""
RECONNECT_GRACE_S = topics.ALIVE_INTERVAL_S + 2
"""An `alive` that was sent while the receiver had no broker is gone, so the next one is waited for."""

_URGENCY = {kind.value: place for place, kind in enumerate(AlarmKind)}
_PRIORITIES = {kind.value: priority for kind, (priority, _) in KINDS.items()}


class Condition(StrEnum):
    """Worst first."""

    HIGH_ALARM = "high_alarm"
    SILENT = "silent"
    MEDIUM_ALARM = "medium_alarm"
    ACKNOWLEDGED = "acknowledged"
    WAITING = "waiting"
    """Known of, but its first `alive` is still due."""
    OK = "ok"


class Silence(StrEnum):
    OFFLINE = "offline"
    NO_ALIVE = "no_alive"


@dataclass(frozen=True)
class BedNotice:
    """A bed's row. What is not known now is None."""

    device: str
    condition: Condition
    silent: Silence | None
    alarms: tuple[str, ...]
    status: str | None
    present: bool | None
    rate_bpm: float | None
    pause_s: float | None
    heart_bpm: float | None


@dataclass(frozen=True)
class AlarmNotice:
    device: str
    alarm: AlarmPayload
    active: bool
    """False also for a `raised` that was held up, and is known to be over."""


@dataclass(frozen=True)
class MentionNotice:
    """A bed's `state` or `alive` names an alarm whose own message has not come."""

    device: str
    kind: str


@dataclass(frozen=True)
class SilenceNotice:
    device: str
    reason: Silence | None
    """None when the bed is heard again."""


@dataclass(frozen=True)
class BrokerNotice:
    problem: str | None
    """None when connected."""
    warnings: tuple[str, ...] = ()
    """What the broker lacks, and what is lost by that."""


@dataclass(frozen=True)
class OverflowNotice:
    """There are more than `MAX_BEDS`, and the rest are not watched."""


Notice = BedNotice | AlarmNotice | MentionNotice | SilenceNotice | BrokerNotice | OverflowNotice


@dataclass
class Bed:
    device: str
    heard_at: float
    """The last `alive`, or before there is one, when the wait for it began."""
    excused_until: float | None = None
    """Set once between two signs of life, so that a link which keeps breaking hides no dead bed."""
    ever_alive: bool = False
    silent: Silence | None = None
    may_be_new: bool = False
    """It went offline, and has not listed its alarms since."""
    ledger: Ledger = field(default_factory=Ledger)
    state: StatePayload | None = None
    mentioned: dict[str, float] = field(default_factory=dict)
    """The kinds in the last `state` or `alive`, and when to ring for each if no message explains it."""

    def mention(self, kinds: Iterable[str], now: float) -> None:
        self.mentioned = {kind: self.mentioned.get(kind, now + MENTION_GRACE_S) for kind in kinds}

    def unmention(self, kinds: Iterable[str]) -> None:
        for kind in kinds:
            self.mentioned.pop(kind, None)

    def kinds(self) -> set[str]:
        return {alarm.kind for alarm in self.ledger.active.values()}

    def row(self) -> BedNotice:
        active = self.ledger.active.values()
        kinds = self.kinds()
        open_priorities = {alarm.priority for alarm in active if alarm.state is AlarmState.RAISED}
        open_priorities |= {_PRIORITIES.get(kind, Priority.HIGH) for kind in self.mentioned.keys() - kinds}
        if open_priorities - {Priority.MEDIUM}:
            condition = Condition.HIGH_ALARM
        elif self.silent:
            condition = Condition.SILENT
        elif active or open_priorities:
            condition = Condition.MEDIUM_ALARM if open_priorities else Condition.ACKNOWLEDGED
        else:
            condition = Condition.OK if self.ever_alive else Condition.WAITING
        state = None if self.silent else self.state
        return BedNotice(
            self.device,
            condition,
            self.silent,
            alarms=tuple(sorted(kinds.union(self.mentioned), key=lambda kind: (urgency(kind), kind))),
            status=state.status if state else None,
            present=state.present if state else None,
            rate_bpm=state.rate_bpm if state else None,
            pause_s=state.pause_s if state else None,
            heart_bpm=state.heart_bpm if state else None,
        )


def urgency(kind: str) -> int:
    """Lower is worse."""
    return _URGENCY.get(kind, len(_URGENCY))


class Board:
    """Times are seconds on any steady clock. `expected` beds are missed even if they never show up."""

    def __init__(self, now: float, expected: Iterable[str] = ()) -> None:
        self._beds = {device: Bed(device, now) for device in expected}
        self._expected = frozenset(self._beds)
        self.rows = {device: bed.row() for device, bed in self._beds.items()}
        self.broker_problem: str | None = None
        self.broker_warnings: tuple[str, ...] = ()
        self.overflowed = False
        self.unreadable = 0
        self._reconnected = False

    def active(self, device: str) -> list[AlarmPayload]:
        """The bed's active alarms, the most urgent first."""
        return sorted(self._beds[device].ledger.active.values(), key=lambda alarm: urgency(alarm.kind))

    def receive(self, topic: str, payload: bytes, *, retained: bool, now: float) -> list[Notice]:
        device, name = topics.split(topic) or ("", "")
        if not 0 < len(device) <= MAX_DEVICE_CHARS or device == topics.EVERY_DEVICE:
            self.unreadable += 1
            return []
        if not payload:  # A retained message was deleted.
            return self._forget(device) if name == topics.AVAILABILITY.name else []
        if device not in self._beds and len(self._beds) >= MAX_BEDS:
            told, self.overflowed = self.overflowed, True
            return [] if told else [OverflowNotice()]

        # Even a bed that sends only nonsense gets a row, so that it shows as silent and is not just absent.
        bed = self._beds.get(device) or self._beds.setdefault(device, Bed(device, now))
        try:
            notices = self._apply(bed, name, payload, retained, now)
        except UnreadableError:
            self.unreadable += 1
            notices = []
        return notices + self._changed_row(bed)

    def tick(self, now: float) -> list[Notice]:
        notices: list[Notice] = []
        if self._reconnected:
            self._reconnected = False
            for bed in self._beds.values():
                bed.excused_until = bed.excused_until or now + RECONNECT_GRACE_S
        for bed in self._beds.values():
            overdue = now - bed.heard_at >= topics.UNWATCHED_AFTER_S
            if overdue and not bed.silent and now >= (bed.excused_until or now):
                notices += _set_silence(bed, Silence.NO_ALIVE) + self._changed_row(bed)
            for kind, due_at in bed.mentioned.items():
                if now >= due_at:
                    bed.mentioned[kind] = math.inf
                    notices += [] if kind in bed.kinds() else [MentionNotice(bed.device, kind)]
        return notices

    def broker_changed(self, problem: str | None, warnings: Iterable[str] = ()) -> list[Notice]:
        """Without the broker nothing is known of any bed, but that its alarms have not been seen to end."""
        self._reconnected = bool(self.broker_problem and not problem)
        self.broker_problem, self.broker_warnings = problem, tuple(warnings)
        notices: list[Notice] = [BrokerNotice(problem, self.broker_warnings)]
        if problem:
            for bed in self._beds.values():
                bed.state, bed.ever_alive = None, False
                notices += self._changed_row(bed)
        return notices

    def _apply(self, bed: Bed, name: str, payload: bytes, retained: bool, now: float) -> list[Notice]:
        if name == topics.ALARM.name:
            alarm = read(AlarmPayload, payload)
            return _tell_alarms(bed, [alarm] if bed.ledger.take_change(alarm) else [])
        if name == topics.ALARMS.name:
            afresh = bed.may_be_new and not retained
            before = bed.kinds()
            news = bed.ledger.take_list(read(AlarmsPayload, payload), afresh=afresh)
            bed.may_be_new &= not afresh
            bed.unmention(before - bed.kinds())
            return _tell_alarms(bed, news)
        if name == topics.AVAILABILITY.name:
            if payload == topics.ONLINE.encode():  # Only `alive` shows that its loop runs.
                return []
            if payload != topics.OFFLINE.encode():
                raise UnreadableError
            bed.may_be_new = True
            return _set_silence(bed, Silence.OFFLINE)
        # A sign of life from the broker's store is none. Unmarked, it comes before the subscriptions stand.
        if retained or self.broker_problem:
            return []
        if name == topics.STATE.name:
            bed.state = read(StatePayload, payload)
            bed.mention(bed.state.alarms, now)
            return []
        if name != topics.ALIVE.name:
            raise UnreadableError
        alive = read(AlivePayload, payload)
        bed.heard_at, bed.ever_alive, bed.excused_until = now, True, None
        bed.mention(alive.alarms, now)
        # `state` may be minutes apart, and its numbers must not outlast the status that they came with.
        if alive.status and (not bed.state or bed.state.status != alive.status):
            bed.state = StatePayload(status=alive.status)
        return _set_silence(bed, None)

    def _forget(self, device: str) -> list[Notice]:
        if (bed := self._beds.get(device)) and bed.silent and device not in self._expected:
            del self._beds[device], self.rows[device]
        return []

    def _changed_row(self, bed: Bed) -> list[Notice]:
        row = bed.row()
        if self.rows.get(bed.device) == row:
            return []
        self.rows[bed.device] = row
        return [row]


def _tell_alarms(bed: Bed, news: list[AlarmPayload]) -> list[Notice]:
    bed.unmention(alarm.kind for alarm in news if alarm.state is AlarmState.CLEARED)
    return [AlarmNotice(bed.device, alarm, alarm.id in bed.ledger.active) for alarm in news]


def _set_silence(bed: Bed, reason: Silence | None) -> list[Notice]:
    changed = bool(bed.silent) != bool(reason)
    bed.silent = reason
    if reason:
        bed.state = None
    return [SilenceNotice(bed.device, reason)] if changed else []
