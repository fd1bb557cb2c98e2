"""Who is owed which message. No I/O and no clock: times are seconds on a steady one.

Nothing is queued. An incident holds what is true now and what each contact was last told, and a contact is
owed the difference. So a failed call is simply still owed, and nobody gets a call that is out of date.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from agent.common.attention import SILENT

BROKER_LOST = "broker_lost"
"""The kind of the incident that `serve` can't hear the beds. Its device is `NO_BED`."""
NO_BED = ""
UNSEEN = "unseen"
"""The reason of an end that came at some time during a long stop of `serve`."""
FIRST_REPEAT_S = 30
LAST_REPEAT_S = 1800
"""Each wait is twice the one before, up to this. That is 54 messages a day, within free services' limits."""
REJOIN_S = 120
"""An alarm that is back within this goes on with its escalation. One that ended earlier wakes nobody."""
FOLLOW_UP_S = 600
SETTLE_S = 1
"""A bed tells of a change in several messages, and only one of them says who made it, or why."""
CONFIRM_S = 10
"""After a short stop of `serve`, the time for the broker to tell what has happened meanwhile."""
GATHER_GAP_S = 4
GATHER_S = 20
"""Beds that lose their network together are missed one by one, over the 10 s between their signs of life."""


class Phase(StrEnum):
    CALLING = "calling"
    ACKNOWLEDGED = "acknowledged"
    ENDED = "ended"


class Purpose(StrEnum):
    CALL = "call"
    REMINDER = "reminder"
    REPEAT = "repeat"
    MISSED = "missed"
    """It has only just ended, before the call that was due could be made."""
    ACKNOWLEDGED = "acknowledged"
    ENDED = "ended"

    @property
    def is_urgent(self) -> bool:
        return self not in (Purpose.ACKNOWLEDGED, Purpose.ENDED)


class Alert(NamedTuple):
    """One thing that is wrong at one bed."""

    device: str
    kind: str
    since: float
    raised: float
    alarm_id: str | None = None
    is_high: bool = True
    calls: bool = True
    by: str | None = None
    """Who acknowledged it, or ended it."""


@dataclass
class LastSent:
    """What a contact was last told of an incident."""

    phase: Phase
    round: int
    at: float
    calls: int


@dataclass
class Incident:
    """The alerts of one kind at one bed, through acknowledgements and returns."""

    device: str
    kind: str
    since: float
    began: float
    """When this round of calling began. The contacts' delays count from it."""
    changed: float
    phase: Phase = Phase.CALLING
    alarm_id: str | None = None
    is_high: bool = True
    by: str | None = None
    reason: str | None = None
    round: int = 0
    """One more each time that it calls again after a person has answered."""
    is_answered: bool = False
    is_reminder: bool = False
    has_returned: bool = False
    is_confirmed: bool = True
    """False from a long stop of `serve` until the bed says that this still stands."""
    last_sent: dict[str, LastSent] = field(default_factory=dict)

    def shifted(self, by_s: float) -> Incident:
        last_sent = {contact: replace(each, at=each.at + by_s) for contact, each in self.last_sent.items()}
        return replace(
            self,
            since=self.since + by_s,
            began=self.began + by_s,
            changed=self.changed + by_s,
            last_sent=last_sent,
        )


class Notification(NamedTuple):
    """One line of a message."""

    purpose: Purpose
    incident: Incident
    """It goes on changing while the message is on its way, and these three don't."""
    phase: Phase
    round: int
    alarm_id: str | None


