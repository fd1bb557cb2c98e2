"""A person's word on what an alarm was. It goes into the log, and to the bed for the alarm's clip."""

from __future__ import annotations

import asyncio

from starlette.responses import Response

from agent.common.errors import CommandError
from agent.common.messages import AlarmVerdict, Command
from agent.common.messages.commands import LONGEST_NOTE
from agent.ward.web.store import writes
from agent.ward.web.store.accounts import Role
from agent.ward.web.views import phrases
from agent.ward.web.views.access import Visit
from agent.ward.web.views.actions import answer, control_of
from agent.ward.web.views.reading import from_history


async def mark(visit: Visit) -> Response:
    return await answer(_mark(visit))


async def _mark(visit: Visit) -> str:
    """A key that the form leaves out stays as it is, so a note can be added to a verdict, or come first."""
    site, device, form = visit.site, visit.device, visit.form
    bed, alarm_id = control_of(visit, device), visit.request.query_params.get("id") or form.get("id", "")
    if not (alarm := await from_history(visit, lambda history: history.alarm(device, alarm_id))):
        raise CommandError("That alarm is not on record, so it was not marked.")
    found = form.get("verdict", alarm.verdict)
    note = _tidy(form.get("note", alarm.note or "")) or None
    if found not in (None, *AlarmVerdict):
        raise CommandError(f"A verdict is one of {', '.join(AlarmVerdict)}.")
    for earlier in site.orders.overdue(device):
        if earlier.action == "verdict" and alarm.id in earlier.subjects:
            await site.orders.close(device, earlier, "A later verdict took its place.")
    storing = site.recorder.store([writes.verdict(device, alarm.id, found, note, bed.user)])
    said = f"Marked: {phrases.VERDICTS[found].lower()}." if found else "The note is saved."
    if not found or site.overview.is_old(device):  # An old bed has nowhere to put it.
        await asyncio.gather(storing, bed.record("verdict", alarm.id))
    else:
        command = Command(command="verdict", id=alarm.id, verdict=AlarmVerdict(found), note=note)
        if not (await asyncio.gather(storing, bed.order(command, subject=alarm.id, lasting=True)))[1]:
            said += " The bed is told as soon as it is heard."
    if cause := site.recorder.problem:
        raise CommandError(f"The history is not being recorded ({cause}). This waits in memory until it is.")
    return said


def _tidy(typed: str) -> str:
    note = "".join(each for each in " ".join(typed.split()) if each >= " " and not "\x7f" <= each <= "\x9f")
    if len(note) > LONGEST_NOTE:
        raise CommandError(f"A note has at most {LONGEST_NOTE} characters, so nothing was saved.")
    return note


ROUTES = [("POST", "/beds/{device}/verdict", mark, Role.NURSE)]
