"""One A4 page about a recording: the figures, the whole of it in charts, and close-ups if it is long."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from agent.common.messages import NightFigures
from agent.common.text import one_line
from agent.tools.report import charts
from agent.tools.report.summary import DISCLAIMER, duration_text, no_night, rows
from agent.tools.report.timeline import Timeline
from algorithms.observation import Pause, Status

A4_LANDSCAPE_IN = (11.69, 8.27)
DOTS_PER_IN = 130
LEFT, RIGHT = 0.125, 0.965
CLOSE_UP_S = 90
CAVEAT = "In obstructive apnea the chest often keeps moving, so a night without pauses does not rule it out."
STYLE: dict[str, Any] = {
    "font.size": 9,
    "text.color": charts.INK,
    "text.parse_math": False,  # A file's name may have dollar signs in it.
    "axes.edgecolor": charts.FAINT,
    "axes.labelcolor": charts.INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "xtick.color": charts.INK,
    "ytick.color": charts.INK,
    "pdf.fonttype": 42,  # Text that can be searched and copied.
    "svg.fonttype": "none",
}


def render(
    timeline: Timeline,
    nights: Sequence[NightFigures],
    title: str,
    duration_s: float,
    pause_event_s: float,
    file_format: str,
) -> bytes:
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        page = io.BytesIO()
        figure = draw(timeline, nights, title, duration_s, pause_event_s)
        figure.savefig(page, format=file_format, dpi=DOTS_PER_IN)
    return page.getvalue()


def draw(
    timeline: Timeline, nights: Sequence[NightFigures], title: str, duration_s: float, pause_event_s: float
) -> Figure:
    figure = Figure(figsize=A4_LANDSCAPE_IN)
    _heading(figure, nights, title, duration_s, seen_empty=bool(timeline.statuses[Status.EMPTY]))
    duration_s = max(duration_s, 1.0)
    pauses = timeline.pauses(pause_event_s)
    close_ups = _close_ups(timeline, pauses) if duration_s > charts.LONGEST_TRACE_S else []
    heights = [3.9, 1] if close_ups else [1]
    grid = figure.add_gridspec(
        len(heights), 1, height_ratios=heights, left=LEFT, right=RIGHT, top=0.755, bottom=0.15, hspace=0.34
    )
    _overview(figure, grid[0], timeline, pauses, duration_s, pause_event_s)
    if close_ups:
        cells = grid[1].subgridspec(1, len(close_ups), wspace=0.16)
        for index, (name, start_s, end_s) in enumerate(close_ups):
            axes = figure.add_subplot(cells[index])
            start_s, end_s = max(start_s, 0), min(end_s, duration_s)
            axes.set_title(name)
            charts.chest_trace(axes, timeline, start_s, end_s)
            charts.time_axis(axes, start_s, end_s, hours=duration_s >= 3600, ticks=6)
            charts.shade_pauses(axes, pauses, timeline)
    meaning = (
        f"A pause is {pause_event_s:g} s or more without a breath or a movement. "
        "Measurable means breathing or paused."
    )
    if duration_s > charts.LONGEST_TRACE_S:
        meaning += " Pale blue spans the lowest to the highest value."
    figure.text(LEFT, 0.068, DISCLAIMER, weight="bold")
    figure.text(LEFT, 0.032, f"{CAVEAT}\n{meaning}", color=charts.FAINT, size=8)
    return figure


def _heading(
    figure: Figure, nights: Sequence[NightFigures], title: str, duration_s: float, *, seen_empty: bool
) -> None:
    figure.text(LEFT, 0.945, "Breathing, measured by radar", size=17, weight="bold")
    name = one_line(PurePath(title).name, 70)
    about = f"{name}, {duration_text(duration_s)}"
    if len(nights) > 1:
        about += f". The figures are for the last of {len(nights)} nights."
    figure.text(LEFT, 0.918, about, color=charts.FAINT, size=10)
    if not nights:
        figure.text(LEFT, 0.85, no_night(seen_empty), size=10)
        return
    cells = rows(nights[-1])
    columns = ((LEFT, cells[:3]), (0.39, cells[3:6]), (0.655, cells[6:]))
    for (x, column), label_width in zip(columns, (0.078, 0.08, 0.09), strict=True):
        for row, (label, value) in enumerate(column):
            y = 0.878 - 0.025 * row
            figure.text(x, y, label, color=charts.FAINT)
            for line, text in enumerate(textwrap.wrap(value, 40)):
                figure.text(x + label_width, y - 0.02 * line, text)


def _overview(
    figure: Figure,
    place: SubplotSpec,
    timeline: Timeline,
    pauses: Sequence[Pause],
    duration_s: float,
    pause_event_s: float,
) -> None:
    heights = [0.45, 2.2, 2.2, 1.1 if pauses else 0.55, 0.42 * max(len(timeline.alarms), 1)]
    cells = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.16)
    status, chest, rate, pause, alarm = panels = [figure.add_subplot(cells[row]) for row in range(5)]
    for axes in panels:
        unit = charts.time_axis(axes, 0, duration_s, hours=duration_s >= 3600)
        axes.tick_params(labelbottom=axes is alarm)
    alarm.set_xlabel(f"Time from the start of the recording ({unit})")

    charts.status_band(status, timeline, duration_s)
    status.legend(
        handles=charts.status_legend(),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=6,
        frameon=False,
        borderaxespad=0.3,
        borderpad=0,
    )
    if duration_s > charts.LONGEST_TRACE_S:
        charts.chest_travel(chest, timeline, duration_s)
    else:
        charts.chest_trace(chest, timeline, 0, duration_s)
        charts.shade_pauses(chest, pauses, timeline)
    charts.rate(rate, timeline, duration_s)
    charts.pause_bars(pause, pauses, duration_s, pause_event_s)
    charts.alarm_rows(alarm, timeline, duration_s)
    for axes in panels:
        axes.yaxis.set_label_coords(-0.04, 0.5)


def _close_ups(timeline: Timeline, pauses: Sequence[Pause]) -> list[tuple[str, float, float]]:
    """A title, a start and an end for each."""
    views = []
    if calm := max(timeline.statuses[Status.BREATHING], key=lambda s: s.end_s - s.start_s, default=None):
        middle_s = (calm.start_s + calm.end_s) / 2
        views.append(
            ("The longest calm stretch, in part", middle_s - CLOSE_UP_S / 2, middle_s + CLOSE_UP_S / 2)
        )
    if longest := max(pauses, key=lambda pause: pause.duration_s, default=None):
        margin_s = max((CLOSE_UP_S - longest.duration_s) / 2, 20)
        shown_s = min(longest.duration_s + margin_s, charts.LONGEST_TRACE_S / 4)
        name = f"The longest pause, {longest.duration_s:.0f} s (shaded; red is the apnea alarm)"
        views.append((name, longest.start_s - margin_s, longest.start_s + shown_s))
    return views
