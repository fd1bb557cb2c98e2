"""The whole ward: its groups, the table of its devices, and both for programs."""

from __future__ import annotations

import asyncio
import json
import time
from datetime import UTC, datetime
from functools import cache
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response

from agent.common.errors import CommandError
from agent.common.messages import SettingValue, rfc3339
from agent.common.settings.tuning import Tuning, preset_values
from agent.ward.lines import json_line
from agent.ward.notices import BedNotice
from agent.ward.payloads import epoch_s
from agent.ward.table import worst_first
from agent.ward.web.control import tidy_name
from agent.ward.web.overview import Overview, folded
from agent.ward.web.reports import Config, Health
from agent.ward.web.store.accounts import Role
from agent.ward.web.views.access import Visit
from agent.ward.web.views.actions import answer, control_of
from agent.ward.web.views.pages import groups_of, page

MAX_GROUPS = 100
HEALTH_KEYS = ("version", "source", "signal_db", "outputs", "problems")


class Device(NamedTuple):
    row: BedNotice
    health: Health | None
    heard_s: float | None
    """By this machine's clock, or by the bed's if it has not been heard since the server started."""
    settings: dict[str, SettingValue] | None
    """Those that differ from the default."""


async def devices(visit: Visit) -> Response:
    overview = visit.site.overview
    rows = [_device(overview, each) for each in overview.by_name()]
    return page(visit, "devices", devices=rows, has_old=any(map(overview.is_old, overview.board.rows)))


async def devices_json(visit: Visit) -> Response:
    overview, rows = visit.site.overview, []
    for row, health, heard_s, settings in (_device(overview, each) for each in overview.by_name()):
        told = {key: health and getattr(health, key) for key in HEALTH_KEYS}
        heard = rfc3339(datetime.fromtimestamp(heard_s, UTC)) if heard_s else None
        rows.append(_named(overview, row) | told | {"settings": settings, "last_heard": heard})
    return JSONResponse({"devices": rows})


async def beds_json(visit: Visit) -> Response:
    overview, wanted, rows = visit.site.overview, groups_of(visit), []
    known = set(map(folded, overview.groups()))
    if unknown := [name for name in wanted if folded(name) not in known]:
        raise HTTPException(404, f"There is no group {unknown[0]}.")
    for row in worst_first(overview.board):
        if overview.is_in(row.device, wanted):
            standby = overview.notes[row.device].standby
            more = {
                "calling": [cause.kind for cause in overview.attention(row.device)],
                "standby_by": standby and standby.by,
                "standby_via": standby and standby.via,
            }
            rows.append(json.loads(json_line(row)) | _named(overview, row) | more)
    is_recording = not visit.site.recorder.problem
    return JSONResponse({"beds": rows, "connected": overview.connected, "recording": is_recording})


async def groups(visit: Visit) -> Response:
    overview = visit.site.overview
    beds = overview.by_name()
    members = {
        group: [bed for bed in beds if group in overview.groups_of(bed)] for group in overview.groups()
    }
    return page(visit, "groups", beds=beds, members=members)


async def save_group(visit: Visit) -> Response:
    return await answer(_save_group(visit))


async def _save_group(visit: Visit) -> str:
    """Only the boxes that the person changed count, so that two admins don't undo each other's work."""
    overview, form = visit.site.overview, visit.form
    typed, known = tidy_name(form.get("name", "")), overview.groups()
    if not typed or "," in typed:
        raise CommandError("A group needs a name, with no comma in it.")
    name = next((group for group in known if folded(group) == folded(typed)), typed)
    if name not in known and len(known) >= MAX_GROUPS:
        raise CommandError(f"There are {MAX_GROUPS} groups already. Dissolve one first.")
    ticked, before = set(form.getlist("bed")), set(form.get("was", "").split("/"))
    if "dissolve" in form:
        ticked, before = set(), set(overview.board.rows)
    elif name not in known and ticked.isdisjoint(overview.board.rows):
        raise CommandError(f"Tick the beds that belong to {name}.")
    changes = []
    for device in (ticked ^ before).intersection(overview.board.rows):
        own = list(overview.groups_of(device))
        if (name in own) != (device in ticked):
            wanted = [*own, name] if device in ticked else [group for group in own if group != name]
            changes.append(control_of(visit, device).regroup(wanted))
    await asyncio.gather(*changes)
    count = sum(name in overview.groups_of(device) for device in overview.board.rows)
    return f"{name} has {count} bed{'s' * (count != 1)}." if count else f"The group {name} is dissolved."


def _named(overview: Overview, row: BedNotice) -> dict[str, object]:
    device = row.device
    return {"device": device, "name": overview.name_of(device), "groups": overview.groups_of(device)}


def _device(overview: Overview, device: str) -> Device:
    details, spoke_at = overview.details[device], overview.board.beds[device].spoke_at
    heard_s = epoch_s(details.health.time) if details.health else None
    if spoke_at > 0:
        heard_s = time.time() - (time.monotonic() - spoke_at)
    settings = _differences(details.config) if details.config else None
    return Device(overview.board.rows[device], details.health, heard_s, settings)


def _differences(config: Config) -> dict[str, SettingValue]:
    """What follows from the preset is told by the preset alone."""
    defaults = _defaults() | preset_values(str(config.values.get("preset")))
    return {
        key: value
        for key, value in config.values.items()
        if config.sources.get(key) not in ("default", "preset") and value != defaults.get(key)
    }


@cache
def _defaults() -> dict[str, SettingValue]:
    return Tuning().model_dump()


ROUTES = [
    ("GET", "/api/beds", beds_json, Role.VIEWER),
    ("GET", "/api/devices", devices_json, Role.ADMIN),
    ("GET", "/devices", devices, Role.ADMIN),
    ("GET", "/groups", groups, Role.ADMIN),
    ("POST", "/groups", save_group, Role.ADMIN),
]
