"""One stay's nights and alarms, and the part of a bed's settings that comes from its history."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import urlencode

from starlette.responses import Response

from agent.common.messages import APNEA_LIMITS_S, AlarmKind
from agent.ward.payloads import AlarmPayload
from agent.ward.web.payloads import Night
from agent.ward.web.store.accounts import Role
from agent.ward.web.store.history import (
    FOREVER,
    SHORTEST_NIGHT_S,
    Gap,
    History,
    HistoryError,
    LoggedAlarm,
    LoggedCall,
    LoggedOccurrence,
    Span,
    Stay,
)
from agent.ward.web.store.writes import CONFIRMED, WRONG_CLOCK_S, Clocks
from agent.ward.web.views import charts, phrases
from agent.ward.web.views.access import Visit
from agent.ward.web.views.pages import page
from agent.ward.web.views.reading import activity, bed_name, from_history, stay_of
from agent.ward.web.views.tables import TABLES

TREND_NIGHTS = 30
LIMIT_NIGHTS = 14
LOG_ROWS = 50
PRINTED_ROWS = 10
CHARTED_ALARMS = 500
LONGEST_NAP_S = 4 * 3600
SAME_DAY_S = 12 * 3600
MARGIN_S = 600
OVERDUE_S = 45 * 60
"""A bed reports on a night every 5 minutes, and ends it once it has been empty for 30."""
LONGEST_CHART_S = 48 * 3600
NOTEWORTHY = ("view_changed", "rate_shift")


@dataclass
class Sheet:
    stay: Stay
    nights: list[Night]
    """Newest first."""
    gaps: list[Gap]
    night: Night | None = None
    is_running: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    """Of the night's alarms, by kind."""
    chart: charts.NightChart | None = None
    trend: charts.Trend | None = None
    notes: list[LoggedOccurrence] = field(default_factory=list)
    alarms: list[LoggedAlarm] = field(default_factory=list)
    has_older: bool = False
    standing: list[LoggedAlarm] = field(default_factory=list)
    traces: dict[str, charts.TraceChart] = field(default_factory=dict)
    calls: list[LoggedCall] = field(default_factory=list)
    unconfirmed: dict[str | None, str | None] = field(default_factory=dict)
    """By an alarm's id, who acknowledged it here without the bed's word that it was done."""

    @property
    def printed(self) -> list[str]:
        """The ids of the alarms that fit on paper, from the night's end backwards."""
        end_s = self.night.end_s + MARGIN_S if self.night and self.night is not self.nights[0] else math.inf
        return [alarm.id for alarm in self.alarms if alarm.at <= end_s][:PRINTED_ROWS]

    def beside(self, step: int) -> Night | None:
        place = self.nights.index(self.night) + step if self.night else -1
        return self.nights[place] if 0 <= place < len(self.nights) else None

    def link(self, **query: str | None) -> str:
        """A page of the latest stay goes on showing the latest, whoever's that comes to be."""
        query["stay"] = None if self.stay.ended is None else str(self.stay.number)
        return "?" + urlencode({key: value for key, value in query.items() if value})


async def nights(visit: Visit) -> Response:
    overview, device = visit.site.overview, visit.device
    ahead_s = overview.details[device].clock_ahead_s
    clocks = Clocks(time.time(), ahead_s)
    sheet = problem = None
    try:
        stay = await stay_of(visit)
        standing = [alarm.id for alarm in _active(visit)]
        ask = partial(_sheet, device, stay, visit.request.query_params, standing, clocks.bed_now_s)
        sheet = await from_history(visit, ask, stay)
    except HistoryError as error:
        problem = str(error)
    # Asked anew, since the log may hold an alarm that was raised while it was being read.
    calling = [
        each.id for each in _active(visit) if each.awaits_acknowledgement and overview.attention(device)
    ]
    return page(
        visit,
        "bed",
        device,
        sheet=sheet,
        problem=problem,
        heading=bed_name(visit, sheet.stay) if sheet else overview.name_of(device),
        is_active=activity(visit),
        calling=calling,
        wrong_clock_s=abs(ahead_s) if abs(ahead_s) > WRONG_CLOCK_S else None,
        clock_is_unset=clocks.bed_now_s != clocks.now_s + ahead_s,
        tables=TABLES,
        phrases=phrases,
        evening_of=charts.evening_of,
    )


async def settings(visit: Visit) -> Response:
    device = visit.device

    def read(history: History) -> dict[str, object]:
        nights = [each for each in _nights(history, device) if each.pauses_over is not None]
        whole = _without_naps(nights)[:LIMIT_NIGHTS]
        totals: Counter[str] = Counter()
        for night in nights[: nights.index(whole[-1]) + 1] if len(whole) == LIMIT_NIGHTS else nights:
            totals.update(night.pauses_over)
        return {
            "counted": len(whole) or len(nights),
            "limits": {limit_s: totals[str(limit_s)] for limit_s in APNEA_LIMITS_S},
            "actions": history.actions(device, LOG_ROWS + 1, of_all_stays=True),
            "silence_calls": [call for call in history.calls(device) if call.alarm is None][::-1][:LOG_ROWS],
        }

    values: dict[str, object] = {"phrases": phrases, "log_rows": LOG_ROWS, "history_problem": None}
    try:
        values |= await from_history(visit, read)
    except HistoryError as error:
        values["history_problem"] = str(error)
    return page(visit, "settings", device, **values)


