"""What the board tells of the beds."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from agent.ward.payloads import AlarmPayload


class Condition(StrEnum):
    """Worst first."""

    HIGH_ALARM = "high_alarm"
    SILENT = "silent"
    MEDIUM_ALARM = "medium_alarm"
    ACKNOWLEDGED = "acknowledged"
    STANDBY = "standby"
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
    standby_until: str | None
    """By the bed's clock."""


@dataclass(frozen=True)
class AlarmNotice:
    device: str
    alarm: AlarmPayload
    active: bool
    """False also for a `raised` that was held up, and is known to be over."""


@dataclass(frozen=True)
class ReminderNotice:
    """An acknowledged alarm still stands, and calls again."""

    device: str
    id: str
    kind: str


@dataclass(frozen=True)
class StandbyNotice:
    device: str
    until: str | None
    """None when it has ended."""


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


Notice = (
    BedNotice
    | AlarmNotice
    | ReminderNotice
    | StandbyNotice
    | MentionNotice
    | SilenceNotice
    | BrokerNotice
    | OverflowNotice
)
