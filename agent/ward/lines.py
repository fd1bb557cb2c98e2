"""Notices as lines, for a program or for a log."""

from __future__ import annotations

import json
from datetime import UTC, datetime

from agent.common import topics
from agent.common.messages import AlarmState, rfc3339
from agent.common.text import one_line
from agent.ward.board import MAX_BEDS
from agent.ward.notices import (
    AlarmNotice,
    BedNotice,
    BrokerNotice,
    MentionNotice,
    Notice,
    OverflowNotice,
    ReminderNotice,
    Silence,
    SilenceNotice,
    StandbyNotice,
)

SCHEMA = 1
SILENCE_TEXT = {
    Silence.OFFLINE: "offline",
    Silence.NO_ALIVE: f"no sign of life for {topics.UNWATCHED_AFTER_S} s",
}
OVERFLOW_TEXT = f"More than {MAX_BEDS} beds: the rest are NOT WATCHED. Name the beds to watch."


def json_line(notice: Notice) -> str:
    """All ASCII, so that nothing in it can act on a terminal."""
    keys: dict[str, object]
    match notice:
        case BedNotice():
            keys = {"type": "bed", **vars(notice)}
        case AlarmNotice(device, alarm, active):
            keys = {"type": "alarm", "device": device, **alarm.model_dump(exclude={"time"}), "active": active}
        case ReminderNotice():
            keys = {"type": "reminder", **vars(notice)}
        case StandbyNotice(device, until):
            keys = {"type": "standby", "device": device, "standby_until": until}
        case MentionNotice():
            keys = {"type": "mention", **vars(notice)}
        case SilenceNotice(device, reason):
            keys = {"type": "silent" if reason else "heard", "device": device, "reason": reason}
        case BrokerNotice(problem, warnings):
            keys = {"type": "broker", "device": None, "connected": problem is None, "reason": problem}
            keys["warnings"] = warnings
        case OverflowNotice():
            keys = {"type": "overflow", "device": None, "max_beds": MAX_BEDS}
    return json.dumps({"schema": SCHEMA, "time": rfc3339(datetime.now(UTC)), **keys})


def text_line(notice: Notice) -> str | None:
    """None for a change of numbers, which would drown the rest."""
    match notice:
        case BedNotice():
            return None
        case AlarmNotice(device, alarm, active):
            text = f"{device}: {alarm.kind} {alarm.state}"
            if alarm.reason:
                text += f" ({alarm.reason})"
            elif not active and alarm.state is not AlarmState.CLEARED:
                text += " (earlier, and over now)"
        case ReminderNotice(device, _, kind):
            text = f"{device}: {kind} still stands, and calls again"
        case StandbyNotice(device, until):
            text = f"{device}: {f'NOT WATCHED, on standby until {until}' if until else 'standby has ended'}"
        case MentionNotice(device, kind):
            text = f"{device}: {kind} is active, by the bed's state"
        case SilenceNotice(device, reason):
            text = f"{device}: SILENT, {SILENCE_TEXT[reason]}" if reason else f"{device}: heard again"
        case BrokerNotice(problem, warnings):
            text = f"NO BROKER, no bed is watched. {problem}" if problem else "Connected to the broker"
            text += f". {' '.join(warnings)}" if warnings else ""
        case OverflowNotice():
            text = OVERFLOW_TEXT
    return f"{datetime.now():%H:%M:%S} {one_line(text)}"


def is_loud(notice: Notice) -> bool:
    """Whether it calls for a person."""
    match notice:
        case AlarmNotice():
            return notice.alarm.state is AlarmState.RAISED
        case SilenceNotice():
            return notice.reason is not None
        case BrokerNotice():
            return notice.problem is not None
    return isinstance(notice, MentionNotice | ReminderNotice | OverflowNotice)
