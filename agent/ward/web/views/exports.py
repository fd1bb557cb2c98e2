"""For programs and spreadsheets: JSON, CSV and Prometheus text."""

from __future__ import annotations

import asyncio
import json
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Gauge, generate_latest
from pydantic import TypeAdapter
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response, StreamingResponse

from agent.ward.board import Condition
from agent.ward.web.store.accounts import Role
from agent.ward.web.store.history import HistoryError
from agent.ward.web.views.access import Visit
from agent.ward.web.views.reading import activity, bed_name, from_history, stay_of, stays_of
from agent.ward.web.views.tables import TABLES, Record, stay_row, trace_row

_exporter = ThreadPoolExecutor(1, thread_name_prefix="export")
"""All exports take turns on one thread, so that twenty of them slow an acknowledgement no more than one."""


async def stays(visit: Visit) -> Response:
    return JSONResponse({"stays": [stay_row(stay) for stay in await stays_of(visit)]})


async def alarms(visit: Visit) -> Response:
    return await _stream(visit, (await _record(visit)).alarms_json(), "application/json")


async def trace(visit: Visit) -> Response:
    device, alarm_id = visit.device, visit.request.path_params["id"]
    if not (found := await from_history(visit, lambda history: history.trace(device, alarm_id))):
        raise HTTPException(404, "No trace of that alarm is on record.")
    return JSONResponse(trace_row(alarm_id, found))


async def nights(visit: Visit) -> Response:
    device = visit.device
    logged = await from_history(visit, lambda history: history.nights(device), await stay_of(visit))
    # Through pydantic, which writes null for a number that JSON can't hold.
    body = TypeAdapter(object).dump_json({"nights": [json.loads(each.summary) for each in logged]})
    return Response(body, media_type="application/json")


async def table(visit: Visit) -> Response:
    name, record = visit.request.path_params["table"], await _record(visit)
    if name not in TABLES:
        raise HTTPException(404, f"There is no such table. There are {', '.join(TABLES)}.")
    whose = record.device if record.stay.ended is None else f"{record.device}-stay-{record.stay.number}"
    return await _stream(visit, TABLES[name](record), "text/csv", f"{whose}-{name}.csv")


async def archive(visit: Visit) -> Response:
    record = await _record(visit)
    file = f"{record.device}-stay-{record.stay.number}.zip"
    return await _stream(visit, record.archive(), "application/zip", file)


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


def attachment(visit: Visit, file: str) -> dict[str, str]:
    """The headers that make a browser save the reply."""
    file = quote(f"{'simulated-' if visit.site.simulated else ''}{file}", safe="")
    return {"Content-Disposition": f'attachment; filename="{file}"'}


async def _record(visit: Visit) -> Record:
    stay = await stay_of(visit)
    return Record(visit.site.folder, visit.device, bed_name(visit, stay), stay, activity(visit))


async def _stream(
    visit: Visit, pieces: Iterator[str] | Iterator[bytes], media_type: str, file: str | None = None
) -> Response:
    """A failure within the first pieces is told as one. A later one breaks the download off."""

    async def take() -> str | bytes | None:
        try:
            return await asyncio.wrap_future(_exporter.submit(lambda: next(pieces, None)))
        except HistoryError as error:
            if error.is_damage:
                await visit.site.recorder.repair()
            raise

    first = [await take(), await take()]

    async def body() -> AsyncIterator[str | bytes]:
        while (piece := first.pop(0) if first else await take()) is not None:
            yield piece

    return StreamingResponse(body(), headers=attachment(visit, file) if file else None, media_type=media_type)


ROUTES = [
    ("GET", "/beds/{device}/{table}.csv", table, Role.VIEWER),
    ("GET", "/beds/{device}/stay.zip", archive, Role.ADMIN),
    ("GET", "/api/beds/{device}/stays", stays, Role.VIEWER),
    ("GET", "/api/beds/{device}/alarms", alarms, Role.VIEWER),
    ("GET", "/api/beds/{device}/alarms/{id:path}/trace", trace, Role.VIEWER),
    ("GET", "/api/beds/{device}/nights", nights, Role.VIEWER),
    ("GET", "/metrics", metrics, Role.VIEWER),
]