def _active(visit: Visit) -> list[AlarmPayload]:
    board = visit.site.overview.board
    return board.active(visit.device) if visit.device in board.rows else []


def _sheet(
    device: str,
    stay: Stay,
    query: Mapping[str, str],
    standing: Sequence[str],
    bed_now_s: float,
    history: History,
) -> Sheet:
    sheet = Sheet(stay, _nights(history, device), history.gaps_in(stay))
    chosen = next((night for night in sheet.nights if f"{night.start_s:.0f}" == query.get("night")), None)
    whole = set(map(id, _without_naps(sheet.nights)))
    worth_showing = (
        each for each in sheet.nights if id(each) in whole or _counts(history, device, each)[AlarmKind.APNEA]
    )
    sheet.night = night = chosen or next(worth_showing, None) or next(iter(sheet.nights), None)
    logged = FOREVER
    if night:
        is_latest = night is sheet.nights[0]
        sheet.is_running = (
            is_latest and not night.until and stay.ended is None and bed_now_s - night.end_s < OVERDUE_S
        )
        end_s = max(night.end_s, min(bed_now_s, night.end_s + MARGIN_S)) if sheet.is_running else night.end_s
        span = max(night.start_s, end_s - LONGEST_CHART_S) - MARGIN_S, end_s + MARGIN_S
        _add_night(sheet, night, span, history, device)
        earlier = [each for each in sheet.nights[sheet.nights.index(night) :] if id(each) in whole]
        sheet.trend = charts.trend(earlier[:TREND_NIGHTS][::-1]) if len(earlier) > 1 else None
        logged = (FOREVER[0], span[1]) if chosen and not is_latest else FOREVER
    alarms = history.alarms(device, logged, LOG_ROWS + 1, history.alarm(device, query.get("before", "")))
    sheet.alarms, sheet.has_older = alarms[:LOG_ROWS], len(alarms) > LOG_ROWS
    found = (history.alarm(device, each) for each in standing)
    sheet.standing = [alarm for alarm in found if alarm and alarm.has_trace and alarm.stay == stay.number]
    for alarm in (*sheet.alarms, *sheet.standing):
        if alarm.has_trace and (trace := history.trace(device, alarm.id)):
            sheet.traces[alarm.id] = charts.trace(trace, alarm.raised)
    sheet.calls = history.calls(device, [alarm.id for alarm in sheet.alarms])
    sheet.unconfirmed = {
        each.subject: each.user
        for each in history.actions(device, 10 * LOG_ROWS)
        if each.action == "acknowledge_silence"
        or (each.action == "acknowledge" and each.outcome != CONFIRMED)
    }
    return sheet


def _add_night(sheet: Sheet, night: Night, span: Span, history: History, device: str) -> None:
    occurrences, alarms = history.occurrences(device, span), history.alarms(device, span, CHARTED_ALARMS)
    sheet.chart = charts.night(span, history.minutes(device, span), occurrences, alarms, history.gaps(span))
    sheet.notes = [each for each in occurrences if each.kind in NOTEWORTHY]
    sheet.counts = _counts(history, device, night, span[1] if sheet.is_running else None)


def _counts(history: History, device: str, night: Night, until_s: float | None = None) -> Counter[str]:
    """The log may have missed an alarm, and the bed's own count may be five minutes old."""
    logged = history.alarm_counts(device, (night.start_s, until_s or night.end_s))
    return Counter(logged) | Counter(night.alarm_counts)


def _nights(history: History, device: str) -> list[Night]:
    return [night.figures() for night in history.nights(device)]


def _without_naps(nights: Sequence[Night]) -> list[Night]:
    """Newest first. A nap is very short, or short beside the night before it. One with an apnea counts."""
    whole: list[Night] = []
    last = None
    for night in reversed(nights):
        length_s = night.end_s - night.start_s
        is_nap = length_s < SHORTEST_NIGHT_S or bool(
            last
            and 0 <= night.start_s - last.end_s < SAME_DAY_S
            and length_s < min(LONGEST_NAP_S, (last.end_s - last.start_s) / 2)
        )
        last = last if is_nap else night
        if not is_nap or night.alarm_counts.get(AlarmKind.APNEA):
            whole.append(night)
    return whole[::-1]


ROUTES = [
    ("GET", "/beds/{device}", nights, Role.VIEWER),
    ("GET", "/beds/{device}/settings", settings, Role.VIEWER),
]
