"""What calls for attention now. The page's sound, the speaker, the relay and the phones all go by this."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from agent.common.messages import Priority

SILENT = "silent"
"""Stands where an alarm's kind would, for a bed that is not heard from."""


class ActiveAlarm(NamedTuple):
    kind: str
    priority: str | None
    """One that is not known counts as high."""
    acknowledged: bool = False
    reminder_due: bool = False
    """Its last acknowledgement is `remind_s` old."""


class Cause(NamedTuple):
    """One reason to call a person."""

    kind: str
    """An alarm's kind, or `SILENT`."""
    priority: Priority


def attention(
    alarms: Iterable[ActiveAlarm],
    *,
    silent: bool = False,
    silence_acknowledged: bool = False,
    standby: bool = False,
) -> list[Cause]:
    """Why one bed calls: its alarms of high priority in the order given, its silence, its other alarms.

    A standby excuses silence alone. A bed on standby raises no alarm, so one that it does list is believed.
    Nothing can acknowledge an alarm at a silent bed, so acknowledging the silence stands for its alarms too.
    """
    if silent and silence_acknowledged:
        return []
    causes = []
    for alarm in alarms:
        priority = Priority.MEDIUM if alarm.priority == Priority.MEDIUM else Priority.HIGH
        if not alarm.acknowledged or (alarm.reminder_due and priority is Priority.HIGH):
            causes.append(Cause(alarm.kind, priority))
    if silent and not standby:
        causes.append(Cause(SILENT, Priority.HIGH))
    return sorted(causes, key=lambda cause: cause.priority is not Priority.HIGH)


def highest(causes: Iterable[Cause]) -> Priority | None:
    """Which sound these causes make together, of one bed or of many. None is quiet."""
    priorities = {cause.priority for cause in causes}
    return next((priority for priority in Priority if priority in priorities), None)
