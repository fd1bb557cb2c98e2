"""What is known of every bed: messages and the passing of time in, notices out. No I/O."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable

from agent.common import topics
from agent.common.messages import AlarmState
from agent.ward.bed import Bed, urgency
from agent.ward.notices import (
    AlarmNotice,
    BedNotice,
    BrokerNotice,
    MentionNotice,
    OverflowNotice,
    ReminderNotice,
    Silence,
    SilenceNotice,
    StandbyNotice,
)
from agent.ward.notices import Condition as Condition
from agent.ward.notices import Notice as Notice
from agent.ward.payloads import (
    AlarmPayload,
    AlarmsPayload,
    AlivePayload,
    StatePayload,
    UnreadableError,
    read,
)

WATCHED_TOPICS = (topics.ALIVE, topics.STATE, topics.ALARMS, topics.AVAILABILITY, topics.ALARM)
"""In the order to subscribe in. Some brokers replay a topic's last message without the retain flag, and a
dead bed's `offline` must then come after its last sign of life. It must also come after its standby."""
MAX_BEDS = 50_000
"""More than one process can read. Without a cap, whoever can invent topics could fill the memory."""
MAX_DEVICE_CHARS = 128
RECONNECT_GRACE_S = topics.ALIVE_INTERVAL_S + 2
"""An `alive` that was sent while the receiver had no broker is gone, so the next one is waited for."""
LOSS_NOTICED_S = 25
"""A broker that hangs is given up within this time, and beds may seem to fall silent first."""


