"""What is known of one bed, and what follows from it. Times are seconds on a steady clock."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from agent.common.attention import ActiveAlarm, Cause, attention, highest
from agent.common.messages import KINDS, AlarmKind, AlarmState, Priority
from agent.common.messages.commands import LONGEST_STANDBY_S
from agent.ward.active_alarms import ActiveAlarms
from agent.ward.notices import BedNotice, Condition, Silence
from agent.ward.payloads import StandbyPayload, StatePayload, epoch_s

MENTION_GRACE_S = 1.0
"""`state` may overtake an alarm's own message, which is written to the bed's card first."""
SAME_TIME_S = 5.0
"""Two clocks that are both set differ by less, a message's way included."""

_URGENCY = {kind.value: place for place, kind in enumerate(AlarmKind)}
_PRIORITIES = {kind.value: priority for kind, (priority, _) in KINDS.items()}


@dataclass(frozen=True)
class Standby:
    until: str
    """As the bed says it."""
    ends_at: float
    """A bed that is heard ends its standby itself. One that is not is missed from then on."""

    def is_until(self, until: str) -> bool:
        return abs((epoch_s(self.until) or 0) - (epoch_s(until) or 0)) < SAME_TIME_S


@dataclass
class Bed:
    device: str
    heard_at: float
    """The last `alive`, or before there is one, when the wait for it began."""
    spoke_at: float = -math.inf
    """The last `alive` or `state`."""
    ever_alive: bool = False
    silent: Silence | None = None
    silent_at: float = -math.inf
    """When it last fell silent."""
    told_silent: bool = False
    in_grace: bool = False
    """The broker is or was away, so the bed's silence may be no fault of its own."""
    grace_ends_at: float | None = None
    """Set once between two signs of life, so that a link which keeps breaking hides no dead bed."""
    may_be_new: bool = False
    """It went offline, and has not listed its alarms since."""
    alarms: ActiveAlarms = field(default_factory=ActiveAlarms)
    state: StatePayload | None = None
    standby: Standby | None = None
    mentioned: dict[str, float] = field(default_factory=dict)
    """The kinds in the last `state` or `alive`, and when to ring for each if no message explains it."""

    def mention(self, kinds: Iterable[str], now: float) -> None:
        self.mentioned = {kind: self.mentioned.get(kind, now + MENTION_GRACE_S) for kind in kinds}

    def unmention(self, kinds: Iterable[str]) -> None:
        for kind in kinds:
            self.mentioned.pop(kind, None)

    def kinds(self) -> set[str]:
        return {alarm.kind for alarm in self.alarms.active.values()}

    def fall_silent(self, reason: Silence, now: float) -> None:
        if not self.silent:
            self.silent_at = now
        self.silent, self.state = reason, None

    def take_standby(self, told: StandbyPayload, now: float, wall_s: float | None = None) -> None:
        """`wall_s` is this machine's time, for a message that may be old. Doubt ends a standby sooner."""
        until_s, sent_s = epoch_s(told.standby_until), epoch_s(told.time)
        if not told.standby_until or until_s is None:
            self.standby = None
        elif wall_s is None or not (self.standby and self.standby.is_until(told.standby_until)):
            left_s = 0.0 if sent_s is None else until_s - sent_s
            if wall_s is not None and sent_s is not None:
                left_s = min(left_s, until_s - wall_s) if sent_s < wall_s + SAME_TIME_S else 0
            self.standby = Standby(told.standby_until, now + min(left_s, LONGEST_STANDBY_S))

    def attention(self, *, silence_acknowledged: bool = False) -> list[Cause]:
        return attention(
            self._by_urgency(),
            silent=silence_acknowledged or bool(self.silent and not self.in_grace),
            silence_acknowledged=silence_acknowledged,
            standby=bool(self.standby),
        )

    def row(self, *, has_broker: bool) -> BedNotice:
        alarms = self._by_urgency()
        priority = highest(attention(alarms))
        silent = None if self.in_grace and (has_broker or self.grace_ends_at) else self.silent
        if priority is Priority.HIGH:
            condition = Condition.HIGH_ALARM
        elif silent and not self.standby:
            condition = Condition.SILENT
        elif alarms:
            condition = Condition.MEDIUM_ALARM if priority else Condition.ACKNOWLEDGED
        elif self.standby:
            condition = Condition.STANDBY
        else:
            condition = Condition.OK if self.ever_alive and not self.silent else Condition.WAITING
        state = None if self.silent else self.state
        return BedNotice(
            self.device,
            condition,
            silent,
            alarms=tuple(dict.fromkeys(alarm.kind for alarm in alarms)),
            status=state.status if state else None,
            present=state.present if state else None,
            rate_bpm=state.rate_bpm if state else None,
            pause_s=state.pause_s if state else None,
            heart_bpm=state.heart_bpm if state else None,
            standby_until=self.standby.until if self.standby else None,
        )

    def _by_urgency(self) -> list[ActiveAlarm]:
        alarms = [
            ActiveAlarm(each.kind, each.priority, each.state is not AlarmState.RAISED, each.reminding)
            for each in self.alarms.active.values()
        ]
        alarms += [ActiveAlarm(kind, _PRIORITIES.get(kind)) for kind in self.mentioned.keys() - self.kinds()]
        return sorted(alarms, key=lambda alarm: (urgency(alarm.kind), alarm.kind))


def urgency(kind: str) -> int:
    """Lower is worse."""
    return _URGENCY.get(kind, len(_URGENCY))
