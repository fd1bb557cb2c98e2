"""The ward's alarms over a span of days, as a page and as CSV."""

from __future__ import annotations

import time
from datetime import date, datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlencode

from starlette.exceptions import HTTPException
from starlette.responses import Response

from agent.common.messages import AlarmVerdict
from agent.common.text import one_line
from agent.ward.web.overview import folded
from agent.ward.web.store.accounts import Role
from agent.ward.web.store.history import Span
from agent.ward.web.store.report import Tally, WardReport, ward_report
from agent.ward.web.views.access import Visit
from agent.ward.web.views.exports import attachment
from agent.ward.web.views.pages import groups_of, page
from agent.ward.web.views.reading import from_history
from agent.ward.web.views.tables import Row, as_csv

DEFAULT_DAYS = 30
PRINTED_BEDS = 20


class Choice(NamedTuple):
    first: date
    last: date
    groups: list[str]

    @property
    def span(self) -> Span:
        days = (self.first, self.last + timedelta(days=1))
        start, end = (datetime(day.year, day.month, day.day).timestamp() for day in days)
        return start, end

    @property
    def query(self) -> str:
        return urlencode({"from": self.first, "to": self.last, "group": self.groups}, doseq=True)


async def sheet(visit: Visit) -> Response:
    choice = _choice(visit)
    report = await _report(visit, choice)
    gaps = await from_history(visit, lambda history: history.gaps(choice.span))
    return page(visit, "report", choice=choice, report=report, gaps=gaps, printed_beds=PRINTED_BEDS)


async def table(visit: Visit) -> Response:
    choice, name_of = _choice(visit), visit.site.overview.name_of
    report = await _report(visit, choice)
    parts: list[tuple[Row, Tally]] = [
        ({"scope": "all"}, report.whole),
        *(({"scope": "kind", "kind": kind}, tally) for kind, tally in report.kinds.items()),
        *(
            ({"scope": "bed", "device": bed, "bed_name": name_of(bed)}, each)
            for bed, each in report.beds.items()
        ),
    ]
    chosen = {"from": str(choice.first), "to": str(choice.last), "group": ", ".join(choice.groups)}
    rows = [
        dict.fromkeys(("scope", "kind", "device", "bed_name")) | row | _row(tally) | chosen
        for row, tally in parts
    ]
    headers = attachment(visit, f"report-{choice.first}-to-{choice.last}.csv")
    return Response(as_csv(rows[0], rows), headers=headers, media_type="text/csv")


def _row(tally: Tally) -> Row:
    row = {
        "alarms": tally.alarms,
        "bed_nights": tally.bed_nights,
        "alarms_per_bed_night": tally.per_bed_night,
        **{f"marked_{verdict}": tally.verdicts[verdict] for verdict in AlarmVerdict},
        "false_share_of_marked": tally.false_share,
        "acknowledged_median_s": tally.median_wait_s,
        "acknowledged_p95_s": tally.p95_wait_s,
        "not_acknowledged": tally.unanswered,
        "not_watched_h": tally.unwatched_h,
        "standby_h": tally.standby_h,
    }
    return {key: value and round(value, 3) for key, value in row.items()}


async def _report(visit: Visit, choice: Choice) -> WardReport:
    overview = visit.site.overview
    devices = {device for device in overview.details if overview.is_in(device, choice.groups)}
    return await from_history(visit, lambda history: ward_report(history, devices, choice.span, time.time()))


def _choice(visit: Visit) -> Choice:
    query = visit.request.query_params
    last = _day(query.get("to")) or date.fromtimestamp(time.time())
    first = _day(query.get("from")) or last - timedelta(days=DEFAULT_DAYS - 1)
    # `group` also limits what every page sounds for, which choosing a report must not do.
    wanted = groups_of(visit, "of" if "of" in query else "group")
    known = {folded(group): group for group in visit.site.overview.groups()}
    if unknown := [group for group in wanted if folded(group) not in known]:
        raise HTTPException(404, f"No bed is in a group called '{one_line(unknown[0], 64)}'.")
    groups = list(dict.fromkeys(known[folded(group)] for group in wanted))
    return Choice(min(first, last), max(first, last), groups)


def _day(text: str | None) -> date | None:
    if not text:
        return None
    try:
        if 1970 <= (day := date.fromisoformat(text)).year < 9000:
            return day
    except ValueError:
        pass
    raise HTTPException(400, f"'{one_line(text, 20)}' is not a date. Write it as 2026-03-31.")


ROUTES = [("GET", "/report", sheet, Role.VIEWER), ("GET", "/report.csv", table, Role.VIEWER)]
