"""A stay's record as CSV and JSON, in pieces, so that a year of it never lies in memory at once.

Each piece is read on a connection of its own. One that a slow download held open would keep SQLite from
emptying its journal, and with it from erasing.
"""

from __future__ import annotations

import csv
import io
import json
import re
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from agent.common.messages import rfc3339
from agent.ward.web.payloads import Night
from agent.ward.web.store.history import FOREVER, History, LoggedAlarm, LoggedCall, LoggedTrace, Stay, reading

Row = dict[str, Any]

ROWS_AT_ONCE = 2000
ALARM_KEYS = (
    *("id", "kind", "priority", "state", "active", "since", "raised", "acknowledged", "cleared", "reason"),
    *("acknowledged_after_s", "acknowledged_by", "reset_by", "acknowledged_via", "reset_via"),
    *("verdict", "note", "verdict_by", "has_trace"),
)
_TIMES_OF_DAY = [f"T{minute // 60:02}:{minute % 60:02}:00.000Z" for minute in range(1440)]
_LATER_NIGHT_KEYS = ("rate_min_bpm", "rate_max_bpm")
"""They come last, so that every column keeps the place that it was released with."""
_NIGHT_KEYS = tuple(
    key
    for key in Night.model_fields
    if key not in ("time", "pauses_over", "alarm_counts", *_LATER_NIGHT_KEYS)
)


