"""One A4 page about a recording: the figures, the whole of it in charts, and close-ups if it is long."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from agent.common.messages import NightFigures
from agent.common.text import one_line
from agent.tools.report import charts
from agent.tools.report.summary import DISCLAIMER, duration_text, groups, no_night, time_text
from agent.tools.report.timeline import Timeline
from algorithms.observation import Pause, Status

A4_LANDSCAPE_IN = (11.69, 8.27)
DOTS_PER_IN = 130
LEFT, RIGHT = 0.135, 0.96
LABEL_GAP = 0.037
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
    _heading(figure, timeline, nights, title, duration_s)
    duration_s = max(duration_s, 1.0)
    pauses = timeline.pauses(pause_event_s)
    close_ups = _close_ups(timeline, pauses) if duration_s > charts.LONGEST_TRACE_S else []
    heights = [5.2, 1] if close_ups else [1]
    grid = figure.add_gridspec(
        len(heights),
        1,
        height_ratios=heights,
        left=LEFT,
        right=RIGHT,
        top=0.73,
        bottom=0.135 if close_ups else 0.16,
        hspace=0.36,
    )
    _overview(figure, grid[0], timeline, pauses, duration_s, pause_event_s)
    if close_ups:
        cells = grid[1].subgridspec(1, len(close_ups), wspace=0.16)
        for index, (name, start_s, end_s) in enumerate(close_ups):
            axes = figure.add_subplot(cells[index])
            start_s, end_s = max(start_s, 0), min(end_s, duration_s)
            axes.set_title(name)
            charts.chest_trace(axes, timeline, start_s, end_s)
            charts.time_axis(
                axes, start_s, end_s, hours=duration_s >= 3600, ticks=12 // max(len(close_ups), 2)
            )
            charts.shade_pauses(axes, pauses, timeline)
            if index:
                axes.set_ylabel("")
            _label_beside(axes)
    meaning = (
        f"A pause is {pause_event_s:g} s or more without a breath or a movement. "
        "A shallow spell is 10 s or more of breaths at least 40% under their recent depth.\n"
        "Periodic breathing waxes and wanes. Measurable means breathing or paused."
    )
    if duration_s > charts.LONGEST_TRACE_S:
        meaning += " Pale blue spans the lowest to the highest value."
    figure.text(LEFT, 0.079, DISCLAIMER, weight="bold")
    figure.text(LEFT, 0.028, f"{CAVEAT}\n{meaning}", color=charts.FAINT, size=8)
    return figure


def _heading(
    figure: Figure, timeline: Timeline, nights: Sequence[NightFigures], title: str, duration_s: float
) -> None:
    figure.text(LEFT, 0.948, "Breathing, measured by radar", size=17, weight="bold")
    about = f"{one_line(PurePath(title).name, 45 if timeline.start else 70)}, {duration_text(duration_s)}"
    if timeline.start:
        about += f" from {time_text(timeline.start)}"
    if len(nights) > 1:
        about += f". The figures are for the last of {len(nights)} nights."
    figure.text(LEFT, 0.923, about, color=charts.FAINT, size=10)
    if not nights:
        figure.text(LEFT, 0.85, no_night(bool(timeline.statuses[Status.EMPTY])), size=10)
        return
    columns = groups(nights[-1])
    if counts := nights[-1].pauses_over:
        by_limit = "      ".join(f"{limit_s} s: {count}" for limit_s, count in counts.items())
        figure.text(LEFT, 0.778, "Apnea alarms that each limit would have raised", color=charts.FAINT)
        figure.text(0.4, 0.778, by_limit)
    for x, column, label_width in zip((LEFT, 0.4, 0.64), columns, (0.078, 0.085, 0.09), strict=True):
        for row, (label, value) in enumerate(column):
            y = 0.892 - 0.022 * row
            figure.text(x, y, label, color=charts.FAINT)
            for line, text in enumerate(textwrap.wrap(value, 46)):
                figure.text(x + label_width, y - 0.02 * line, text)


def _overview(
    figure: Figure,
    place: SubplotSpec,
    timeline: Timeline,
    pauses: Sequence[Pause],
    duration_s: float,
    pause_event_s: float,
) -> None:
    rows = charts.rows_of(timeline)
    heights = [0.45, 1.9, 1.9, 1.4, 1.1 if pauses else 0.7, 0.42 * len(rows)]
    cells = place.subgridspec(len(heights), 1, height_ratios=heights, hspace=0.16)
    status, chest, rate, pulse, pause, spans = panels = [figure.add_subplot(cells[row]) for row in range(6)]
    for axes in panels:
        unit = charts.time_axis(axes, 0, duration_s, hours=duration_s >= 3600)
        axes.tick_params(labelbottom=axes is spans)
    spans.set_xlabel(f"Time from the start of the recording ({unit})")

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
    charts.pulse(pulse, timeline, duration_s)
    charts.pause_bars(pause, pauses, duration_s, pause_event_s)
    charts.span_rows(spans, rows, duration_s)
    for axes in panels:
        _label_beside(axes)


def _label_beside(axes: Axes) -> None:
    """Level, since the panels are too low for upright words."""
    place = axes.get_position()
    axes.yaxis.label.set(rotation=0, ha="right", va="center")
    axes.yaxis.set_label_coords(-LABEL_GAP / place.width, 0.5)


def _close_ups(timeline: Timeline, pauses: Sequence[Pause]) -> list[tuple[str, float, float]]:
    """A title, a start and an end for each."""
    views = []
    if calm := max(timeline.calm(), key=lambda span: span.end_s - span.start_s, default=None):
        middle_s = (calm.start_s + calm.end_s) / 2
        views.append(
            ("The longest calm stretch, in part", middle_s - CLOSE_UP_S / 2, middle_s + CLOSE_UP_S / 2)
        )
    spells = [each for each in timeline.findings if each.kind == "periodic"]
    if spell := max(spells, key=lambda each: each.duration_s or 0.0, default=None):
        shown_s = min(spell.duration_s or 0.0, 2 * CLOSE_UP_S)
        views.append(("Periodic breathing, in part", spell.start_s, spell.start_s + shown_s))
    if longest := max(pauses, key=lambda pause: pause.duration_s, default=None):
        margin_s = max((CLOSE_UP_S - longest.duration_s) / 2, 20)
        shown_s = min(longest.duration_s + margin_s, charts.LONGEST_TRACE_S / 4)
        name = f"The longest pause, {round(longest.duration_s, 1):.0f} s (red: the alarm)"
        views.append((name, longest.start_s - margin_s, longest.start_s + shown_s))
    return views
