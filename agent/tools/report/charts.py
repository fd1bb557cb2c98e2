"""The charts on the page. Each draws into axes whose x is seconds of sensor time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from agent.tools.report.timeline import Span, Timeline
from algorithms.frames import Floats
from algorithms.observation import Pause, Status

# Okabe and Ito's colours, which colour-blind readers can tell apart.
INK, FAINT = "#1d2733", "#66707c"
TRACE, PAUSE, ALARM = "#0072b2", "#e69f00", "#c1272d"
STATUS_COLOURS = {
    Status.UNKNOWN: "#8a8f98",
    Status.EMPTY: "#ffffff",
    Status.BREATHING: "#a9d8f3",
    Status.SETTLING: "#d9c3e6",
    Status.MOVING: "#009e73",
    Status.PAUSED: PAUSE,
}
"""In the order of drawing: what is brief goes on top."""
FINDING_ROWS = {
    "turned": ("Turns", STATUS_COLOURS[Status.MOVING]),
    "shallow": ("Shallow spells", TRACE),
    "periodic": ("Periodic", "#cc79a7"),
    "view_changed": ("View changed", FAINT),
}

LONGEST_TRACE_S = 600
"""Over more than this, single breaths run together across an A4 page."""
COLUMNS = 600
THINNEST_SHARE = 1 / 500
"""Of the axis: a 10 s pause must still show in 8 hours."""
TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200)


class Row(NamedTuple):
    label: str
    colour: str
    spans: list[Span]


def time_axis(axes: Axes, start_s: float, end_s: float, *, hours: bool, ticks: int = 10) -> str:
    """Set the limits and the ticks, and return their format."""
    step_s = next((step for step in TICK_STEPS_S if (end_s - start_s) / step <= ticks), 86400)

    def label(t_s: float, _position: int) -> str:
        minutes, seconds = divmod(round(t_s), 60)
        if not hours:
            return f"{minutes}:{seconds:02}"
        return f"{minutes // 60}:{minutes % 60:02}" + (f":{seconds:02}" if step_s < 60 else "")

    axes.set_xlim(start_s, end_s)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(label))
    return "min:s" if not hours else "h:min:s" if step_s < 60 else "h:min"


def chest_trace(axes: Axes, timeline: Timeline, start_s: float, end_s: float) -> None:
    """Every breath."""
    t_s, chest_mm = timeline.chest()
    shown = (t_s >= start_s) & (t_s <= end_s)
    axes.set_ylabel("Chest motion\n(mm)")
    if not np.isfinite(chest_mm[shown]).any():
        _nothing(axes, "no chest was tracked")
        return
    around_mm = chest_mm[shown] - np.nanmedian(chest_mm[shown])
    axes.plot(t_s[shown], around_mm, color=TRACE, linewidth=0.9)
    # Turning over moves the body by centimetres, and would flatten the breaths.
    calm_mm = around_mm[_within(t_s[shown], timeline.statuses[Status.BREATHING])]
    if np.isfinite(calm_mm).any():
        low_mm, high_mm = np.nanmin(calm_mm), np.nanmax(calm_mm)
        margin_mm = max(0.2 * (high_mm - low_mm), 0.1)
        axes.set_ylim(low_mm - margin_mm, high_mm + margin_mm)
    axes.yaxis.set_major_locator(MaxNLocator(4))


def chest_travel(axes: Axes, timeline: Timeline, duration_s: float) -> None:
    """How far the chest moves, where single breaths would run together."""
    t_s, chest_mm = timeline.chest()
    axes.set_ylabel("Chest motion\n(mm, depth)")
    # Ten seconds hold a whole breath at the slowest rate, and little of the body's drift.
    t_s, low_mm, high_mm = _extremes(t_s, chest_mm.astype(float), duration_s, round(duration_s / 10))
    travel_mm = high_mm - low_mm
    if not np.isfinite(travel_mm).any():
        _nothing(axes, "no chest was tracked")
        return
    top_mm = max(2 * np.nanpercentile(travel_mm, 90), 0.1)
    t_s, low_mm, high_mm = _extremes(t_s, travel_mm, duration_s, min(COLUMNS, len(t_s)))
    axes.fill_between(t_s, 0, high_mm, step="mid", color=TRACE, alpha=0.35, linewidth=0)
    axes.fill_between(t_s, 0, low_mm, step="mid", color=TRACE, alpha=0.8, linewidth=0)
    axes.set_ylim(0, top_mm)
    axes.yaxis.set_major_locator(MaxNLocator(4, prune="upper"))


def rate(axes: Axes, timeline: Timeline, duration_s: float) -> None:
    axes.set_ylabel("Breathing rate\n(per minute)")
    _per_minute(axes, *timeline.rate(), duration_s, "no rate was measured")


def pulse(axes: Axes, timeline: Timeline, duration_s: float) -> None:
    axes.set_ylabel("Pulse\n(per minute)")
    _per_minute(axes, *timeline.pulse(), duration_s, "the pulse was never clear")


def _per_minute(axes: Axes, t_s: Floats, rate_bpm: Floats, duration_s: float, without: str) -> None:
    if not np.isfinite(rate_bpm).any():
        _nothing(axes, without)
        return
    axes.set_ylim(max(np.nanmin(rate_bpm) - 3, 0), np.nanmax(rate_bpm) + 3)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, prune="upper"))
    axes.grid(axis="y", color="#e3e6ea", linewidth=0.6)
    axes.set_axisbelow(True)
    if duration_s > LONGEST_TRACE_S:
        centres_s, low_bpm, high_bpm = _extremes(t_s, rate_bpm, duration_s, COLUMNS)
        axes.fill_between(centres_s, low_bpm, high_bpm, step="mid", color=TRACE, alpha=0.35, linewidth=0)
        t_s, rate_bpm = centres_s, _means(t_s, rate_bpm, duration_s, COLUMNS)
    axes.plot(t_s, rate_bpm, color=TRACE, linewidth=1.1)


def status_band(axes: Axes, timeline: Timeline, duration_s: float) -> None:
    axes.set_facecolor(STATUS_COLOURS[Status.UNKNOWN])
    for status, colour in STATUS_COLOURS.items():
        _bars(axes, timeline.statuses[status], duration_s, 0, 1, colour)
    axes.set_ylim(0, 1)
    axes.set_yticks([0.5], ["Status"])
    axes.tick_params(axis="y", length=0)
    axes.spines[:].set_visible(True)


def status_legend() -> list[Patch]:
    return [
        Patch(facecolor=STATUS_COLOURS[status], edgecolor=FAINT, linewidth=0.5, label=status.value)
        for status in reversed(Status)
    ]


def pause_bars(axes: Axes, pauses: Sequence[Pause], duration_s: float, least_s: float) -> None:
    """Each pause where it was, as tall as it was long."""
    axes.set_ylabel("Pauses (s)")
    if not pauses:
        _nothing(axes, f"no pause of {least_s:g} s or more was seen")
        return
    lengths_s = [pause.duration_s for pause in pauses]
    widths_s = np.maximum(lengths_s, 1.5 * THINNEST_SHARE * duration_s)
    axes.bar([pause.start_s for pause in pauses], lengths_s, widths_s, align="edge", color=PAUSE)
    axes.set_ylim(0, 1.15 * max(lengths_s))
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))


def rows_of(timeline: Timeline) -> list[Row]:
    """A row for each kind of finding and of alarm that there was. The alarms' absence has one too."""
    rows = []
    for kind, (label, colour) in FINDING_ROWS.items():
        found = (each for each in timeline.findings if each.kind == kind)
        if spans := [Span(each.start_s, each.start_s + (each.duration_s or 0.0)) for each in found]:
            rows.append(Row(label, colour, spans))
    alarms = [Row(f"{kind} alarm", ALARM, spans) for kind, spans in timeline.alarms.items()]
    return rows + (alarms or [Row("Alarms", ALARM, [])])


