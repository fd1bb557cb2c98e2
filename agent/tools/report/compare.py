"""Every method on the same frames, side by side: what `analyze --compare` shows."""

from __future__ import annotations

import math
import textwrap
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from agent.common.settings.methods import MethodSettings, configured_method
from agent.tools.report.summary import duration_text
from algorithms import Frames, Observation, Pause, RadarSetup, Screen, Tracker, TrackerSettings
from algorithms.methods import Estimate, Estimator, UnsuitableSourceError
from algorithms.methods.factory import PARAMETERS

TRACKER = "tracker"
MOST_ROWS = 30
"""Of the timeline, so that it fits a screen or two."""
ROW_SPANS_S = (5, 10, 30, 60, 300, 600, 1200, 1800)
MOST_PAUSES = 12
"""Listed for each method; the rest are only counted."""
WIDTH = 100
LABEL_WIDTH = 16
UNSUITED = Estimate("unsuited")
"""Stands in for a method during a session that it can't run on."""


@dataclass
class Series:
    """What one method said at each of the tracker's observations."""

    states: list[str] = field(default_factory=list)
    rates_bpm: array[float] = field(default_factory=lambda: array("d"))
    """NaN where it gave none."""
    pauses: list[Pause] | None = None
    """None for a method that does not look for them."""

    def add(self, estimate: Estimate) -> None:
        self.states.append(estimate.state)
        self.rates_bpm.append(math.nan if estimate.rate_bpm is None else estimate.rate_bpm)
        if self.pauses is not None and estimate.pauses:
            revised_from_s = estimate.pauses[0].start_s
            while self.pauses and self.pauses[-1].start_s + self.pauses[-1].duration_s > revised_from_s:
                self.pauses.pop()
            self.pauses += estimate.pauses


class Comparison:
    """Runs the tracker, and beside it every published method that the source can serve."""

    def __init__(self, settings: MethodSettings, tracker_settings: TrackerSettings) -> None:
        self._settings, self._tracker_settings = settings, tracker_settings
        self._setup: RadarSetup | None = None
        self._tracker: Tracker | None = None
        self._estimators: dict[str, Estimator] = {}
        self._person_m: float | None = None
        self.times_s = array("d")
        self.by_method = {TRACKER: Series(pauses=[])}
        self.notes: list[str] = []
        """Which methods can't run, or only in part, and why."""

    def update(self, frames: Frames) -> None:
        """Take usable frames. With a new set-up, every method starts anew."""
        if self._tracker is None or frames.setup != self._setup:
            self._tracker = self._start(frames.setup)
        for observation in self._tracker.update(frames):
            seen = int(np.searchsorted(frames.t_s, observation.t_s, side="right"))
            self._feed(frames[:seen])
            frames, self._person_m = frames[seen:], observation.distance_m
            self.times_s.append(observation.t_s)
            estimates = {name: estimator.estimate() for name, estimator in self._estimators.items()}
            estimates[TRACKER] = _as_estimate(observation)
            for name, series in self.by_method.items():
                series.add(estimates.get(name, UNSUITED))
        self._feed(frames)

    def _feed(self, frames: Frames) -> None:
        if len(frames):
            for estimator in self._estimators.values():
                estimator.update(frames, self._person_m)

    def _start(self, setup: RadarSetup) -> Tracker:
        self._setup, self._estimators, self._person_m = setup, {}, None
        zone = self._tracker_settings.zone_min_m, self._tracker_settings.zone_max_m
        for name in PARAMETERS:
            try:
                estimator = configured_method(self._settings, name, *zone).build(setup)
            except UnsuitableSourceError as error:
                self.notes.append(f"{error}.")
                continue
            self._estimators[name] = estimator
            if name not in self.by_method:
                self.by_method[name] = series = Series(pauses=[] if estimator.finds_pauses else None)
                for _ in self.times_s:
                    series.add(UNSUITED)
            if estimator.note:
                self.notes.append(f"{name} {estimator.note}.")
        return Tracker(setup, self._tracker_settings)


