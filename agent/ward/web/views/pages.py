"""The board and the aiming view, and what keeps an open page up to date."""

from __future__ import annotations

import time

from starlette.responses import HTMLResponse, JSONResponse, Response

from agent.ward.web.store.accounts import Role
from agent.ward.web.templating import ASSETS, render
from agent.ward.web.views import charts
from agent.ward.web.views.access import Visit

SIGNAL_FRESH_S = 3.0
"""Six messages are missing by then. An old trace must not pass for a live one."""


def page(visit: Visit, template: str, device: str | None = None, **values: object) -> HTMLResponse:
    """A page that watches the beds, and shows the tiles of all, of one, or of none."""
    overview = visit.site.overview
    return HTMLResponse(
        render(
            template,
            visit=visit,
            overview=overview,
            live=visit.site.feed.since("", device, groups_of(visit)) | _visitor(visit),
            device=device,
            name=overview.name_of(device) if device else None,
            details=overview.details[device] if device else None,
            zone=time.strftime("%Z"),
            **values,
        )
    )


async def board(visit: Visit) -> Response:
    return page(visit, "board")


async def live(visit: Visit) -> Response:
    feed, query = visit.site.feed, visit.request.query_params
    await feed.wait(query.get("after", ""))
    return JSONResponse(
        feed.since(query.get("after", ""), query.get("bed"), groups_of(visit)) | _visitor(visit)
    )


async def aiming(visit: Visit) -> Response:
    return page(visit, "aiming", visit.device)


async def signal(visit: Visit) -> Response:
    overview = visit.site.overview
    details, is_reachable = overview.details[visit.device], visit.site.orders.is_reachable(visit.device)
    seen = details.signal if time.monotonic() - details.signal_at < SIGNAL_FRESH_S else None
    drawn = {"chest": charts.chest(seen), "ranges": charts.ranges(seen)} if seen else {}
    known = {"details": details, "is_reachable": is_reachable, "connected": overview.connected}
    return JSONResponse({"html": render("signal", signal=seen, seconds=charts.CHEST_TICKS, **known, **drawn)})


def groups_of(visit: Visit, key: str = "group") -> list[str]:
    """As the address names them: `?group=East&group=West`, or with commas."""
    typed = ",".join(visit.request.query_params.getlist(key))
    return [name for each in typed.split(",") if (name := " ".join(each.split()))]


def _visitor(visit: Visit) -> dict[str, object]:
    """By these a page finds that it was drawn for someone else, or by another release."""
    user, role = visit.user.name if visit.user else "", visit.role.name.lower() if visit.role else ""
    return {"csrf": visit.csrf, "assets": ASSETS, "user": user, "role": role}


ROUTES = [
    ("GET", "/", board, Role.VIEWER),
    ("GET", "/live", live, Role.VIEWER),
    ("GET", "/beds/{device}/aiming", aiming, Role.NURSE),
    ("GET", "/beds/{device}/signal", signal, Role.NURSE),
]