def span_rows(axes: Axes, rows: Sequence[Row], duration_s: float) -> None:
    for index, (_, colour, spans) in enumerate(rows):
        _bars(axes, spans, duration_s, index + 0.15, 0.7, colour, THINNEST_SHARE * duration_s)
        if not spans:
            axes.text(
                duration_s / 2, index + 0.5, "no alarm was raised", ha="center", va="center", color=FAINT
            )
    axes.set_ylim(len(rows), 0)
    axes.set_yticks(np.arange(len(rows)) + 0.5, [row.label for row in rows])
    axes.tick_params(axis="y", length=0)


def shade_pauses(axes: Axes, pauses: Sequence[Pause], timeline: Timeline) -> None:
    """Behind a trace: the pauses, with a red strip while the apnea alarm was active."""
    start_s, end_s = axes.get_xlim()
    for pause in pauses:
        if pause.start_s < end_s and pause.start_s + pause.duration_s > start_s:
            axes.axvspan(pause.start_s, pause.start_s + pause.duration_s, color=PAUSE, alpha=0.2, linewidth=0)
    for span in timeline.alarms.get("apnea", []):
        if span.start_s < end_s and span.end_s > start_s:
            axes.axvspan(span.start_s, min(span.end_s, end_s), ymin=0.95, color=ALARM, linewidth=0)


def _bars(
    axes: Axes,
    spans: Sequence[Span],
    duration_s: float,
    bottom: float,
    height: float,
    colour: str,
    least_s: float = 0.0,
) -> None:
    bars = [(span.start_s, max(min(span.end_s, duration_s) - span.start_s, least_s)) for span in spans]
    # The hairline keeps a moment's status visible in a whole night.
    axes.broken_barh(bars, (bottom, height), facecolor=colour, edgecolor=colour, linewidth=0.4)


def _nothing(axes: Axes, text: str) -> None:
    axes.set_ylim(0, 1)
    axes.set_yticks([])
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=FAINT)


def _within(t_s: Floats, spans: Sequence[Span]) -> np.ndarray:
    edges_s = [edge_s for span in spans for edge_s in (span.start_s, span.end_s)]
    return np.asarray(np.searchsorted(edges_s, t_s) % 2 == 1)


def _column(t_s: Floats, duration_s: float, columns: int) -> np.ndarray:
    return np.asarray(np.clip(t_s * columns / duration_s, 0, columns - 1), dtype=int)


def _extremes(t_s: Floats, values: Floats, duration_s: float, columns: int) -> tuple[Floats, Floats, Floats]:
    """Each column's middle, lowest and highest value; NaN where it has none."""
    low, high = np.full(columns, np.nan), np.full(columns, np.nan)
    column = _column(t_s, duration_s, columns)
    np.fmin.at(low, column, values)
    np.fmax.at(high, column, values)
    return (np.arange(columns) + 0.5) * duration_s / columns, low, high


def _means(t_s: Floats, values: Floats, duration_s: float, columns: int) -> Floats:
    known = np.isfinite(values)
    column = _column(t_s[known], duration_s, columns)
    counts = np.bincount(column, minlength=columns)
    return np.bincount(column, values[known], columns) / np.where(counts, counts, np.nan)
