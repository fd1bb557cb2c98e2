"""The alarms, and the evidence for one."""

from __future__ import annotations

from enum import StrEnum

from pydantic import (
    Field,
)

from agent.common import topics
from agent.common.messages.base import Message, Seq, Time
from agent.common.messages.commands import LISTED_RECEIPTS, Receipt


class AlarmKind(StrEnum):
    """The most urgent first, which is the order of every list of alarms."""

    APNEA = "apnea"
    LONG_MOVEMENT = "long_movement"
    SENSOR_FAULT = "sensor_fault"
    RATE_LOW = "rate_low"
    RATE_HIGH = "rate_high"
    SIGNAL_LOST = "signal_lost"
    BED_EXIT = "bed_exit"


class AlarmState(StrEnum):
    RAISED = "raised"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


class Priority(StrEnum):
    HIGH = "high"
    MEDIUM = "medium"


class Reason(StrEnum):
    BREATHING = "breathing"
    MOVEMENT = "movement"
    LEFT_BED = "left_bed"
    RETURNED = "returned"
    RECOVERED = "recovered"
    DISABLED = "disabled"
    RESET = "reset"


KINDS: dict[AlarmKind, tuple[Priority, tuple[Reason, ...]]] = {
    AlarmKind.APNEA: (Priority.HIGH, (Reason.BREATHING, Reason.MOVEMENT, Reason.RESET)),
    AlarmKind.LONG_MOVEMENT: (Priority.HIGH, (Reason.RECOVERED, Reason.DISABLED, Reason.RESET)),
    AlarmKind.SENSOR_FAULT: (Priority.HIGH, (Reason.RECOVERED,)),
    AlarmKind.RATE_LOW: (Priority.MEDIUM, (Reason.RECOVERED, Reason.LEFT_BED, Reason.RESET)),
    AlarmKind.RATE_HIGH: (Priority.MEDIUM, (Reason.RECOVERED, Reason.LEFT_BED, Reason.RESET)),
    AlarmKind.SIGNAL_LOST: (Priority.MEDIUM, (Reason.RECOVERED, Reason.LEFT_BED, Reason.RESET)),
    AlarmKind.BED_EXIT: (Priority.MEDIUM, (Reason.RETURNED, Reason.DISABLED, Reason.RESET)),
}
"""Each kind's priority, and all that can clear it besides a standby."""


class Alarm(Message):
    """One change of an alarm. It may arrive twice: drop repeats by (`id`, `state`)."""

    topic = topics.ALARM

    seq: Seq
    id: str = Field(description="The same from raised to cleared, also across restarts.")
    kind: AlarmKind = Field(description="What is wrong.")
    priority: Priority = Field(description="`high` for `apnea`, `long_movement` and `sensor_fault`.")
    state: AlarmState = Field(description="An acknowledged alarm is still active.")
    since: Time = Field(description="When the condition began: for `apnea`, the last breath or movement.")
    reason: Reason | None = Field(description="Why it was cleared; null until then.")
    by: str | None = Field(
        default=None, description="The `by` of the command that acknowledged or cleared it."
    )
    via: str | None = Field(default=None, description="The `via` of that command.")
    reminding: bool = Field(
        default=False,
        description="It was acknowledged `remind_s` ago, still stands, and calls until it is acknowledged "
        "again. Only `alarms` tells of that, since the `state` stays `acknowledged`.",
    )
    reminders: int = Field(default=0, ge=0, description="How often it has begun `reminding`.")


class Alarms(Message):
    """Everything that is active."""

    topic = topics.ALARMS

    seq: Seq
    active: list[Alarm] = Field(description="The latest message of each active alarm, the most urgent first.")
    standby_until: Time | None = Field(default=None, description="As in `state`.")
    standby_by: str | None = Field(default=None, description="The `by` of the standby's command.")
    standby_via: str | None = Field(default=None, description="The `via` of the standby's command.")
    receipts: list[Receipt] = Field(
        default=[],
        description=f"The last {LISTED_RECEIPTS} commands but `aim`, oldest first. Drop repeats by `seq`.",
    )


class Trace(Message):
    """The chest's motion around an alarm. A later message with the same `id` replaces the earlier."""

    topic = topics.TRACE

    id: str = Field(description="The alarm's.")
    since: Time = Field(description="The time of the first value.")
    rate_hz: float = Field(description="Values a second.")
    chest_mm: list[float | None] = Field(
        description="The chest's displacement over 60 s or more up to the alarm, and in the later message "
        "up to 30 s after it. A value is null where the chest was not seen."
    )
