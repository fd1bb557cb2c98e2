"""Admitting, discharging and erasing. Each takes effect here at once, and at the bed once it is heard."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import NamedTuple

from starlette.responses import Response

from agent.common.errors import CommandError
from agent.common.messages import Command, SettingValue
from agent.common.settings.tuning import Tuning, preset_values
from agent.ward.web import words
from agent.ward.web.control import Control, tidy_name
from agent.ward.web.reports import Config, as_text
from agent.ward.web.store import stays
from agent.ward.web.store.accounts import Role
from agent.ward.web.store.history import HistoryError, Stay
from agent.ward.web.store.writes import Clocks, Write
from agent.ward.web.views import phrases
from agent.ward.web.views.access import View, Visit
from agent.ward.web.views.actions import answer, control_of
from agent.ward.web.views.pages import page
from agent.ward.web.views.reading import from_history, stays_of

PERSONAL = tuple(key for key in words.SETTINGS if key != "preset" and not key.startswith("zone_"))
"""The limits that are set for a person. The zone belongs to the room."""
FOR_ALL_BEDS = "all/config/set"
REWRITE_WAIT_S = 12
"""With the waits for the bed, a page still gets its answer before it gives up."""


class Limit(NamedTuple):
    key: str
    value: SettingValue
    default: SettingValue


async def listing(visit: Visit) -> Response:
    site, found, problem = visit.site, [], None
    try:
        found = await stays_of(visit)
    except HistoryError as error:
        problem = str(error)
    config = site.overview.details[visit.device].config
    return page(
        visit,
        "stays",
        visit.device,
        stays=found,
        problem=problem,
        limits=_limits(config) if config else [],
        copies=await asyncio.to_thread(site.recorder.file.copies),
        phrases=phrases,
    )


async def admit(visit: Visit, bed: Control) -> str:
    form, details = visit.form, visit.site.overview.details[bed.device]
    await _seen_stays(visit)
    name = tidy_name(form.get("name", ""))
    bed_name = bed.check_name(form["bed_name"]) if "bed_name" in form else details.name or ""
    # First, since it is the one step that may be refused.
    said = await _set_limits(visit, bed)
    told = await _end_stay(visit, bed, "admit", name=name or None)
    if bed_name != (details.name or ""):
        await bed.rename(bed_name)
    return f"{name or 'A new resident'} is admitted.{said}{told}"


async def discharge(visit: Visit, bed: Control) -> str:
    current, *_ = await _seen_stays(visit)
    if current.vacant:
        raise CommandError("Nobody is admitted to this bed, so nobody was discharged.")
    told = await _discharge(visit, bed, current)
    return f"{current.name or 'The resident'} is discharged. Whoever lies in the bed is still watched.{told}"


async def rename(visit: Visit, bed: Control) -> str:
    current, *_ = await _seen_stays(visit)
    name = tidy_name(visit.form.get("name", ""))
    await visit.site.recorder.store([stays.rename(bed.device, current.number, name or None)])
    await bed.record("rename_resident", name)
    return f"This stay is now {name}'s." if name else "This stay has no name now."


async def erase(visit: Visit, bed: Control) -> str:
    site, device, number = visit.site, bed.device, visit.form.get("stay")
    stay = next((each for each in await _seen_stays(visit) if str(each.number) == number), None)
    if not stay or stay.erased:
        raise CommandError("That stay is erased already." if stay else "There is no such stay.")
    if stay.ended is None:
        await _discharge(visit, bed, stay)
        await site.recorder.settle()
        stay = next(each for each in await stays_of(visit) if each.number == stay.number)
        if stay.next_cut is None:
            raise CommandError("The history is not being recorded, so nothing was erased.")
    await _take_name_off(visit, bed, stay)
    await _withdraw_verdicts(visit, device, stay)
    # A clock that went back may have put the ends the wrong way round.
    since, until = (_moment(each) for each in (stay.cut, stay.next_cut))
    command = Command(
        command="erase", since=since if since and until and since < until else None, until=until
    )
    is_done = await _with_writes(
        visit,
        bed.order(command, subject=f"stay {stay.number}", lasting=True),
        stays.erase(device, stay.number, time.time(), bed.user),
    )
    if not await site.recorder.is_erased(REWRITE_WAIT_S):
        raise CommandError(
            "The stay is not yet gone from the history's file, since the disk is slow, full or failing. "
            "That goes on by itself, and this page says so until it is done."
        )
    shown = site.overview.details[device].name
    advice = f" If “{shown}” was their name, rename the bed." if shown and not stay.name else ""
    if is_done:
        return f"The stay is erased, here and at the bed.{advice}"
    when = "it has been upgraded to 1.2.0" if site.overview.is_old(device) else "it is heard"
    return f"The stay is erased here. The bed erases its own records of it once {when}.{advice}"


async def _seen_stays(visit: Visit) -> list[Stay]:
    """Unless the page was drawn before someone else's admission or discharge."""
    await visit.site.recorder.settle()
    if cause := visit.site.recorder.problem:
        raise CommandError(f"The history is not being recorded ({cause}), so nothing was done.")
    found = await stays_of(visit)
    if visit.form.get("latest") not in (None, str(found[0].number)):
        raise CommandError("Another stay has begun in this bed meanwhile, so nothing was done. Look again.")
    return found


