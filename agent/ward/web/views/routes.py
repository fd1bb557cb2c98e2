"""Every route, and the least role that may use it."""

from __future__ import annotations

from importlib import import_module
from pkgutil import iter_modules

import structlog
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from agent.common.errors import CommandError
from agent.ward.web import views
from agent.ward.web.site import Site
from agent.ward.web.store.accounts import Role
from agent.ward.web.store.history import HistoryError
from agent.ward.web.templating import ASSETS, STATIC, render
from agent.ward.web.views.access import FOR_PROGRAMS, Headers, View, guarded

log = structlog.get_logger()

MODULES = [import_module(each.name) for each in iter_modules(views.__path__, f"{views.__name__}.")]
ROUTES: list[tuple[str, str, View, Role | None]] = [
    route for module in MODULES for route in getattr(module, "ROUTES", ())
]


def application(site: Site) -> ASGIApp:
    routes: list[BaseRoute] = [
        Route(path, guarded(site, view, role), methods=[method]) for method, path, view, role in ROUTES
    ]
    routes.append(Mount(f"/static/{ASSETS}", StaticFiles(directory=STATIC)))
    failures = (HTTPException, HistoryError, CommandError, ClientDisconnect)
    return Headers(Starlette(routes=routes, exception_handlers=dict.fromkeys(failures, _explain)), site)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HistoryError):
        error = HTTPException(503, f"The history can't be read: {error}.")
    elif not isinstance(error, HTTPException):
        if isinstance(error, CommandError):
            log.error(str(error))
        error = HTTPException(503, "The list of users can't be read, so nobody is let in. The log says why.")
    if "text/html" in request.headers.get("accept", "") and not request.url.path.startswith(FOR_PROGRAMS):
        return HTMLResponse(render("error", message=error.detail), error.status_code, error.headers)
    return JSONResponse({"message": error.detail}, error.status_code, error.headers)
