"""Reading the history. It blocks, so it is for a worker thread."""

from __future__ import annotations

import contextlib
import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from agent.common.messages import EventKind, FindingKind
from agent.ward.web.payloads import Night, read_loosely
from agent.ward.web.store import schema
from agent.ward.web.store.database import cause_of, is_damage, open_to_read
from agent.ward.web.store.stays import KEPT_ACTIONS
from agent.ward.web.store.writes import BED, CONFIRMED, LATEST_STAY

NEW_POSTURE = (FindingKind.TURNED.value, EventKind.BED_ENTERED.value)
"""The kinds of occurrence from which the time without a turn counts."""
FOREVER = (-1e18, 1e18)
SHORTEST_NIGHT_S = 3600
NIGHT_ENDS_S = 6 * 3600
"""A sleep that begins before this time of day belongs to the evening before."""
ALARM_TIME = "coalesce(raised, since, acknowledged, cleared)"
_THEIRS = f"bed = {BED} AND stay = ifnull(:stay, {LATEST_STAY})"

Span = tuple[float, float]


class HistoryError(Exception):
    """The text is the cause."""

    def __init__(self, cause: OSError | sqlite3.Error) -> None:
        super().__init__(cause_of(cause))
        self.is_damage = is_damage(cause)


class KnownBed(NamedTuple):
    device: str
    name: str | None
    on_board: bool
    posture_since_s: float | None
    notes: dict[str, Any]


class Stay(NamedTuple):
    number: int
    """From 1, for each bed."""
    name: str | None
    began: float | None
    """None for the first, which began with the record."""
    ended: float | None
    cut: float | None
    next_cut: float | None
    """Those two by the bed's clock."""
    vacant: bool
    erased: float | None
    erased_by: str | None
    nights: int
    alarms: int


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
    acknowledged_via: str | None
    reset_via: str | None
    verdict: str | None
    note: str | None
    verdict_by: str | None
    seq: int
    stay: int
    has_trace: bool

    @property
    def acknowledged_after_s(self) -> float | None:
        if self.raised is None or self.acknowledged is None or self.acknowledged < self.raised:
            return None
        return round(self.acknowledged - self.raised, 1)

    @property
    def began(self) -> float:
        """When its cause did."""
        return self.at if self.since is None else self.since

    @property
    def lasted_s(self) -> float | None:
        return None if self.cleared is None or self.cleared < self.began else self.cleared - self.began


class LoggedTrace(NamedTuple):
    since: float
    rate_hz: float
    chest_mm: list[float | None]


class LoggedCall(NamedTuple):
    at: float
    alarm: str | None
    contact: str
    what: str
    outcome: str


class LoggedNight(NamedTuple):
    start_s: float
    end_s: float
    """So far. These are the summary's times, unless its bed's clock was never set."""
    running: bool
    summary: str
    """As the bed sent it."""

    def figures(self) -> Night:
        """With the times that are on record."""
        night = read_loosely(Night, self.summary)
        if night.start_s == self.start_s:
            return night
        since, end = (datetime.fromtimestamp(at_s, UTC) for at_s in (self.start_s, self.end_s))
        return night.model_copy(update={"since": since, "time": end, "until": night.until and end})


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
    via: str | None


class Gap(NamedTuple):
    began: float | None
    ended: float
    cause: str
    """`session` if the broker kept nothing meanwhile, and `damage` if the history lost something."""