class Board:
    """Times are seconds on any steady clock. `expected` beds are missed even if they never show up.

    The `calendar` is this machine's wall clock, which only tells the age of a retained standby.
    """

    def __init__(
        self, now: float, expected: Iterable[str] = (), calendar: Callable[[], float] = time.time
    ) -> None:
        self.beds = {device: Bed(device, now) for device in expected}
        self.rows: dict[str, BedNotice] = {
            device: bed.row(has_broker=True) for device, bed in self.beds.items()
        }
        self.broker_problem: str | None = None
        self.broker_warnings: tuple[str, ...] = ()
        self.overflowed = False
        self.unreadable = 0
        self._expected = frozenset(self.beds)
        self._calendar = calendar
        self._now = now
        self._reconnected = False

    def active(self, device: str) -> list[AlarmPayload]:
        """The bed's active alarms, the most urgent first."""
        return sorted(self.beds[device].alarms.active.values(), key=lambda alarm: urgency(alarm.kind))

    def receive(self, topic: str, payload: bytes, *, retained: bool, now: float) -> list[Notice]:
        device, name = topics.split(topic) or ("", "")
        if not 0 < len(device) <= MAX_DEVICE_CHARS or device == topics.EVERY_DEVICE:
            self.unreadable += 1
            return []
        if not payload:  # A retained message was deleted.
            return self._forget(device) if name == topics.AVAILABILITY.name else []
        if device not in self.beds and len(self.beds) >= MAX_BEDS:
            told, self.overflowed = self.overflowed, True
            return [] if told else [OverflowNotice()]

        self._now = now
        # Even a bed that sends only nonsense gets a row, so that it shows as silent and is not just absent.
        bed = self.beds.get(device) or self.beds.setdefault(device, Bed(device, now))
        try:
            notices = self._apply(bed, name, payload, retained)
        except UnreadableError:
            self.unreadable += 1
            notices = []
        return notices + self.review(bed)

    def tick(self, now: float) -> list[Notice]:
        notices: list[Notice] = []
        self._now, reconnected, self._reconnected = now, self._reconnected, False
        for bed in self.beds.values():
            if reconnected:
                bed.grace_ends_at = bed.grace_ends_at or now + RECONNECT_GRACE_S
            is_overdue = not bed.silent and now - bed.heard_at >= topics.UNWATCHED_AFTER_S
            if is_overdue:
                bed.fall_silent(Silence.NO_ALIVE, now)
            if grace_ends := bed.in_grace and now >= (bed.grace_ends_at or math.inf):
                bed.in_grace = False
            if is_overdue or grace_ends or (bed.in_grace and reconnected) or self._outlasts_standby(bed):
                notices += self.review(bed)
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
        for bed in self.beds.values():
            if problem:
                bed.state, bed.ever_alive = None, False
                was_silent_before = bed.silent and self._now - bed.silent_at > LOSS_NOTICED_S
                bed.in_grace |= bed.grace_ends_at is None and not was_silent_before
            notices += self.review(bed)
        return notices

    def review(self, bed: Bed) -> list[Notice]:
        """The news in what has been changed of the bed."""
        if self._outlasts_standby(bed):
            bed.standby = None
        before, row = self.rows.get(bed.device), bed.row(has_broker=not self.broker_problem)
        self.rows[bed.device] = row
        notices: list[Notice] = []
        if bool(before and before.standby_until) != bool(row.standby_until):
            notices.append(StandbyNotice(bed.device, row.standby_until))
        is_missed = bool(row.silent and not row.standby_until)
        if (is_missed and not bed.told_silent) or (bed.told_silent and not bed.silent):
            bed.told_silent = is_missed
            notices.append(SilenceNotice(bed.device, row.silent))
        return notices if row == before else [*notices, row]

    def _outlasts_standby(self, bed: Bed) -> bool:
        return bool(bed.silent and bed.standby and self._now >= bed.standby.ends_at)

    def _apply(self, bed: Bed, name: str, payload: bytes, retained: bool) -> list[Notice]:
        now = self._now
        if name == topics.ALARM.name:
            alarm = read(AlarmPayload, payload)
            return _tell_alarms(bed, [alarm] if bed.alarms.take_change(alarm) else [])
        if name == topics.ALARMS.name:
            return self._take_list(bed, read(AlarmsPayload, payload), afresh=bed.may_be_new and not retained)
        if name == topics.AVAILABILITY.name:
            if payload == topics.OFFLINE.encode():
                bed.may_be_new = True
                bed.fall_silent(Silence.OFFLINE, now)
            elif payload != topics.ONLINE.encode():  # Only `alive` shows that its loop runs.
                raise UnreadableError
            return []
        # A sign of life from the broker's store is none. Unmarked, it comes before the subscriptions stand.
        if retained or self.broker_problem:
            return []
        if name == topics.STATE.name:
            told: AlivePayload
            told = bed.state = read(StatePayload, payload)
        elif name == topics.ALIVE.name:
            told = read(AlivePayload, payload)
            bed.heard_at, bed.ever_alive, bed.silent = now, True, None
            bed.in_grace, bed.grace_ends_at = False, None
            # `state` may be minutes apart, and its numbers must not outlast the status that they came with.
            if told.status and (not bed.state or bed.state.status != told.status):
                bed.state = StatePayload(status=told.status)
        else:
            raise UnreadableError
        bed.spoke_at = now
        bed.mention(told.alarms, now)
        bed.take_standby(told, now)
        return []

    def _take_list(self, bed: Bed, alarms: AlarmsPayload, *, afresh: bool) -> list[Notice]:
        kinds, listed_seq = bed.kinds(), bed.alarms.listed_seq
        reminded = {(each.id, each.reminders) for each in bed.alarms.active.values() if each.reminding}
        news = bed.alarms.take_list(alarms, afresh=afresh)
        bed.may_be_new &= not afresh
        bed.unmention(kinds - bed.kinds())
        if bed.alarms.listed_seq != listed_seq:
            bed.take_standby(alarms, self._now, self._calendar())
        return _tell_alarms(bed, news) + [
            ReminderNotice(bed.device, each.id, each.kind)
            for each in bed.alarms.active.values()
            if each.reminding and (each.id, each.reminders) not in reminded
        ]

    def _forget(self, device: str) -> list[Notice]:
        if (bed := self.beds.get(device)) and bed.silent and device not in self._expected:
            del self.beds[device], self.rows[device]
        return []


def _tell_alarms(bed: Bed, news: list[AlarmPayload]) -> list[Notice]:
    bed.unmention(alarm.kind for alarm in news if alarm.state is AlarmState.CLEARED)
    return [AlarmNotice(bed.device, alarm, alarm.id in bed.alarms.active) for alarm in news]
