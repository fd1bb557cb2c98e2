"""The forms that act on a bed, and the role that each needs."""

from __future__ import annotations

import time
from collections.abc import Awaitable, Callable
from datetime import datetime

from starlette.datastructures import ImmutableMultiDict
from starlette.responses import JSONResponse, Response

from agent.common.errors import CommandError
from agent.ward.web.configuring import NeedsConsentError
from agent.ward.web.control import Control
from agent.ward.web.orders import PendingError
from agent.ward.web.store.accounts import Role
from agent.ward.web.views.access import View, Visit
from agent.ward.web.words import SETTINGS

Form = ImmutableMultiDict[str, str]
Step = Callable[[Control, Form], Awaitable[str]]


def _configure(bed: Control, form: Form) -> Awaitable[str]:
    """Only what the person changed, so that the rest goes on following the preset and other people."""
    typed = {key: form[key].strip() for key in SETTINGS if key in form}
    edited = {key: text for key, text in typed.items() if text != form.get(f"was_{key}")}
    return bed.configure(edited, consented="consented" in form)


def _standby_s(form: Form) -> float | None:
    """A date without a zone is in this machine's, as every time on the page is."""
    try:
        if (choice := form.get("answer") or form.get("for_s", "until")) != "until":
            return float(choice)
        return round(datetime.fromisoformat(form.get("until", "")).timestamp() - time.time())
    except (ValueError, OverflowError):
        return None


STEPS: dict[str, tuple[Role, Step]] = {
    "acknowledge": (Role.NURSE, lambda bed, form: bed.acknowledge(form.getlist("id"))),
    "acknowledge-silence": (
        Role.NURSE,
        lambda bed, form: bed.acknowledge_silence(form.getlist("id") or None),
    ),
    "reset": (Role.NURSE, lambda bed, form: bed.reset(form.getlist("id"))),
    "standby": (Role.NURSE, lambda bed, form: bed.standby(_standby_s(form), form.getlist("id"))),
    "resume": (Role.NURSE, lambda bed, _: bed.resume()),
    "aim": (Role.NURSE, lambda bed, _: bed.aim()),
    "test": (Role.NURSE, lambda bed, _: bed.test()),
    "settings": (Role.ADMIN, _configure),
    "name": (Role.ADMIN, lambda bed, form: bed.rename(form.get("name", ""))),
    "remove": (Role.ADMIN, lambda bed, _: bed.remove()),
}


def control_of(visit: Visit, device: str) -> Control:
    return Control(visit.site.orders, device, visit.user.name if visit.user else None)


async def answer(doing: Awaitable[str]) -> Response:
    """What the page's script shows of a step."""
    try:
        return JSONResponse({"message": await doing})
    except PendingError as error:
        return JSONResponse({"message": str(error), "pending": error.ref}, 409)
    except NeedsConsentError as error:
        return JSONResponse({"message": str(error), "asks": True}, 409)
    except CommandError as error:
        return JSONResponse({"message": str(error)}, 409)


def view_of(step: Step) -> View:
    async def view(visit: Visit) -> Response:
        return await answer(step(control_of(visit, visit.device), visit.form))

    return view


ROUTES = [("POST", f"/beds/{{device}}/{name}", view_of(step), role) for name, (role, step) in STEPS.items()]