class History:
    """What it gives of a bed belongs to one stay: the one of that number, or else the latest."""

    def __init__(self, database: sqlite3.Connection, stay: int | None = None) -> None:
        self.database = database
        self._stay = stay

    def beds(self) -> list[KnownBed]:
        sql = """SELECT device, name, on_board,
            (SELECT max(since) FROM occurrences WHERE bed = beds.bed AND kind IN (?, ?)), notes FROM beds"""
        rows = self.database.execute(sql, NEW_POSTURE)
        return [KnownBed._make((*row[:-1], read_notes(row[-1]))) for row in rows]

    def devices(self) -> list[str]:
        return [device for (device,) in self.database.execute("SELECT device FROM beds")]

    def facts(self) -> dict[str, float]:
        return dict(self.database.execute("SELECT key, value FROM facts"))

    def gaps(self, span: Span = FOREVER) -> list[Gap]:
        """Newest first."""
        sql = "SELECT * FROM gaps WHERE ended >= ? AND ifnull(began <= ?, 1) ORDER BY ended DESC"
        return [Gap(*row) for row in self.database.execute(sql, span)]

    def gaps_in(self, stay: Stay) -> list[Gap]:
        return self.gaps((stay.began or FOREVER[0], stay.ended or FOREVER[1]))

    def stays(self, device: str) -> list[Stay]:
        """Newest first, and never none."""
        sql = f"""SELECT stay, name, began, lead(began) OVER in_turn, cut, lead(cut) OVER in_turn,
            vacant, erased, erased_by,
            (SELECT count(*) FROM nights WHERE bed = stays.bed AND stay = stays.stay),
            (SELECT count(*) FROM alarms WHERE bed = stays.bed AND stay = stays.stay)
            FROM stays WHERE bed = {BED} WINDOW in_turn AS (ORDER BY stay) ORDER BY stay DESC"""
        first = Stay(1, None, None, None, None, None, False, None, None, 0, 0)
        return [Stay(*row) for row in self._rows(sql, device)] or [first]

    def alarms(
        self, device: str, span: Span = FOREVER, limit: int = -1, before: LoggedAlarm | None = None
    ) -> list[LoggedAlarm]:
        """Newest first, by the bed's counter and not by its clock."""
        older = "AND (seq, id) < (:seq, :id)" if before else ""
        seq, alarm_id = (before.seq, before.id) if before else (None, None)
        chosen = f"{_THEIRS} AND at BETWEEN :start AND :end {older}"
        return self._alarms(chosen, device, span, limit, seq=seq, id=alarm_id)

    def alarm(self, device: str, alarm_id: str) -> LoggedAlarm | None:
        """Of any stay."""
        return next(iter(self._alarms(f"bed = {BED} AND id = :id", device, FOREVER, 1, id=alarm_id)), None)

    def alarm_counts(self, device: str, span: Span) -> dict[str, int]:
        sql = f"""SELECT kind, count(*) FROM alarms
            WHERE {_THEIRS} AND {ALARM_TIME} BETWEEN :start AND :end GROUP BY kind ORDER BY 2 DESC"""
        return dict(self._rows(sql, device, span))

    def trace(self, device: str, alarm_id: str) -> LoggedTrace | None:
        sql = f"SELECT since, rate_hz, chest_mm FROM traces WHERE bed = {BED} AND id = :id"
        for since, rate_hz, packed in self._rows(sql, device, id=alarm_id):
            with contextlib.suppress(zlib.error):
                return LoggedTrace(since, rate_hz, json.loads(zlib.decompress(packed)))
        return None

    def calls(self, device: str, alarm_ids: Sequence[str] | None = None) -> list[LoggedCall]:
        """Oldest first. About those alarms, or else all."""
        sql = f"""SELECT at, alarm, contact, what, outcome FROM calls WHERE {_THEIRS}
            AND (:ids = 'null' OR alarm IN (SELECT value FROM json_each(:ids))) ORDER BY rowid"""
        return [LoggedCall(*row) for row in self._rows(sql, device, ids=json.dumps(alarm_ids))]

    def occurrences(
        self, device: str, span: Span = FOREVER, limit: int = -1, skipped: int = 0
    ) -> list[LoggedOccurrence]:
        sql = f"""SELECT kind, since, duration_s FROM occurrences
            WHERE {_THEIRS} AND since BETWEEN :start AND :end
            ORDER BY since, id LIMIT :limit OFFSET :skipped"""
        return [LoggedOccurrence(*row) for row in self._rows(sql, device, span, limit, skipped=skipped)]

    def minutes(self, device: str, span: Span, limit: int = -1) -> list[LoggedMinute]:
        sql = f"""SELECT minute * 60, status, rate_tenths / 10.0, heart_bpm FROM minutes
            WHERE {_THEIRS} AND minute BETWEEN :start / 60.0 AND :end / 60.0 ORDER BY minute LIMIT :limit"""
        return list(map(LoggedMinute._make, self._rows(sql, device, span, limit)))

    def nights(self, device: str) -> list[LoggedNight]:
        """Newest first."""
        sql = f"""SELECT since, until, running, summary FROM nights
            WHERE {_THEIRS} ORDER BY rank DESC, rowid DESC"""
        return [LoggedNight(*row) for row in self._rows(sql, device)]

    def actions(self, device: str, limit: int = -1, *, of_all_stays: bool = False) -> list[LoggedAction]:
        """Newest first. Who began, ended or erased a stay shows in every other."""
        sql = f"""SELECT at, user, action, subject, outcome, via FROM actions
            WHERE bed = {BED} AND (:all OR action IN {KEPT_ACTIONS} OR {_THEIRS})
            ORDER BY at DESC LIMIT :limit"""
        return [LoggedAction(*row) for row in self._rows(sql, device, limit=limit, all=of_all_stays)]

    def _alarms(self, chosen: str, device: str, span: Span, limit: int, **more: object) -> list[LoggedAlarm]:
        """A bed before 1.2.0 does not say who it was, so the page's own record is asked too."""
        user = f"""(SELECT user FROM actions INDEXED BY actions_by_subject
            WHERE bed = alarms.bed AND subject = alarms.id AND action = '{{}}' AND outcome = '{CONFIRMED}'
            ORDER BY actions.at)"""
        sql = f"""SELECT id, kind, priority, since, raised, acknowledged, cleared, reason, {ALARM_TIME} AS at,
            ifnull(acknowledged_by, iif(acknowledged_via IS NULL, {user.format("acknowledge")}, NULL)),
            ifnull(reset_by, {user.format("reset")}), acknowledged_via, reset_via, verdict, note, verdict_by,
            seq, stay, EXISTS (SELECT 1 FROM traces WHERE bed = alarms.bed AND id = alarms.id)
            FROM alarms WHERE {chosen} ORDER BY seq DESC, id DESC LIMIT :limit"""
        return list(map(LoggedAlarm._make, self._rows(sql, device, span, limit, **more)))

    def _rows(
        self, sql: str, device: str, span: Span = FOREVER, limit: int = -1, **more: object
    ) -> sqlite3.Cursor:
        values = {"device": device, "stay": self._stay, "start": span[0], "end": span[1], "limit": limit}
        return self.database.execute(sql, values | more)


def read_notes(text: str) -> dict[str, Any]:
    """Damage to them must not cost the bed."""
    with contextlib.suppress(ValueError, TypeError):
        return dict(json.loads(text))
    return {}


@contextlib.contextmanager
def reading(folder: Path, stay: int | None = None) -> Iterator[History]:
    try:
        with contextlib.closing(open_to_read(folder / schema.FILE, schema.VERSION)) as database:
            yield History(database, stay)
    except (OSError, sqlite3.Error) as error:
        raise HistoryError(error) from None