@dataclass(frozen=True)
class Record:
    """Of one stay. Its generators block, so they are for a worker thread."""

    folder: Path
    device: str
    bed_name: str
    stay: Stay
    is_active: Callable[[LoggedAlarm], bool | None]

    def alarms_json(self) -> Iterator[str]:
        with self._reading() as history:
            gaps = [_timed(gap._asdict(), "began", "ended") for gap in history.gaps_in(self.stay)]
        yield f'{{"stay": {self.stay.number}, "gaps": {json.dumps(gaps)}, "alarms": ['
        for place, alarms in enumerate(self._alarms()):
            rows: dict[str, Row] = {alarm.id: self._alarm(alarm) | {"calls": []} for alarm in alarms}
            with self._reading() as history:
                for call in history.calls(self.device, list(rows)):
                    rows[call.alarm or ""]["calls"].append(_call(call))
            yield (", " if place else "") + json.dumps(list(rows.values()))[1:-1]
        yield "]}"

    def alarms_csv(self) -> Iterator[str]:
        return self._csv(ALARM_KEYS, (map(self._alarm, alarms) for alarms in self._alarms()))

    def nights_csv(self) -> Iterator[str]:
        with self._reading() as history:
            rows = [dict(_flat(night.figures())) for night in history.nights(self.device)]
        keys = dict.fromkeys([*_NIGHT_KEYS, *(key for row in rows for key in row if "." in key)])
        yield from self._csv([*keys, *_LATER_NIGHT_KEYS], [rows])

    def events_csv(self) -> Iterator[str]:
        def pieces() -> Iterator[list[Row]]:
            for skipped in count(step=ROWS_AT_ONCE):
                with self._reading() as history:
                    found = history.occurrences(self.device, FOREVER, ROWS_AT_ONCE, skipped)
                if not found:
                    return
                yield [_timed(each._asdict(), "since") for each in found]

        return self._csv(("since", "kind", "duration_s"), pieces())

    def minutes_csv(self) -> Iterator[str]:
        """There are half a million in a year, so they go a shorter way than the other rows."""
        yield from self._csv(("time", "status", "rate_bpm", "heart_bpm"), [])
        cell = cache(lambda text: _lines([[_cell(text)]]).removesuffix("\r\n"))
        whose, span = _lines([map(_cell, self._whose().values())]), FOREVER
        while True:
            with self._reading() as history:
                minutes = history.minutes(self.device, span, ROWS_AT_ONCE)
            if not minutes:
                return
            day = cache(lambda number: time.strftime("%Y-%m-%d", time.gmtime(number * 86400)))
            yield "".join(
                f"{day(at_s // 86400)}{_TIMES_OF_DAY[at_s // 60 % 1440]},{cell(status)},"
                f"{'' if rate is None else rate},{'' if heart is None else heart},{whose}"
                for at_s, status, rate, heart in minutes
            )
            span = minutes[-1].start_s + 60, span[1]

    def actions_csv(self) -> Iterator[str]:
        with self._reading() as history:
            rows = [each._asdict() | {"time": utc(each.at)} for each in history.actions(self.device)]
        yield from self._csv(("time", "user", "action", "subject", "outcome", "via"), [rows])

    def calls_csv(self) -> Iterator[str]:
        with self._reading() as history:
            rows = [_call(each) | {"alarm": each.alarm} for each in history.calls(self.device)]
        yield from self._csv(("time", "alarm", "contact", "what", "outcome"), [rows])

    def archive(self) -> Iterator[bytes]:
        """All of it, as a ZIP file."""
        files = {f"{name}.csv": table(self) for name, table in TABLES.items()}
        about = {"version": 1, "device": self.device, "bed_name": self.bed_name} | stay_row(self.stay)
        files |= {"stay.json": iter([json.dumps(about, indent=2)]), "traces.jsonl": self._traces()}
        pipe = _Pipe()
        with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, pieces in files.items():
                entry = zipfile.ZipInfo(name, max(time.localtime()[:6], (1980, 1, 1, 0, 0, 0)))
                entry.compress_type = zipfile.ZIP_DEFLATED
                with archive.open(entry, "w") as file:
                    for piece in pieces:
                        file.write(piece.encode())
                        yield pipe.take()
        yield pipe.take()

    def _traces(self) -> Iterator[str]:
        for alarm in (alarm for alarms in self._alarms() for alarm in alarms if alarm.has_trace):
            with self._reading() as history:
                trace = history.trace(self.device, alarm.id)
            if trace:
                yield f"{json.dumps(trace_row(alarm.id, trace))}\n"

    def _alarms(self) -> Iterator[list[LoggedAlarm]]:
        last = None
        while True:
            with self._reading() as history:
                alarms = history.alarms(self.device, limit=ROWS_AT_ONCE // 4, before=last)
            if not alarms:
                return
            yield alarms
            last = alarms[-1]

    def _alarm(self, alarm: LoggedAlarm) -> Row:
        row = _timed(alarm._asdict(), "since", "raised", "acknowledged", "cleared")
        row |= {
            "state": next(key for key in ("cleared", "acknowledged", "raised") if row[key]),
            "active": self.is_active(alarm),
            "acknowledged_after_s": alarm.acknowledged_after_s,
            "has_trace": bool(alarm.has_trace),
        }
        return {key: row[key] for key in ALARM_KEYS}

    def _csv(self, keys: Iterable[str], pieces: Iterable[Iterable[Row]]) -> Iterator[str]:
        whose = self._whose()
        keys = [*keys, *whose]
        yield as_csv(keys, [])
        for rows in pieces:
            yield _lines([_cell(whose.get(key, row.get(key))) for key in keys] for row in rows)

    def _whose(self) -> Row:
        return {"device": self.device, "bed_name": self.bed_name, "stay": self.stay.number}

    def _reading(self) -> AbstractContextManager[History]:
        return reading(self.folder, self.stay.number)


TABLES: dict[str, Callable[[Record], Iterator[str]]] = {
    "nights": Record.nights_csv,
    "minutes": Record.minutes_csv,
    "events": Record.events_csv,
    "alarms": Record.alarms_csv,
    "calls": Record.calls_csv,
    "actions": Record.actions_csv,
}


def stay_row(stay: Stay) -> Row:
    row = {"stay": stay.number, "name": stay.name, "vacant": bool(stay.vacant)}
    row |= {key: utc(getattr(stay, key)) for key in ("began", "ended", "erased")}
    return row | {"erased_by": stay.erased_by, "nights": stay.nights, "alarms": stay.alarms}


def trace_row(alarm_id: str, trace: LoggedTrace) -> Row:
    return {"id": alarm_id} | _timed(trace._asdict(), "since")


def as_csv(keys: Iterable[str], rows: Iterable[Row]) -> str:
    """With a byte order mark, without which Excel does not take it for UTF-8."""
    keys = list(keys)
    return "\ufeff" + _lines([map(_cell, keys), *([_cell(row.get(key)) for key in keys] for row in rows)])


def utc(at_s: float | None) -> str | None:
    return None if at_s is None else rfc3339(datetime.fromtimestamp(at_s, UTC))


def _lines(rows: Iterable[Iterable[object]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows(rows)
    return out.getvalue()


def _cell(value: object) -> object:
    """An apostrophe keeps text from running as a formula, also where cells are split at semicolons."""
    if not isinstance(value, str):
        return value
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])", r"\1'", value)


def _timed(row: Row, *keys: str) -> Row:
    return row | {key: utc(row[key]) for key in keys}


def _call(call: LoggedCall) -> Row:
    return {"time": utc(call.at), "contact": call.contact, "what": call.what, "outcome": call.outcome}


def _flat(night: Night) -> Iterator[tuple[str, object]]:
    for key, value in night.model_dump(mode="json", exclude={"time"}).items():
        if isinstance(value, dict):
            yield from ((f"{key}.{part}", number) for part, number in value.items())
        else:
            yield key, value


class _Pipe(io.RawIOBase):
    """A file that can't seek, which makes `zipfile` write as it goes."""

    def __init__(self) -> None:
        self._written = bytearray()

    def write(self, data: Any) -> int:
        self._written += data
        return len(data)

    def take(self) -> bytes:
        taken, self._written = bytes(self._written), bytearray()
        return taken
