"""The history's format, and each change to it. Any change may be made twice, to the same effect."""

from __future__ import annotations

import secrets
from collections import Counter
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

from agent.common.messages import AlarmState
from agent.ward.web.payloads import Night, Occurrence, TimedAlarm, Vitals, epoch_s

FILE = "history.db"
VERSION = 1
# Times are seconds since 1970. `received` and an action's `at` are by this machine's clock, and the rest by
# the bed's, so that what was held up on its way still has its true time.
SCHEMA = """
CREATE TABLE beds (
    bed INTEGER PRIMARY KEY, device TEXT NOT NULL UNIQUE, name TEXT, on_board INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE alarms (
    bed INTEGER NOT NULL, id TEXT NOT NULL, seq INTEGER NOT NULL, kind TEXT NOT NULL, priority TEXT NOT NULL,
    since REAL, raised REAL, acknowledged REAL, cleared REAL, reason TEXT, received REAL NOT NULL,
    PRIMARY KEY (bed, id)
) WITHOUT ROWID;
CREATE TABLE occurrences (
    bed INTEGER NOT NULL, id TEXT NOT NULL, kind TEXT NOT NULL, since REAL NOT NULL, duration_s REAL,
    received REAL NOT NULL, PRIMARY KEY (bed, id, kind)
) WITHOUT ROWID;
CREATE TABLE minutes (
    bed INTEGER NOT NULL, minute INTEGER NOT NULL, status TEXT NOT NULL, rate_tenths INTEGER,
    heart_bpm INTEGER, PRIMARY KEY (bed, minute)
) WITHOUT ROWID;
CREATE TABLE nights (
    bed INTEGER NOT NULL, since REAL NOT NULL, until REAL NOT NULL, running INTEGER NOT NULL,
    summary TEXT NOT NULL, received REAL NOT NULL, UNIQUE (bed, since)
);
CREATE TABLE actions (
    bed INTEGER NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, user TEXT, action TEXT NOT NULL, subject TEXT,
    outcome TEXT NOT NULL, PRIMARY KEY (bed, id)
) WITHOUT ROWID
"""
BED = "(SELECT bed FROM beds WHERE device = :device)"
NEW_BED = "INSERT OR IGNORE INTO beds (device) VALUES (:device)"
CONFIRMED = "confirmed"
"""The outcome of an action that took effect."""
MAX_SAMPLES = 600
"""In one minute. A bed whose clock stands still would otherwise fill the memory."""


class Write(NamedTuple):
    sql: str
    values: dict[str, Any]
    """`device` is always one of them."""


@dataclass
class Minute:
    """One bed's `state` and `alive` messages of one minute, rolled up."""

    minute: int
    statuses: Counter[str] = field(default_factory=Counter)
    rates_bpm: list[float] = field(default_factory=list)
    hearts_bpm: list[float] = field(default_factory=list)

    def add(self, vitals: Vitals) -> None:
        if self.statuses.total() < MAX_SAMPLES:
            self.statuses[vitals.status or "unknown"] += 1
            self.rates_bpm += [vitals.rate_bpm] if vitals.rate_bpm else []
            self.hearts_bpm += [vitals.heart_bpm] if vitals.heart_bpm else []

    def write(self, device: str) -> Write:
        return Write(
            f"INSERT OR REPLACE INTO minutes VALUES ({BED}, :minute, :status, :rate, :heart)",
            {
                "device": device,
                "minute": self.minute,
                "status": self.statuses.most_common(1)[0][0],
                "rate": round(10 * fmean(self.rates_bpm)) if self.rates_bpm else None,
                "heart": round(fmean(self.hearts_bpm)) if self.hearts_bpm else None,
            },
        )


def alarm(device: str, change: TimedAlarm, now_s: float) -> Write:
    """One row an alarm. Each of its changes fills its own column, in whatever order they come."""
    times: dict[str, float | None] = {state.value: None for state in AlarmState}
    times[change.state.value] = epoch_s(change.time) or now_s
    return Write(
        f"""INSERT INTO alarms VALUES
            ({BED}, :id, :seq, :kind, :priority, :since, :raised, :acknowledged, :cleared, :reason, :now)
        ON CONFLICT (bed, id) DO UPDATE SET
            seq = min(seq, :seq), raised = ifnull(raised, :raised), cleared = ifnull(cleared, :cleared),
            acknowledged = ifnull(acknowledged, :acknowledged), reason = ifnull(reason, :reason),
            received = :now""",
        change.model_dump() | times | {"device": device, "since": epoch_s(change.since), "now": now_s},
    )


def occurrence(device: str, told: Occurrence, now_s: float) -> Write:
    return Write(
        f"INSERT OR IGNORE INTO occurrences VALUES ({BED}, :id, :kind, :since, :duration_s, :now)",
        told.model_dump() | {"device": device, "since": told.since.timestamp(), "now": now_s},
    )


def night(device: str, summary: Night, payload: bytes, now_s: float) -> list[Write]:
    """It replaces the earlier reports of the same night, whose `since` moves when the bed's clock is set."""
    values = {"device": device, "since": summary.start_s, "until": summary.end_s, "now": now_s}
    overlaps = "since < :until AND until > :since AND (running OR abs(since - :since) < 3600)"
    ran_meanwhile = "running AND received > :now - (:until - :since)"
    return [
        Write(f"DELETE FROM nights WHERE bed = {BED} AND (({overlaps}) OR ({ran_meanwhile}))", values),
        Write(
            f"INSERT OR REPLACE INTO nights VALUES ({BED}, :since, :until, :running, :summary, :now)",
            values | {"running": summary.until is None, "summary": payload.decode(errors="replace")},
        ),
    ]


@dataclass(frozen=True)
class Action:
    """What a person did. `user` is None where there is no login."""

    device: str
    at: float
    user: str | None
    action: str
    subject: str | None
    """An alarm's id, or the new values."""
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    def write(self, outcome: str) -> Write:
        return Write(
            f"INSERT OR REPLACE INTO actions VALUES ({BED}, :id, :at, :user, :action, :subject, :outcome)",
            vars(self) | {"outcome": outcome},
        )


def name(device: str, text: str | None) -> Write:
    return Write("UPDATE beds SET name = :name WHERE device = :device", {"device": device, "name": text})


def on_board(device: str, *, shown: bool) -> Write:
    return Write(
        "UPDATE beds SET on_board = :shown WHERE device = :device", {"device": device, "shown": shown}
    )


def pruning(device: str, before_s: float, clock_ahead_s: float) -> list[Write]:
    """A bed whose clock is behind must not lose its minutes early for that."""
    values = {"device": device, "before": before_s, "minute": (before_s + min(clock_ahead_s, 0)) // 60}
    conditions = {"minutes": "minute < :minute", "actions": "at < :before"}
    return [
        Write(
            f"DELETE FROM {table} WHERE bed = {BED} AND {conditions.get(table, 'received < :before')}", values
        )
        for table in ("alarms", "occurrences", "minutes", "nights", "actions")
    ]
