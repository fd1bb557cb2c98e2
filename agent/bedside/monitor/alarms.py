"""The alarm state machine.

Each kind is inactive, raised or acknowledged. Rules and people propose steps, as often as they like, and a
step that `TRANSITIONS` doesn't list changes nothing. So the table is the whole truth about how an alarm can
end: no line in it ends `apnea` for time, silence, a fault, a restart or a setting.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import timedelta
from enum import Enum
from typing import NamedTuple

from agent.bedside.monitor.stamps import Stamps
from agent.common.messages import KINDS, Alarm, AlarmKind, AlarmState, Command, Priority, Reason


class Act(Enum):
    RAISE = "raise"
    ACKNOWLEDGE = "acknowledge"
    STANDBY = "standby"
    """It clears every kind, and is told as a reset."""


class Step(NamedTuple):
    kind: AlarmKind
    cause: Act | Reason
    """A reason is a step that clears."""
    lasted_s: float = 0.0
    """For a raise: how long ago the condition began."""


class Change(NamedTuple):
    alarm: Alarm
    is_new_state: bool
    """False when a reminder is acknowledged."""


TRANSITIONS: dict[tuple[AlarmKind, AlarmState | None, Act | Reason], AlarmState] = {
    (kind, before, cause): after
    for kind, (_, reasons) in KINDS.items()
    for before, causes, after in (
        (None, (Act.RAISE,), AlarmState.RAISED),
        (AlarmState.RAISED, (Act.ACKNOWLEDGE,), AlarmState.ACKNOWLEDGED),
        (AlarmState.RAISED, reasons, AlarmState.CLEARED),
        (AlarmState.ACKNOWLEDGED, reasons, AlarmState.CLEARED),
        (AlarmState.RAISED, (Act.STANDBY,), AlarmState.CLEARED),
        (AlarmState.ACKNOWLEDGED, (Act.STANDBY,), AlarmState.CLEARED),
    )
    for cause in causes
}


class AlarmMachine:
    """The latest message of each active alarm."""

    def __init__(self, stamps: Stamps, restored: Iterable[Alarm] = ()) -> None:
        self._stamps = stamps
        self._active: dict[AlarmKind, Alarm] = {}
        self._acknowledged_s: dict[AlarmKind, float] = {}
        for alarm in restored:
            self.adopt(alarm)

    def adopt(self, alarm: Alarm) -> None:
        if alarm.state is AlarmState.CLEARED or alarm.kind in self._active:
            return
        self._active[alarm.kind] = alarm.model_copy(update={"device": self._stamps.device})
        # A clock that is behind can't tell how old the acknowledgement is, so it counts as too old.
        age_s = (self._stamps.time() - alarm.time).total_seconds()
        self._acknowledged_s[alarm.kind] = self._stamps.t_s - (age_s if age_s >= 0 else math.inf)

    def __contains__(self, kind: AlarmKind) -> bool:
        return kind in self._active

    @property
    def active(self) -> list[Alarm]:
        """The most urgent first."""
        return [self._active[kind] for kind in AlarmKind if kind in self._active] if self._active else []

    def take(self, step: Step, command: Command | None = None) -> Change | None:
        """`command` is what a person's step comes of."""
        before = self._active.get(step.kind)
        state = before.state if before else None
        answers_reminder = before and before.reminding and step.cause is Act.ACKNOWLEDGE
        after = state if answers_reminder else TRANSITIONS.get((step.kind, state, step.cause))
        if after is None:
            return None
        seq = self._stamps.next_seq()
        reason = Reason.RESET if step.cause is Act.STANDBY else step.cause
        alarm = Alarm(
            **self._stamps.envelope(),
            seq=seq,
            id=before.id if before else self._stamps.id_for(seq),
            kind=step.kind,
            priority=KINDS[step.kind][0],
            state=after,
            since=before.since if before else self._stamps.time(ago_s=step.lasted_s),
            reason=reason if isinstance(reason, Reason) else None,
            by=command.by if command else None,
            via=command.via if command else None,
            reminders=before.reminders if before else 0,
        )
        if after is AlarmState.CLEARED:
            del self._active[step.kind]
        else:
            self._active[step.kind], self._acknowledged_s[step.kind] = alarm, self._stamps.t_s
        return Change(alarm, after is not state)

    def clock_stepped(self, by_s: float) -> None:
        """Keep `time` minus `since` true. A restored alarm was dated before this clock could be wrong."""
        for kind, alarm in self._active.items():
            if alarm.id.startswith(f"{self._stamps.run_id}-"):
                times = {key: getattr(alarm, key) + timedelta(seconds=by_s) for key in ("time", "since")}
                self._active[kind] = alarm.model_copy(update=times)

    def remind(self, after_s: float) -> bool:
        """Have each alarm of high priority call again that was acknowledged so long ago. True if one does."""
        due = [
            alarm
            for alarm in self._active.values()
            if alarm.state is AlarmState.ACKNOWLEDGED and alarm.priority is Priority.HIGH
            if not alarm.reminding and self._stamps.t_s - self._acknowledged_s[alarm.kind] >= after_s
        ]
        for alarm in due:
            news = {"seq": self._stamps.next_seq(), "reminding": True, "reminders": alarm.reminders + 1}
            self._active[alarm.kind] = alarm.model_copy(update=self._stamps.envelope() | news)
        return bool(due)