class Escalation:
    def __init__(self) -> None:
        self.incidents: dict[str, dict[str, Incident]] = {}
        """By device and kind."""
        self.is_dirty = False
        self._held: dict[tuple[str, str], float] = {}
        self._gathering = -math.inf, -math.inf
        """The first and the latest change among the silent beds that will share a message."""

    def __iter__(self) -> Iterator[Incident]:
        return (incident for kinds in self.incidents.values() for incident in kinds.values())

    def restore(self, incident: Incident, down_s: float, now: float) -> None:
        """Its times count from when it was saved, `down_s` ago."""
        incident = incident.shifted(now - down_s)
        if incident.phase is not Phase.ENDED:
            incident.is_confirmed &= down_s < REJOIN_S
            self._held[incident.device, incident.kind] = now + CONFIRM_S
        self.incidents.setdefault(incident.device, {})[incident.kind] = incident

    def stands(self, alert: Alert, now: float) -> bool:
        """Whether a person has just answered it."""
        incident = self._of(alert.device, alert.kind)
        if not (incident and _goes_on(incident, alert)):
            incident = self._begin(alert, now)
        self._held.pop((alert.device, alert.kind), None)
        was_calling = incident.phase is Phase.CALLING
        phase = Phase.CALLING if alert.calls else Phase.ACKNOWLEDGED
        if phase is Phase.CALLING and incident.is_answered:
            incident.is_reminder = (
                incident.phase is Phase.ACKNOWLEDGED and incident.alarm_id == alert.alarm_id
            )
            incident.since = incident.since if incident.is_reminder else alert.since
            incident.round, incident.began = incident.round + 1, self._gathered(incident, now)
            incident.has_returned = False
        elif incident.phase is Phase.ENDED:
            incident.since, incident.has_returned = alert.since, True
        self._change(incident, phase, now)
        facts = alert.alarm_id or incident.alarm_id, None if alert.calls else alert.by or incident.by
        self.is_dirty |= facts != (incident.alarm_id, incident.by)
        incident.alarm_id, incident.by = facts
        incident.is_answered, incident.is_confirmed = not alert.calls, True
        return was_calling and not alert.calls

    def cleared(self, alert: Alert, at: float, reason: str | None, now: float) -> None:
        """The bed says when it ended, which may be long ago, and may be the first that is heard of it."""
        incident = self._of(alert.device, alert.kind)
        if not incident or (incident.phase is Phase.ENDED and incident.alarm_id != alert.alarm_id):
            if now - at > REJOIN_S:
                return
            self.stands(alert, now)
            incident = self.incidents[alert.device][alert.kind]
        if incident.alarm_id not in (None, alert.alarm_id):
            return
        # Whatever the bed's clock says, it stood when people were last called for it.
        at = max([at, *(sent.at for sent in incident.last_sent.values() if sent.phase is Phase.CALLING)])
        incident.phase, incident.changed, incident.reason = Phase.ENDED, at, reason
        incident.alarm_id, incident.by = alert.alarm_id, alert.by or incident.by
        incident.is_answered |= not alert.calls
        incident.is_confirmed = self.is_dirty = True
        self._held.pop((alert.device, alert.kind), None)

    def gone(self, device: str, kind: str, now: float, reason: str | None = None) -> None:
        if (incident := self._of(device, kind)) and incident.phase is not Phase.ENDED:
            last_known = max([incident.changed, *(sent.at for sent in incident.last_sent.values())])
            self._change(incident, Phase.ENDED, now)
            incident.reason = reason
            if not incident.is_confirmed:
                incident.changed, incident.reason, incident.is_confirmed = last_known, UNSEEN, True

    def owed(
        self, contact: str, after_s: float, wants: Callable[[Incident], bool], now: float
    ) -> list[Notification]:
        """What goes into the contact's next message: alarms first, then silences, then what is not urgent."""
        first, latest = self._gathering
        held_from = first if now < min(latest + GATHER_GAP_S, first + GATHER_S) else math.inf
        found: dict[tuple[bool, bool], list[Notification]] = {}
        for incident in self:
            is_held = now < self._held.get((incident.device, incident.kind), now) or not incident.is_confirmed
            if is_held or (incident.kind == SILENT and incident.changed >= held_from):
                continue
            purpose = _purpose(incident, incident.last_sent.get(contact), after_s, now)
            if purpose and (not purpose.is_urgent or wants(incident)):
                owed = Notification(purpose, incident, incident.phase, incident.round, incident.alarm_id)
                found.setdefault((not purpose.is_urgent, incident.kind == SILENT), []).append(owed)
        return found[min(found)] if found else []

    def told(self, contact: str, message: list[Notification], now: float) -> None:
        for owed in message:
            before = owed.incident.last_sent.get(contact)
            calls = before.calls if before and before.round == owed.round else 0
            owed.incident.last_sent[contact] = LastSent(
                owed.phase, owed.round, now, calls + owed.purpose.is_urgent
            )
        self.is_dirty = True

    def forget_ended(self, now: float) -> None:
        for incident in list(self):
            if incident.phase is Phase.ENDED and now - incident.changed > FOLLOW_UP_S:
                del self.incidents[incident.device][incident.kind]
                if not self.incidents[incident.device]:
                    del self.incidents[incident.device]
                self.is_dirty = True

    def _of(self, device: str, kind: str) -> Incident | None:
        return self.incidents.get(device, {}).get(kind)

    def _begin(self, alert: Alert, now: float) -> Incident:
        incident = Incident(alert.device, alert.kind, alert.since, alert.raised, now)
        incident.is_high = alert.is_high
        incident.began = min(alert.raised, self._gathered(incident, now))
        self.incidents.setdefault(alert.device, {})[alert.kind] = incident
        self.is_dirty = True
        return incident

    def _change(self, incident: Incident, phase: Phase, now: float) -> None:
        if phase is not incident.phase:
            self._gathered(incident, now)
            incident.phase, incident.changed, incident.reason, self.is_dirty = phase, now, None, True

    def _gathered(self, incident: Incident, now: float) -> float:
        """When the first of the changes came that this one shares a message with."""
        if incident.kind != SILENT:
            return now
        first, latest = self._gathering
        self._gathering = first if now < min(latest + GATHER_GAP_S, first + GATHER_S) else now, now
        return self._gathering[0]


def _goes_on(incident: Incident, alert: Alert) -> bool:
    if not incident.is_confirmed:
        return incident.phase is not Phase.ENDED and incident.alarm_id == alert.alarm_id
    return incident.phase is not Phase.ENDED or alert.raised - incident.changed <= REJOIN_S


def _purpose(incident: Incident, last_sent: LastSent | None, after_s: float, now: float) -> Purpose | None:
    was_called_last = last_sent is not None and last_sent.phase is Phase.CALLING
    if incident.phase is Phase.CALLING:
        if now - incident.began < after_s:
            return None
        if not last_sent or last_sent.round != incident.round or not was_called_last:
            return Purpose.REMINDER if incident.is_reminder else Purpose.CALL
        wait_s = min(FIRST_REPEAT_S << min(last_sent.calls - 1, 10), LAST_REPEAT_S)
        return Purpose.REPEAT if now - last_sent.at >= wait_s else None
    ago_s = now - incident.changed
    if ago_s > FOLLOW_UP_S or (last_sent and ago_s < SETTLE_S):
        return None
    if incident.phase is Phase.ACKNOWLEDGED:
        return Purpose.ACKNOWLEDGED if was_called_last else None
    if not last_sent:
        was_due = not incident.is_answered and incident.changed - incident.began >= after_s
        return (
            Purpose.MISSED
            if was_due and ago_s < REJOIN_S and incident.kind not in (SILENT, BROKER_LOST)
            else None
        )
    # What has come back once may come back again, and each gasp would cost two messages.
    may_return = incident.has_returned and not incident.is_answered and ago_s < REJOIN_S
    return None if last_sent.phase is Phase.ENDED or may_return else Purpose.ENDED