async def _discharge(visit: Visit, bed: Control, stay: Stay) -> str:
    await _take_name_off(visit, bed, stay)
    return await _end_stay(visit, bed, "discharge", vacant=True)


async def _take_name_off(visit: Visit, bed: Control, stay: Stay) -> None:
    """A bed is often named after its resident."""
    latest, *_ = await stays_of(visit)
    shown = visit.site.overview.details[bed.device].name
    is_anothers = latest.number != stay.number and phrases.is_named_after(shown, latest)
    if phrases.is_named_after(shown, stay) and not is_anothers:
        await bed.rename("")


async def _end_stay(
    visit: Visit, bed: Control, action: str, *, name: str | None = None, vacant: bool = False
) -> str:
    """The new stay has the command's `ref` for its id, so that the bed's receipt begins no other."""
    ref, overview = secrets.token_hex(8), visit.site.overview
    clocks = Clocks(time.time(), overview.details[bed.device].clock_ahead_s)
    overview.notes[bed.device].ended = {}  # The tile tells of an alarm for ten minutes.
    overview.noted(bed.device)
    is_done = await _with_writes(
        visit,
        bed.order(Command(command="new_sleeper"), action, lasting=True, ref=ref),
        stays.begin(bed.device, ref, clocks, name=name, vacant=vacant),
    )
    return "" if is_done else " The bed has not confirmed this, and is told as soon as it is heard."


async def _with_writes(visit: Visit, order: Awaitable[bool], changes: list[Write]) -> bool:
    """Both reach the disk in one commit, so that a crash can't leave the bed untold."""
    return (await asyncio.gather(order, visit.site.recorder.store(changes)))[0]


async def _withdraw_verdicts(visit: Visit, device: str, stay: Stay) -> None:
    """One that waits for the bed holds its note."""
    if waiting := [each for each in visit.site.orders.overdue(device) if each.action == "verdict"]:
        theirs = await from_history(visit, lambda history: history.alarms(device), stay)
        for order in waiting:
            if any(alarm.id in order.subjects for alarm in theirs):
                await visit.site.orders.close(device, order, "The stay was erased.")


async def _set_limits(visit: Visit, bed: Control) -> str:
    """What was set from afar is taken back. That may uncover a value on the device, which is overruled."""
    details, form = visit.site.overview.details[bed.device], visit.form
    if not (before := details.config):
        return ""
    wants_defaults, preset = form.get("limits") == "defaults", form.get("preset")
    values = {"preset": preset} if preset and preset != before.values.get("preset") else {}
    if wants_defaults:
        values |= {key: "" for key in PERSONAL if not before.holds(key, "")}
    try:
        if values:
            await bed.configure(values)
        config = details.config or before
        if wants_defaults and (own := [each for each in _limits(config) if each.value != each.default]):
            await bed.configure({each.key: as_text(each.default) for each in own})
    except CommandError as error:
        raise CommandError(
            f"Nobody was admitted, since the limits could not be set. {error} "
            "To admit now, keep the former resident's limits, and change them later."
        ) from None
    now = (details.config or before).values
    changed = [key for key in words.SETTINGS if now.get(key) != before.values.get(key)]
    said = "; ".join(words.setting(key, as_text(now.get(key))) for key in changed)
    return f" Now in force: {said}." if changed else " The limits are as they were."


def _limits(config: Config) -> list[Limit]:
    """What is set for all beds is the home's own default."""
    defaults = Tuning().model_dump() | preset_values(str(config.values.get("preset")))
    return [
        Limit(key, value, value if config.sources.get(key) == FOR_ALL_BEDS else defaults[key])
        for key in PERSONAL
        if key in config.values
        for value in [config.values[key]]
    ]


def _moment(at_s: float | None) -> datetime | None:
    return None if at_s is None else datetime.fromtimestamp(at_s, UTC)


def _view(step: Callable[[Visit, Control], Awaitable[str]]) -> View:
    async def view(visit: Visit) -> Response:
        return await answer(step(visit, control_of(visit, visit.device)))

    return view


ROUTES = [
    ("GET", "/beds/{device}/stays", listing, Role.VIEWER),
    ("POST", "/beds/{device}/admit", _view(admit), Role.ADMIN),
    ("POST", "/beds/{device}/new-sleeper", _view(admit), Role.ADMIN),
    ("POST", "/beds/{device}/discharge", _view(discharge), Role.ADMIN),
    ("POST", "/beds/{device}/resident", _view(rename), Role.ADMIN),
    ("POST", "/beds/{device}/erase", _view(erase), Role.ADMIN),
]
