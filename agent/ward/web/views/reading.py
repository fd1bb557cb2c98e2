"""What the views of the past share: reading the history off the event loop, and the chosen stay."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from agent.ward.web.store.history import History, HistoryError, LoggedAlarm, Stay, reading
from agent.ward.web.views.access import Visit

_T = TypeVar("_T")


async def from_history(visit: Visit, ask: Callable[[History], _T], stay: Stay | None = None) -> _T:
    def read() -> _T:
        with reading(visit.site.folder, stay.number if stay else None) as history:
            return ask(history)

    try:
        return await run_in_threadpool(read)
    except HistoryError as error:
        if not (error.is_damage and await visit.site.recorder.repair()):
            raise
    return await run_in_threadpool(read)


async def stays_of(visit: Visit) -> list[Stay]:
    device = visit.device
    return await from_history(visit, lambda history: history.stays(device))


async def stay_of(visit: Visit) -> Stay:
    """The one that the address names, or else the latest."""
    stays, wanted = await stays_of(visit), visit.request.query_params.get("stay")
    for stay in stays:
        if wanted in (None, str(stay.number)):
            return stay
    raise HTTPException(404, "There is no such stay.")


def bed_name(visit: Visit, stay: Stay) -> str:
    """A bed is often named after its resident, and that name must not head a former one's record."""
    return visit.site.overview.name_of(visit.device) if stay.ended is None else visit.device


def activity(visit: Visit) -> Callable[[LoggedAlarm], bool | None]:
    """Tells whether an alarm is active, as of this call. None if that is not known."""
    overview, device = visit.site.overview, visit.device
    bed = overview.board.beds.get(device)
    active, listed_seq = (set(bed.alarms.active), bed.alarms.listed_seq) if bed else (set(), -1)

    def is_active(alarm: LoggedAlarm) -> bool | None:
        if alarm.cleared is None and alarm.id in active:
            return True
        return False if alarm.cleared is not None or alarm.seq <= listed_seq else None

    return is_active
