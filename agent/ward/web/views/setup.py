"""The first-run page: aiming, the preset, a contact, and a test of every output."""

from __future__ import annotations

from starlette.responses import Response

from agent.common.errors import CommandError
from agent.ward.web.store.accounts import Role
from agent.ward.web.views import contacts, pages
from agent.ward.web.views.access import View, Visit
from agent.ward.web.views.actions import answer

STEPS = {"aim": "Aim", "sleeper": "Sleeper", "phone": "Phone", "test": "Test"}
PRESETS = {"adult": "An adult", "infant": "A baby", "seated": "An adult in a chair"}


async def setup(visit: Visit) -> Response:
    overview, query = visit.site.overview, visit.request.query_params
    beds, steps = overview.by_name(), list(STEPS)
    step = query["step"] if query.get("step") in steps else steps[0]
    bed = query["bed"] if query.get("bed") in beds else next(iter(beds), None)
    return pages.page(
        visit,
        "setup",
        bed=bed,
        steps=STEPS,
        step=step,
        next_step=next(iter(steps[steps.index(step) + 1 :]), None),
        beds={device: overview.name_of(device) for device in beds},
        config=overview.details[bed].config if bed else None,
        health=overview.details[bed].health if bed else None,
        presets=PRESETS,
        own_outputs=visit.site.alerting.outputs.states,
        **contacts.for_template(visit),
    )


async def _test(visit: Visit) -> str:
    outputs = visit.site.alerting.outputs
    if not outputs.states.keys() - {"button"}:
        raise CommandError("The server has no speaker, buzzer or relay of its own.")
    outputs.test()
    if outputs.problems:
        raise CommandError(" ".join(outputs.problems))
    return "The server's outputs act for a few seconds now. Check that you hear them."


ROUTES: list[tuple[str, str, View, Role | None]] = [
    ("GET", "/setup", setup, Role.ADMIN),
    ("POST", "/setup/test", lambda visit: answer(_test(visit)), Role.ADMIN),
]
