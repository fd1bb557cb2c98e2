"""One bed's nights, and its settings."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

from starlette.responses import Response

from agent.common.messages import APNEA_LIMITS_S
from agent.ward.web.payloads import Night
from agent.ward.web.store.history import History, HistoryError, LoggedAction, LoggedAlarm, LoggedOccurrence
from agent.ward.web.store.writes import CONFIRMED
from agent.ward.web.views import charts
from agent.ward.web.views.access import Visit
from agent.ward.web.views.actions import PRESETS, SETTINGS
from agent.ward.web.views.exports import active_ids, from_history
from agent.ward.web.views.pages import page

TREND_NIGHTS = 30
LIMIT_NIGHTS = 14
LOG_ROWS = 50
PRINTED_ROWS = 10
SHORTEST_NIGHT_S = 3600
"""Less is a rest. It must not take last night's place on the page, nor count in the trend."""
MARGIN_S = 600
LONGEST_CHART_S = 48 * 3600
WRONG_CLOCK_S = 120
NOTEWORTHY = ("view_changed", "rate_shift")


@dataclass
class Report:
    nights: list[Night] = field(default_factory=list)
    """Newest first."""
    night: Night | None = None
    chart: charts.NightChart | None = None
    trend: charts.Trend | None = None
    notes: list[LoggedOccurrence] = field(default_factory=list)
    alarms: list[LoggedAlarm] = field(default_factory=list)
    problem: str | None = None

    @property
    def printed(self) -> list[LoggedAlarm]:
        """Those that fit on the sheet, from the night's end backwards."""
        end_s = self.night.end_s + MARGIN_S if self.night else math.inf
        return [alarm for alarm in self.alarms if alarm.at <= end_s][:PRINTED_ROWS]

    def beside(self, step: int) -> Night | None:
        place = self.nights.index(self.night) + step if self.night else -1
        return self.nights[place] if 0 <= place < len(self.nights) else None


async def nights(visit: Visit) -> Response:
    details = visit.site.overview.details[visit.device]
    wanted, bed_now_s = visit.request.query_params.get("night"), time.time() + details.clock_ahead_s
    try:
        report = await from_history(visit, partial(_report, visit.device, wanted, bed_now_s))
    except HistoryError as error:
        report = Report(problem=str(error))
    off_s = abs(details.clock_ahead_s)
    wrong_clock_s = off_s if off_s > WRONG_CLOCK_S else None
    return page(
        visit, "bed", visit.device, report=report, active=active_ids(visit), wrong_clock_s=wrong_clock_s
    )


async def settings(visit: Visit) -> Response:
    device = visit.device
    try:
        actions, counted = await from_history(visit, partial(_for_settings, device))
    except HistoryError:
        actions, counted = [], []
    totals: Counter[str] = Counter()
    for night in counted:
        totals.update(night.pauses_over)
    return page(
        visit,
        "settings",
        device,
        row=visit.site.overview.board.rows.get(device),
        fields=SETTINGS,
        presets=PRESETS,
        counted=len(counted),
        limits={limit_s: totals[str(limit_s)] for limit_s in APNEA_LIMITS_S},
        actions=actions,
    )


def _report(device: str, wanted: str | None, bed_now_s: float, history: History) -> Report:
    report = Report(_nights(history, device), alarms=history.alarms(device, limit=LOG_ROWS))
    whole = [night for night in report.nights if _is_whole(night)]
    chosen = [night for night in report.nights if f"{night.start_s:.0f}" == wanted]
    report.night = night = next(iter(chosen or whole or report.nights), None)
    if night:
        is_running = night.until is None and night is report.nights[0]
        end_s = max(night.end_s, min(bed_now_s, night.end_s + MARGIN_S)) if is_running else night.end_s
        span = max(night.start_s, end_s - LONGEST_CHART_S) - MARGIN_S, end_s + MARGIN_S
        occurrences = history.occurrences(device, span)
        if chosen and night is not report.nights[0]:
            report.alarms = history.alarms(device, (0, span[1]), LOG_ROWS)
        report.chart = charts.night(
            span, history.minutes(device, span), occurrences, history.alarms(device, span)
        )
        report.notes = [each for each in occurrences if each.kind in NOTEWORTHY]
        earlier = [
            each for each in _of_one_sleeper(history, device, whole, night) if each.since <= night.since
        ]
        report.trend = charts.trend(earlier[:TREND_NIGHTS][::-1]) if len(earlier) > 1 else None
    return report


def _for_settings(device: str, history: History) -> tuple[list[LoggedAction], list[Night]]:
    counted = [
        night for night in _nights(history, device) if night.pauses_over is not None and _is_whole(night)
    ]
    return history.actions(device, LOG_ROWS), _of_one_sleeper(history, device, counted, None)[:LIMIT_NIGHTS]


def _nights(history: History, device: str) -> list[Night]:
    return [night.figures() for night in history.nights(device)]


def _is_whole(night: Night) -> bool:
    return night.end_s - night.start_s >= SHORTEST_NIGHT_S


def _of_one_sleeper(history: History, device: str, nights: list[Night], theirs: Night | None) -> list[Night]:
    """The nights of whoever slept that night, or else of whoever has the bed now."""
    at_s = (theirs.start_s + theirs.end_s) / 2 if theirs else time.time()
    changes = (
        each for each in history.actions(device) if (each.action, each.outcome) == ("new_sleeper", CONFIRMED)
    )
    began_s = max((change.at for change in changes if change.at <= at_s), default=0)
    return [night for night in nights if (night.start_s + night.end_s) / 2 >= began_s]