def compare(blocks: Iterable[Frames], settings: MethodSettings, tracker_settings: TrackerSettings) -> str:
    """The comparison of a whole recording, as text for a terminal."""
    comparison, screen = Comparison(settings, tracker_settings), Screen()
    for frames in blocks:
        if len(usable := screen.usable(frames)):
            comparison.update(usable)
    if not comparison.times_s:
        return "The recording has too few usable frames to compare the methods on."
    by_method = comparison.by_method
    sections = [
        ["Rates, in breaths/min", *_table(_rate_rows(comparison))],
        ["Over time: the mean rate, or the method's own state", *_table(_timeline_rows(comparison))],
        ["States", *(_labelled(name, _state_shares(series)) for name, series in by_method.items())],
        ["Pauses", *(_labelled(name, _pause_list(series)) for name, series in by_method.items())],
        [textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in dict.fromkeys(comparison.notes)],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _as_estimate(observation: Observation) -> Estimate:
    pause = observation.ended_pause
    if pause is None and observation.pause_s:
        pause = Pause(observation.t_s - observation.pause_s, observation.pause_s)
    return Estimate(observation.status, observation.rate_bpm, pauses=(pause,) if pause else ())


def _rate_rows(comparison: Comparison) -> list[list[str]]:
    rows = [["", "Median", "5th to 95th percentile", "Has a rate", "First after"]]
    for name, series in comparison.by_method.items():
        rates_bpm = np.array(series.rates_bpm)
        known = ~np.isnan(rates_bpm)
        if not known.any():
            rows.append([name, "-", "-", "never", "-"])
            continue
        low, median, high = np.percentile(rates_bpm[known], [5, 50, 95])
        first = duration_text(comparison.times_s[int(known.argmax())])
        rows.append([name, f"{median:.1f}", f"{low:.1f} to {high:.1f}", f"{known.mean():.0%}", first])
    return rows


def _timeline_rows(comparison: Comparison) -> list[list[str]]:
    end_s = comparison.times_s[-1]
    hours_s = 3600 * math.ceil(end_s / MOST_ROWS / 3600)
    span_s = next((span_s for span_s in ROW_SPANS_S if end_s < span_s * MOST_ROWS), hours_s)
    rows = [["From", *comparison.by_method]]
    for start_s in range(0, max(1, math.ceil(end_s)), span_s):
        within = slice(*np.searchsorted(comparison.times_s, [start_s, start_s + span_s]))
        rows.append([_clock(start_s), *(_cell(series, within) for series in comparison.by_method.values())])
    return rows


def _cell(series: Series, within: slice) -> str:
    """The rate where there mostly was one, and otherwise the state. A pause outranks a lingering rate."""
    if not (states := Counter(series.states[within])):
        return "no frames"
    [(state, _)] = states.most_common(1)
    rates_bpm = np.array(series.rates_bpm[within])
    if state == "paused" or np.isnan(rates_bpm).mean() > 0.5:
        return state
    return f"{np.nanmean(rates_bpm):.1f}"


def _state_shares(series: Series) -> list[str]:
    shares = ((state, count / len(series.states)) for state, count in Counter(series.states).most_common())
    return [f"{state} {share:.0%}" if share >= 0.01 else f"{state} <1%" for state, share in shares]


def _pause_list(series: Series) -> list[str]:
    if series.pauses is None:
        return ["does not look for pauses"]
    longest = sorted(series.pauses, key=lambda pause: -pause.duration_s)[:MOST_PAUSES]
    listed = [
        f"{pause.duration_s:.0f} s at {_clock(pause.start_s)}"
        for pause in sorted(longest, key=lambda pause: pause.start_s)
    ]
    if others := len(series.pauses) - len(listed):
        listed.append(f"and {others} shorter")
    return listed or ["none"]


def _clock(t_s: float) -> str:
    minutes, seconds = divmod(round(t_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _labelled(label: str, items: Sequence[str]) -> str:
    """A list after its label, in lines that break between items only."""
    lines = [f"{label:<{LABEL_WIDTH}}{items[0]}"]
    for item in items[1:]:
        lines[-1] += ","
        if len(lines[-1]) + len(item) + 2 > WIDTH:
            lines.append(" " * (LABEL_WIDTH - 1))
        lines[-1] += f" {item}"
    return "\n".join(lines)


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["".join(map(str.ljust, row, widths)).rstrip() for row in rows]
