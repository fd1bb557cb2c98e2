"""Every JSON payload. Receivers rely on these keys, and the AsyncAPI document is generated from them."""

from agent.common import topics
from agent.common.messages.alarms import KINDS, Alarm, AlarmKind, Alarms, AlarmState, Priority, Reason, Trace
from agent.common.messages.base import Message, Seq, SettingValue, Time, rfc3339
from agent.common.messages.commands import (
    LONGEST_NOTE,
    LONGEST_STANDBY_S,
    SHORTEST_STANDBY_S,
    AlarmVerdict,
    Command,
    CommandName,
    Receipt,
    Via,
)
from agent.common.messages.device import Config, Health, Rejection
from agent.common.messages.night import (
    APNEA_LIMITS_S,
    AlarmCounts,
    Event,
    EventKind,
    Finding,
    FindingKind,
    NightFigures,
    Summary,
)
from agent.common.messages.state import Alive, Mover, Signal, State, Verdict

__all__ = [
    "APNEA_LIMITS_S",
    "KINDS",
    "LONGEST_NOTE",
    "LONGEST_STANDBY_S",
    "PAYLOADS",
    "SHORTEST_STANDBY_S",
    "Alarm",
    "AlarmCounts",
    "AlarmKind",
    "AlarmState",
    "AlarmVerdict",
    "Alarms",
    "Alive",
    "Command",
    "CommandName",
    "Config",
    "Event",
    "EventKind",
    "Finding",
    "FindingKind",
    "Health",
    "Message",
    "Mover",
    "NightFigures",
    "Priority",
    "Reason",
    "Receipt",
    "Rejection",
    "Seq",
    "SettingValue",
    "Signal",
    "State",
    "Summary",
    "Time",
    "Trace",
    "Verdict",
    "Via",
    "rfc3339",
]

PAYLOADS: dict[topics.Topic, type[Message]] = {
    **{
        model.topic: model
        for model in (State, Alive, Alarm, Alarms, Trace, Event, Finding, Summary, Signal, Health, Config)
    },
    topics.HOMEASSISTANT: State,
}
"""The model of every outgoing topic but `availability`, which is a bare word."""
