"""The admin's list of those whose phones are called. A URL goes in here, and never comes out."""

from __future__ import annotations

import asyncio
import re
from collections.abc import Sequence
from typing import Any

import structlog
from starlette.responses import Response

from agent.common.errors import CommandError
from agent.ward.calls.contacts import Contact, key_of
from agent.ward.web.overview import folded
from agent.ward.web.store.accounts import Role
from agent.ward.web.views import pages
from agent.ward.web.views.access import View, Visit
from agent.ward.web.views.actions import answer

log = structlog.get_logger()


def for_template(visit: Visit) -> dict[str, Any]:
    """What `contact_list.html` shows."""
    dispatcher, overview = visit.site.alerting.dispatcher, visit.site.overview
    contacts: list[Contact] = []
    try:
        contacts, problem = dispatcher.contacts.all(), None
    except CommandError as error:
        problem = str(error)
    uncalled = [
        overview.name_of(device)
        for device in overview.board.rows
        if contacts and not any(overview.is_in(device, contact.groups) for contact in contacts)
    ]
    groups = overview.groups()
    return {
        "contacts": [(contact, dispatcher.failure_of(contact)) for contact in contacts],
        "contacts_problem": problem,
        "uncalled": uncalled,
        "group_choices": lambda own: _choices(groups, own),
        "is_known_group": lambda group: folded(group) in set(map(folded, groups)),
    }


def _choices(groups: Sequence[str], own: Sequence[str]) -> list[tuple[str, bool]]:
    """Each group, and whether it is ticked. One that has no bed just now must not be lost by a change."""
    ticked = set(map(folded, own))
    return [(name, key in ticked) for key, name in {folded(each): each for each in (*own, *groups)}.items()]


async def contacts(visit: Visit) -> Response:
    return pages.page(visit, "contacts", **for_template(visit))


def _limits(visit: Visit) -> dict[str, Any]:
    form = visit.form
    if not re.fullmatch("[0-9]{1,9}", after := form.get("after_s", "").strip() or "0"):
        raise CommandError("The delay is a whole number of seconds, such as 0 or 60.")
    urgent_only = form.get("alarms") == "urgent"
    return {"after_s": int(after), "groups": form.getlist("group"), "urgent_only": urgent_only}


def _log(visit: Visit, contact: Contact, done: str) -> None:
    log.info(f"A contact was {done}.", contact=contact.name, by=visit.user.name if visit.user else None)


async def _add(visit: Visit) -> str:
    dispatcher = visit.site.alerting.dispatcher
    name, url = visit.form.get("name", ""), visit.form.get("url", "")
    if any(each.key == key_of(name) for each in dispatcher.known):
        raise CommandError(
            "There is a contact of that name already. Remove it first, or choose another name."
        )
    contact = await asyncio.to_thread(dispatcher.contacts.put, name, url, **_limits(visit))
    _log(visit, contact, "added")
    return f"{contact.name} will be called. Now send a test."


async def _change(visit: Visit) -> str:
    contacts = visit.site.alerting.dispatcher.contacts
    contact = await asyncio.to_thread(contacts.limit, visit.form.get("name", ""), **_limits(visit))
    _log(visit, contact, "changed")
    return f"The change for {contact.name} is in force."


async def _remove(visit: Visit) -> str:
    contacts = visit.site.alerting.dispatcher.contacts
    contact = contacts.named(visit.form.get("name", ""))
    await asyncio.to_thread(contacts.remove, contact.name)
    _log(visit, contact, "removed")
    return f"{contact.name} is no longer called."


async def _test(visit: Visit) -> str:
    dispatcher = visit.site.alerting.dispatcher
    contact = dispatcher.contacts.named(visit.form.get("name", ""))
    if failure := await dispatcher.test(contact):
        raise CommandError(
            f"The test did not reach {contact.name}: {failure}. Check the URL and the internet."
        )
    return f"{contact.service} has taken the test. Check that {contact.name}'s phone rings."


ROUTES: list[tuple[str, str, View, Role | None]] = [
    ("GET", "/contacts", contacts, Role.ADMIN),
    ("POST", "/contacts/add", lambda visit: answer(_add(visit)), Role.ADMIN),
    ("POST", "/contacts/change", lambda visit: answer(_change(visit)), Role.ADMIN),
    ("POST", "/contacts/remove", lambda visit: answer(_remove(visit)), Role.ADMIN),
    ("POST", "/contacts/test", lambda visit: answer(_test(visit)), Role.ADMIN),
]
