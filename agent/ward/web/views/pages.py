"""The board, the aiming view and the login, and what keeps an open page up to date."""

from __future__ import annotations

import re
import time

from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response

from agent.ward.web import words
from agent.ward.web.logins import ThrottledError
from agent.ward.web.templating import ASSETS, render
from agent.ward.web.views import charts
from agent.ward.web.views.access import Visit, needs_login

SIGNAL_FRESH_S = 3.0
"""Six messages are missing by then. An old trace must not pass for a live one."""


def page(visit: Visit, template: str, device: str | None = None, **values: object) -> HTMLResponse:
    """A page that watches the beds: all on the board, and otherwise one."""
    overview = visit.site.overview
    return HTMLResponse(
        render(
            template,
            visit=visit,
            live=visit.site.feed.since("", device),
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
    news = feed.since(query.get("after", ""), query.get("bed"))
    return JSONResponse(news | {"csrf": visit.csrf, "assets": ASSETS})


async def aiming(visit: Visit) -> Response:
    return page(visit, "aiming", visit.device)


async def signal(visit: Visit) -> Response:
    details = visit.site.overview.details[visit.device]
    seen = details.signal if time.monotonic() - details.signal_at < SIGNAL_FRESH_S else None
    drawn = {"chest": charts.chest(seen), "ranges": charts.ranges(seen)} if seen else {}
    return JSONResponse(
        {"html": render("signal", signal=seen, details=details, seconds=charts.CHEST_TICKS, **drawn)}
    )


async def login(visit: Visit) -> Response:
    wanted = visit.request.query_params.get("next", "")
    onward = RedirectResponse(wanted if re.fullmatch(r"/beds/[\w%./~-]+", wanted, re.ASCII) else "/", 303)
    if not needs_login(visit.site):
        return onward
    name, problem, status = visit.form.get("name", ""), None, 200
    if visit.request.method == "POST":
        logins = visit.site.logins
        try:
            if user := await logins.check(name, visit.form.get("password", ""), visit.client):
                logins.sessions.end(visit.token)
                visit.token = logins.sessions.begin(user)
                return onward
            problem, status = "The name or the password is wrong.", 403
        except ThrottledError as error:
            problem, status = f"Too many wrong passwords. Try again in {words.duration(error.wait_s)}.", 429
    return HTMLResponse(render("login", visit=visit, name=name, problem=problem), status)


async def logout(visit: Visit) -> Response:
    visit.site.logins.sessions.end(visit.token)
    return RedirectResponse("/login", 303)
