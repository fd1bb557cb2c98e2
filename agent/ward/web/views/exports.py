"""For programs and spreadsheets: JSON, CSV and Prometheus text."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, TypeVar
from urllib.parse import quote

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Gauge, generate_latest
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from agent.common.messages import rfc3339
from agent.ward.board import Condition
from agent.ward.lines import json_line
from agent.ward.table import worst_first
from agent.ward.web.payloads import Night
from agent.ward.web.store.history import FOREVER, History, LoggedAlarm, reading
from agent.ward.web.views.access import Visit

_T = TypeVar("_T")
Row = dict[str, Any]

ALARM_KEYS = (
    *("id", "kind", "priority", "state", "active", "since", "raised", "acknowledged", "cleared", "reason"),
    *("acknowledged_after_s", "acknowledged_by", "reset_by"),
)
NIGHT_KEYS = tuple(key for key in Night.model_fields if key not in ("time", "pauses_over", "alarm_counts"))


async def from_history(visit: Visit, ask: Callable[[History], _T]) -> _T:
    def read() -> _T:
        with reading(visit.site.folder) as history:
            return ask(history)

    return await run_in_threadpool(read)


def active_ids(visit: Visit) -> set[str]:
    board = visit.site.overview.board
    return {alarm.id for alarm in board.active(visit.device)} if visit.device in board.rows else set()


async def beds(visit: Visit) -> Response:
    overview = visit.site.overview
    rows = [
        json.loads(json_line(row)) | {"name": overview.name_of(row.device)}
        for row in worst_first(overview.board)
    ]
    return JSONResponse(
        {"beds": rows, "connected": overview.connected, "recording": not visit.site.recorder.problem}
    )


async def alarms(visit: Visit) -> Response:
    device, active = visit.device, active_ids(visit)
    logged = await from_history(visit, lambda history: history.alarms(device))
    return JSONResponse({"alarms": [_alarm(alarm, active) for alarm in logged]})


async def nights(visit: Visit) -> Response:
    device = visit.device
    summaries = await from_history(visit, lambda history: [each.summary for each in history.nights(device)])
    # Through pydantic, which writes null for a number that JSON can't hold.
    body = TypeAdapter(object).dump_json({"nights": [json.loads(each) for each in summaries]})
    return Response(body, media_type="application/json")


async def table(visit: Visit) -> Response:
    device, active, name = visit.device, active_ids(visit), visit.request.path_params["table"]
    tables: dict[str, Callable[[History], str]] = {
        "alarms": lambda history: as_csv(
            ALARM_KEYS, (_alarm(each, active) for each in history.alarms(device))
        ),
        "nights": lambda history: _nights_csv([each.summary for each in history.nights(device)]),
        "events": lambda history: as_csv(
            ("since", "kind", "duration_s"),
            (each._asdict() | {"since": _time(each.since)} for each in history.occurrences(device)),
        ),
        "minutes": lambda history: as_csv(
            ("time", "status", "rate_bpm", "heart_bpm"),
            (each._asdict() | {"time": _time(each.start_s)} for each in history.minutes(device, FOREVER)),
        ),
        "actions": lambda history: as_csv(
            ("time", "user", "action", "subject", "outcome"),
            (each._asdict() | {"time": _time(each.at)} for each in history.actions(device)),
        ),
    }
    if name not in tables:
        raise HTTPException(404, f"There is no such table. There are {', '.join(tables)}.")
    file = quote(f"{'simulated-' if visit.site.simulated else ''}{device}-{name}.csv", safe="")
    headers = {"Content-Disposition": f'attachment; filename="{file}"'}
    return Response(await from_history(visit, tables[name]), headers=headers, media_type="text/csv")


async def metrics(visit: Visit) -> Response:
    overview, registry = visit.site.overview, CollectorRegistry()

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"breathwatch_{name}", meaning, labels, registry=registry)

    gauge("broker_connected", "1 while the broker is connected.").set(overview.connected)
    gauge("recording", "1 while the history is being recorded.").set(not visit.site.recorder.problem)
    counts = gauge("beds", "The beds in each condition.", "condition")
    for condition in Condition:
        counts.labels(condition).set(sum(row.condition is condition for row in overview.board.rows.values()))
    active = gauge("alarm_active", "1 for each active alarm.", "device", "kind")
    silent = gauge("bed_silent", "1 while the bed is offline or gives no sign of life.", "device")
    readings = {
        "present": gauge("bed_present", "1 while someone is in bed. Absent when not known.", "device"),
        "rate_bpm": gauge("bed_rate_bpm", "Breaths a minute. Absent when not known.", "device"),
        "heart_bpm": gauge("bed_heart_bpm", "Beats a minute. Absent when not known.", "device"),
        "pause_s": gauge("bed_pause_seconds", "The running pause. Absent when not known.", "device"),
    }
    for row in overview.board.rows.values():
        silent.labels(row.device).set(bool(row.silent))
        for kind in row.alarms:
            active.labels(row.device, kind).set(1)
        for key, metric in readings.items():
            if (value := getattr(row, key)) is not None:
                metric.labels(row.device).set(value)
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def as_csv(keys: Iterable[str], rows: Iterable[Row]) -> str:
    """With a byte order mark, without which Excel does not take it for UTF-8."""
    out = io.StringIO()
    writer, keys = csv.writer(out), list(keys)
    writer.writerow(map(_cell, keys))
    writer.writerows([_cell(row.get(key)) for key in keys] for row in rows)
    return f"\ufeff{out.getvalue()}"


def _cell(value: object) -> object:
    """An apostrophe keeps text from running as a formula, also where cells are split at semicolons."""
    if not isinstance(value, str):
        return value
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@])", r"\1'", value)


def _nights_csv(summaries: Iterable[str]) -> str:
    rows = [dict(_flat(Night.model_validate_json(summary))) for summary in summaries]
    return as_csv(dict.fromkeys([*NIGHT_KEYS, *(key for row in rows for key in row)]), rows)


def _flat(night: Night) -> Iterator[tuple[str, object]]:
    for key, value in night.model_dump(mode="json", exclude={"time"}).items():
        if isinstance(value, dict):
            yield from ((f"{key}.{part}", count) for part, count in value.items())
        elif key in NIGHT_KEYS:
            yield key, value


def _alarm(alarm: LoggedAlarm, active: set[str]) -> Row:
    times = {key: _time(getattr(alarm, key)) for key in ("since", "raised", "acknowledged", "cleared")}
    state = next(key for key in ("cleared", "acknowledged", "raised") if times[key])
    derived = {
        "state": state,
        "active": alarm.id in active,
        "acknowledged_after_s": alarm.acknowledged_after_s,
    }
    row = alarm._asdict() | times | derived
    return {key: row[key] for key in ALARM_KEYS}


def _time(at_s: float | None) -> str | None:
    return None if at_s is None else rfc3339(datetime.fromtimestamp(at_s, UTC))
