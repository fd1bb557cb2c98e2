"""The alarm state machine.

Each kind is inactive, raised or acknowledged. Rules and people propose steps, as often as they like, and a
step that `TRANSITIONS` doesn't list changes nothing. So the table is the whole truth about how an alarm can
end: no line in it ends `apnea` for time, silence, a fault, a restart or a setting.
"""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from agent.bedside.monitor.stamps import Stamps
from agent.common.messages import KINDS, Alarm, AlarmKind, AlarmState, Reason


class Act(Enum):
    RAISE = "raise"
    ACKNOWLEDGE = "acknowledge"


class Step(NamedTuple):
    kind: AlarmKind
    cause: Act | Reason
    """A reason is a step that clears."""
    lasted_s: float = 0.0
    """For a raise: how long ago the condition began."""


TRANSITIONS: dict[tuple[AlarmKind, AlarmState | None, Act | Reason], AlarmState] = {
    (kind, before, cause): after
    for kind, (_, reasons) in KINDS.items()
    for before, causes, after in (
        (None, (Act.RAISE,), AlarmState.RAISED),
        (AlarmState.RAISED, (Act.ACKNOWLEDGE,), AlarmState.ACKNOWLEDGED),
        (AlarmState.RAISED, reasons, AlarmState.CLEARED),
        (AlarmState.ACKNOWLEDGED, reasons, AlarmState.CLEARED),
    )
    for cause in causes
}


class AlarmBoard:
    """The latest message of each active alarm."""

    def __init__(self, stamps: Stamps, restored: Iterable[Alarm] = ()) -> None:
        self._stamps = stamps
        self._active: dict[AlarmKind, Alarm] = {}
        for alarm in restored:
            self.adopt(alarm)

    def adopt(self, alarm: Alarm) -> None:
        if alarm.state is not AlarmState.CLEARED:
            self._active.setdefault(alarm.kind, alarm.model_copy(update={"device": self._stamps.device}))

    def __contains__(self, kind: AlarmKind) -> bool:
        return kind in self._active

    @property
    def active(self) -> list[Alarm]:
        """The most urgent first."""
        return [self._active[kind] for kind in AlarmKind if kind in self._active] if self._active else []

    def take(self, step: Step) -> Alarm | None:
        """The message about the change, if the step made one."""
        before = self._active.get(step.kind)
        after = TRANSITIONS.get((step.kind, before.state if before else None, step.cause))
        if after is None:
            return None
        seq = self._stamps.next_seq()
        alarm = Alarm(
            device=self._stamps.device,
            time=self._stamps.time(),
            seq=seq,
            id=before.id if before else self._stamps.id_for(seq),
            kind=step.kind,
            priority=KINDS[step.kind][0],
            state=after,
            since=before.since if before else self._stamps.time(ago_s=step.lasted_s),
            reason=step.cause if isinstance(step.cause, Reason) else None,
        )
        if after is AlarmState.CLEARED:
            del self._active[step.kind]
        else:
            self._active[step.kind] = alarm
        return alarm
