"""The geometry of the charts. Positions are percentages, from the left and from the top.

The templates draw them as SVG that stretches to any width, with text that doesn't.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby, islice
from typing import NamedTuple

from agent.common.messages import AlarmKind, Reason
from agent.ward.web import words
from agent.ward.web.payloads import Night, Signal
from agent.ward.web.store.history import (
    NIGHT_ENDS_S,
    Gap,
    LoggedAlarm,
    LoggedMinute,
    LoggedOccurrence,
    LoggedTrace,
    Span,
)
from agent.ward.web.store.writes import STANDBY

CHEST_WINDOW_S = 20
CHEST_RATE_HZ = 10
SPELLS = {"periodic": (50, 50), "shallow": (0, 50), "turned": (0, 100)}
"""The top and the height of each in their lane. Periodic breathing is made of shallow spells."""
TRACE_POINTS = 450


class Tick(NamedTuple):
    at: float
    label: str


CHEST_TICKS = (Tick(25, "15 s ago"), Tick(50, "10 s"), Tick(75, "5 s"), Tick(100, "now"))


class Mark(NamedTuple):
    x: float
    width: float
    kind: str
    title: str
    y: float = 0
    height: float = 100


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    step: float = 1

    @classmethod
    def around(cls, values: Iterable[float | None], least_span: float, *, from_zero: bool = False) -> Scale:
        """With round ends. `least_span` keeps a steady reading from looking wild."""
        known = [value for value in values if value is not None] or [0]
        low, high = 0 if from_zero else min(known), max(known)
        spare = max(0, least_span - (high - low))
        low, high = (low, high + spare) if from_zero else (low - spare / 2, high + spare / 2)
        power = 10.0 ** math.floor(math.log10((high - low) / 3))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= (high - low) / 3)
        return cls(math.floor(low / step) * step, math.ceil(high / step) * step, step)

    def x(self, value: float) -> float:
        return round(min(100, max(0, 100 * (value - self.low) / (self.high - self.low))), 2)

    def y(self, value: float) -> float:
        return round(100 - self.x(value), 2)

    def ticks(self) -> list[Tick]:
        values = (self.low + n * self.step for n in range(round((self.high - self.low) / self.step) + 1))
        return [Tick(self.y(value), f"{round(value, 6) + 0:g}") for value in values]


class Plot(NamedTuple):
    ticks: list[Tick]
    path: str = ""
    marks: Sequence[Mark] = ()


class NightChart(NamedTuple):
    hours: list[Tick]
    statuses: list[Mark]
    rate: Plot
    heart: Plot
    pauses: Plot
    findings: list[Mark]
    alarms: list[Mark]


class Trend(NamedTuple):
    days: list[Tick]
    nights: list[Night]
    rate: Plot
    pauses: Plot
    in_bed: Plot


class TraceChart(NamedTuple):
    path: str
    """In thousandths of the width."""
    seconds: list[Tick]
    raised: float | None
    unseen: list[Mark]
    height_mm: float


class Ranges(NamedTuple):
    metres: list[Tick]
    motion: Plot
    zone: Mark
    movers: list[Mark]


def night(
    span: Span,
    minutes: Sequence[LoggedMinute],
    occurrences: Sequence[LoggedOccurrence],
    alarms: Sequence[LoggedAlarm],
    gaps: Sequence[Gap] = (),
) -> NightChart:
    clock = Scale(*span)

    def mark(start_s: float, length_s: float | None, kind: str, name: str) -> Mark:
        width = round(clock.x(start_s + max(length_s or 0, 0)) - clock.x(start_s), 2)
        lasted = f", {words.duration(length_s)}" if length_s else ""
        return Mark(clock.x(start_s), width, kind, f"{words.local(start_s)} {name}{lasted}")

    def line(values: Sequence[float | None], least_span: float) -> Plot:
        scale = Scale.around(values, least_span)
        points: list[tuple[float, float] | None] = []
        for place, (minute, value) in enumerate(zip(minutes, values, strict=True)):
            if place and minute.start_s - minutes[place - 1].start_s > 60:
                points.append(None)
            points.append(None if value is None else (clock.x(minute.start_s + 30), scale.y(value)))
        return Plot(scale.ticks(), _path(points))

    pauses = [each for each in occurrences if each.kind == "pause" and each.duration_s]
    # A pause that a reset has ended is counted in the night's figures, but has no event.
    pauses += [
        LoggedOccurrence("pause", alarm.began, alarm.lasted_s)
        for alarm in alarms
        if (alarm.kind, alarm.reason) == (AlarmKind.APNEA, Reason.RESET)
        and alarm.lasted_s
        and not any(0 <= alarm.at - each.since <= (each.duration_s or 0) for each in pauses)
    ]
    lengths = Scale.around((each.duration_s for each in pauses), 30, from_zero=True)
    return NightChart(
        _hours(clock),
        [
            mark(start_s, end_s - start_s, status, words.say(status, words.STATUSES | {STANDBY: "Standby"}))
            for start_s, end_s, status in _runs(minutes)
        ],
        line([minute.rate_bpm for minute in minutes], 6),
        line([minute.heart_bpm for minute in minutes], 15),
        Plot(
            lengths.ticks(),
            marks=[
                _as_bar(mark(each.since, each.duration_s, "pause", "Pause"), lengths, 0, each.duration_s or 0)
                for each in pauses
            ],
        ),
        [
            mark(each.since, each.duration_s, kind, words.OCCURRENCES[kind])._replace(y=y, height=height)
            for kind, (y, height) in SPELLS.items()
            for each in occurrences
            if each.kind == kind
        ],
        [mark(gap.began, gap.ended - gap.began, "gap", "Alarms may be missing") for gap in gaps if gap.began]
        + [
            mark(each.began, each.lasted_s, each.priority, words.say(each.kind, words.ALARMS))._replace(
                title=f"{words.local(each.at)} {words.say(each.kind, words.ALARMS)}"
                + ("" if each.lasted_s is None else f", {words.duration(each.lasted_s)}")
            )
            for each in sorted(alarms, key=lambda each: each.priority == "high")
        ],
    )


def trace(logged: LoggedTrace, raised_s: float | None) -> TraceChart:
    values, rate_hz = logged.chest_mm, logged.rate_hz
    known = [mm for mm in values if mm is not None] or [0]
    # At least a shallow breath's height, or the noise of a chest that lies still would look like breathing.
    middle, height_mm = (min(known) + max(known)) / 2, max(max(known) - min(known), 1)
    clock = Scale(0, len(values) / rate_hz)
    points = [
        None if mm is None else (1000 * place // len(values), round(50 - 100 * (mm - middle) / height_mm))
        for place, mm in islice(enumerate(values), 0, None, math.ceil(len(values) / TRACE_POINTS))
    ]
    unseen, place = [], 0
    for is_unseen, run in groupby(values, lambda mm: mm is None):
        start, place = clock.x(place / rate_hz), place + len(list(run))
        if is_unseen:
            width = round(clock.x(place / rate_hz) - start, 2)
            unseen.append(Mark(start, width, "unseen", "The chest was not seen"))
    at_s = None if raised_s is None else raised_s - logged.since
    if at_s is None or not 0 <= at_s <= clock.high + 2:
        return TraceChart(_path(points), [], None, unseen, height_mm)
    step_s = 15 * math.ceil(clock.high / 120)
    steps = range(-int(at_s // step_s), int(max(clock.high - at_s, 0) // step_s) + 1)
    seconds = [Tick(clock.x(at_s + n * step_s), f"{n * step_s:+} s" if n else "alarm") for n in steps]
    return TraceChart(_path(points), seconds, clock.x(at_s), unseen, height_mm)


def evening_of(night: Night, form: str) -> str:
    """The date that a night goes by, also if it began after midnight."""
    return (datetime.fromtimestamp(night.start_s) - timedelta(seconds=NIGHT_ENDS_S)).strftime(form)


def trend(nights: list[Night]) -> Trend:
    """Oldest first, a column each."""
    slot = 100 / len(nights)
    middles = [round((place + 0.5) * slot, 2) for place in range(len(nights))]
    width = round(min(0.5 * slot, 4), 2)

    def columns(spans: Sequence[tuple[float | None, float | None]], scale: Scale, kind: str) -> list[Mark]:
        return [
            _as_bar(
                Mark(round(x - width / 2, 2), width, kind, _told(night, low, high)), scale, low or 0, high
            )
            for x, night, (low, high) in zip(middles, nights, spans, strict=True)
            if high is not None
        ]

    def bars(values: Sequence[float | None], least_span: float, kind: str) -> Plot:
        scale = Scale.around(values, least_span, from_zero=True)
        return Plot(scale.ticks(), marks=columns([(None, value) for value in values], scale, kind))

    spreads = [(each.rate_p5_bpm, each.rate_p95_bpm if each.rate_p5_bpm else None) for each in nights]
    medians = [each.rate_median_bpm for each in nights]
    rates = Scale.around([*medians, *(end for spread in spreads for end in spread)], 6)
    points = [None if rate is None else (x, rates.y(rate)) for x, rate in zip(middles, medians, strict=True)]
    days = [Tick(x, evening_of(each, "%-d %b")) for x, each in zip(middles, nights, strict=True)]
    return Trend(
        days[:: -math.ceil(len(days) / 5)],
        nights,
        Plot(rates.ticks(), _path(points), columns(spreads, rates, "spread")),
        bars([each.pauses_per_hour for each in nights], 3, "pauses"),
        bars([each.in_bed_s and each.in_bed_s / 3600 for each in nights], 8, "hours"),
    )


def chest(signal: Signal) -> Plot:
    trace = signal.chest_mm[-CHEST_WINDOW_S * CHEST_RATE_HZ :]
    middle = (min(trace) + max(trace)) / 2 if trace else 0
    depth, slots = (
        Scale.around((mm - middle for mm in trace), 1),
        Scale(1 - CHEST_WINDOW_S * CHEST_RATE_HZ, 0),
    )
    points = [(slots.x(place), depth.y(mm - middle)) for place, mm in enumerate(trace, 1 - len(trace))]
    return Plot(depth.ticks(), _path(points))


def ranges(signal: Signal) -> Ranges | None:
    if len(signal.ranges_m) < 2 or signal.ranges_m[-1] <= signal.ranges_m[0]:
        return None
    away, motion = (
        Scale(signal.ranges_m[0], signal.ranges_m[-1]),
        Scale.around(signal.motion_db, 30, from_zero=True),
    )
    step_m = Scale.around((0, (away.high - away.low) / 2), 0.01).step
    metres = (n * step_m for n in range(math.ceil(away.low / step_m), math.floor(away.high / step_m) + 1))
    near = away.x(signal.zone_min_m or away.low)
    far = away.x(away.high if signal.zone_max_m is None else signal.zone_max_m)
    points = [(away.x(m), motion.y(db)) for m, db in zip(signal.ranges_m, signal.motion_db, strict=False)]
    others = (("other", each.range_m) for each in signal.movers if not each.is_sleeper)
    movers = [("sleeper", signal.distance_m), *others]
    return Ranges(
        [Tick(away.x(m), f"{round(m, 3):g} m") for m in metres],
        Plot(motion.ticks(), _path(points)),
        Mark(near, round(max(0, far - near), 2), "zone", "The zone that is watched"),
        [Mark(away.x(m), 0, kind, f"{m:.2f} m") for kind, m in movers if m is not None],
    )


def _as_bar(mark: Mark, scale: Scale, low: float, high: float) -> Mark:
    return mark._replace(y=scale.y(high), height=round(max(0, scale.y(low) - scale.y(high)), 2))


def _told(night: Night, low: float | None, high: float) -> str:
    return f"{evening_of(night, '%a %-d %b')}: {'' if low is None else f'{low:.1f} to '}{high:.1f}"


def _path(points: Iterable[tuple[float, float] | None]) -> str:
    """None is a gap, which stays one. A point that stands alone is drawn as a dot."""
    steps, drawing = [], False
    for point in points:
        if point:
            steps.append(f"L{point[0]:g} {point[1]:g}" if drawing else f"M{point[0]:g} {point[1]:g}h0")
        drawing = point is not None
    return "".join(steps)


def _runs(minutes: Iterable[LoggedMinute]) -> list[tuple[int, int, str]]:
    runs: list[tuple[int, int, str]] = []
    for minute in minutes:
        goes_on = runs and runs[-1][1:] == (minute.start_s, minute.status)
        runs.append((runs.pop()[0] if goes_on else minute.start_s, minute.start_s + 60, minute.status))
    return runs


def _hours(clock: Scale) -> list[Tick]:
    """Round times on the wall clock, wherever that is in relation to UTC."""
    every = next((n for n in (5, 15, 30, 60, 120, 240) if (clock.high - clock.low) / 60 / n <= 11), 480)
    ticks = []
    for at_s in range(math.ceil(clock.low / 300) * 300, int(clock.high), 300):
        wall = datetime.fromtimestamp(at_s)
        if (wall.hour * 60 + wall.minute) % every == 0:
            ticks.append(Tick(clock.x(at_s), f"{wall:%H:%M}"))
    return ticks
