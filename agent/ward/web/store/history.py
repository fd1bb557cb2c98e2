"""Reading the history. It blocks, so it is for a worker thread."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from agent.common.messages import EventKind, FindingKind
from agent.ward.web.store import writes
from agent.ward.web.store.database import cause_of, open_to_read
from agent.ward.web.store.writes import BED

NEW_POSTURE = (FindingKind.TURNED.value, EventKind.BED_ENTERED.value)
"""The kinds of occurrence from which the time without a turn counts."""
FOREVER = (-1e18, 1e18)

Span = tuple[float, float]


class HistoryError(Exception):
    """The text is the cause."""


class KnownBed(NamedTuple):
    device: str
    name: str | None
    on_board: bool
    posture_since_s: float | None


class LoggedAlarm(NamedTuple):
    id: str
    kind: str
    priority: str
    since: float | None
    raised: float | None
    acknowledged: float | None
    cleared: float | None
    reason: str | None
    at: float
    """Its earliest time that is known, for placing it."""
    acknowledged_by: str | None
    reset_by: str | None

    @property
    def acknowledged_after_s(self) -> float | None:
        if self.raised is None or self.acknowledged is None or self.acknowledged < self.raised:
            return None
        return round(self.acknowledged - self.raised, 1)


class LoggedOccurrence(NamedTuple):
    kind: str
    since: float
    duration_s: float | None


class LoggedMinute(NamedTuple):
    start_s: int
    status: str
    rate_bpm: float | None
    heart_bpm: int | None


class LoggedAction(NamedTuple):
    at: float
    user: str | None
    action: str
    subject: str | None
    outcome: str


class History:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def beds(self) -> list[KnownBed]:
        sql = """SELECT device, name, on_board,
            (SELECT max(since) FROM occurrences WHERE bed = beds.bed AND kind IN (?, ?)) FROM beds"""
        return [KnownBed(*row) for row in self._database.execute(sql, NEW_POSTURE)]

    def alarms(self, device: str, span: Span = FOREVER, limit: int = -1) -> list[LoggedAlarm]:
        """Newest first, by the bed's counter and not by its clock."""
        sql = f"""SELECT id, kind, priority, since, raised, acknowledged, cleared, reason,
            coalesce(raised, since, acknowledged, cleared) AS at
            FROM alarms WHERE bed = {BED} AND at BETWEEN :start AND :end ORDER BY seq DESC LIMIT :limit"""
        done = [action for action in self.actions(device) if action.outcome == writes.CONFIRMED]
        by = {(action.action, action.subject): action.user for action in done}
        return [
            LoggedAlarm._make((*row, by.get(("acknowledge", row[0])), by.get(("reset", row[0]))))
            for row in self._rows(sql, device, span, limit)
        ]

    def occurrences(self, device: str, span: Span = FOREVER) -> list[LoggedOccurrence]:
        sql = f"""SELECT kind, since, duration_s FROM occurrences
            WHERE bed = {BED} AND since BETWEEN :start AND :end ORDER BY since"""
        return [LoggedOccurrence(*row) for row in self._rows(sql, device, span)]

    def minutes(self, device: str, span: Span) -> list[LoggedMinute]:
        sql = f"""SELECT minute * 60, status, rate_tenths / 10.0, heart_bpm FROM minutes
            WHERE bed = {BED} AND minute BETWEEN :start / 60.0 AND :end / 60.0 ORDER BY minute"""
        return [LoggedMinute(*row) for row in self._rows(sql, device, span)]

    def summaries(self, device: str) -> list[str]:
        """As the bed sent them, newest first."""
        sql = f"SELECT summary FROM nights WHERE bed = {BED} ORDER BY since DESC"
        return [summary for (summary,) in self._rows(sql, device)]

    def actions(self, device: str, limit: int = -1) -> list[LoggedAction]:
        """Newest first."""
        sql = f"""SELECT at, user, action, subject, outcome FROM actions
            WHERE bed = {BED} ORDER BY at DESC LIMIT :limit"""
        return [LoggedAction(*row) for row in self._rows(sql, device, limit=limit)]

    def _rows(self, sql: str, device: str, span: Span = FOREVER, limit: int = -1) -> sqlite3.Cursor:
        values = {"device": device, "start": span[0], "end": span[1], "limit": limit}
        return self._database.execute(sql, values)


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[History]:
    try:
        with contextlib.closing(open_to_read(folder / writes.FILE, writes.VERSION)) as database:
            yield History(database)
    except (OSError, sqlite3.Error) as error:
        raise HistoryError(cause_of(error)) from None
