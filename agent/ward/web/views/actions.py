"""The forms that act on a bed, and the role that each needs."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable

from starlette.datastructures import ImmutableMultiDict
from starlette.responses import JSONResponse, Response

from agent.common.errors import CommandError
from agent.common.text import one_line
from agent.ward.web.control import Control
from agent.ward.web.store.accounts import Role
from agent.ward.web.views.access import View, Visit

SETTINGS = {
    "apnea_alarm_s": ("Alarm after no breath for", "s"),
    "bed_exit_alarm_s": ("Alarm when out of bed for (0 is off)", "s"),
    "rate_low_bpm": ("Slow breathing is under", "/min"),
    "rate_high_bpm": ("Fast breathing is over", "/min"),
    "rate_alarm_delay_s": ("Slow or fast must last for", "s"),
    "zone_min_m": ("Ignore what is nearer than", "m"),
    "zone_max_m": ("Ignore what is further than", "m"),
}
"""Those that are numbers, with their labels and units."""
PRESETS = ("adult", "infant", "seated")
NUMBER_OR_NOTHING = r"(-?[0-9]{0,9}\.?[0-9]{1,9})?"

Form = ImmutableMultiDict[str, str]
Step = Callable[[Control, Form], Awaitable[str]]


def _edited(form: Form) -> dict[str, str]:
    """Only what the person changed, so that the rest goes on following the preset and other people."""
    values = {key: form[key].strip().replace(",", ".") for key in ("preset", *SETTINGS) if key in form}
    edited = {key: text for key, text in values.items() if text != form.get(f"was_{key}")}
    for key, text in edited.items():
        if not re.fullmatch("|".join(PRESETS) if key == "preset" else NUMBER_OR_NOTHING, text):
            wanted = "a preset" if key == "preset" else "a plain number"
            raise CommandError(f"'{one_line(text, 20)}' is not {wanted}, so nothing was changed.")
    return edited


STEPS: dict[str, tuple[Role, Step]] = {
    "acknowledge": (Role.NURSE, lambda bed, form: bed.acknowledge(form.getlist("id"))),
    "acknowledge-silence": (Role.NURSE, lambda bed, _: bed.acknowledge_silence()),
    "reset": (Role.NURSE, lambda bed, form: bed.reset(form.getlist("id"))),
    "aim": (Role.NURSE, lambda bed, _: bed.aim()),
    "settings": (Role.ADMIN, lambda bed, form: bed.configure(_edited(form))),
    "name": (Role.ADMIN, lambda bed, form: bed.rename(form.get("name", ""))),
    "new-sleeper": (Role.ADMIN, lambda bed, _: bed.new_sleeper()),
    "remove": (Role.ADMIN, lambda bed, _: bed.remove()),
}


def view_of(step: Step) -> View:
    async def view(visit: Visit) -> Response:
        site, user = visit.site, visit.user.name if visit.user else None
        control = Control(site.overview, site.recorder, site.connection, visit.device, user)
        try:
            return JSONResponse({"message": await step(control, visit.form)})
        except CommandError as error:
            return JSONResponse({"message": str(error)}, 409)

    return view
