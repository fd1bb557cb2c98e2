"""Stage 4: when did the chest last move as a breath does?

Judged on travel within two seconds, against this sleeper's usual breath, with the heartbeat filtered out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.strokes import count_strokes

SPAN_S = (1.0, 2.0)
"""Half a breath, within these limits. Most of an inhalation fits into that, and little of a body's sway."""
CLEAR = 0.28
"""Of the usual depth. So much travel is a breath, even if it comes only once."""
MOST_RAISED, RAISED_BETWEEN_S = 1.5, (5.0, 25.0)
"""The bars rise by this factor as a pause goes on: heart and sway have ever more chances to reach it."""
OVER_RESTING = 1.6
"""Times the least travel in a pause, which is the heartbeat itself."""
FAINT = 0.15
"""Of the usual depth. So much travel is breathing if it goes on, and a twitch or a sag if it doesn't."""
TREMOR_MM, CLEAR_OF_TREMOR = 0.11, 1.4
"""A body that does not breathe still trembles and sways by up to this much, however shallow its breath.
A single breath must be so many times that."""
GOING_ON_STROKES, GOING_ON_S = 3, 4.5
"""Faint travel that goes to and fro so often, and for so long, is not a twitch, a sag or sway."""
BELOW_PULSE_HZ = 0.6
"""Passes 36 breaths a minute by half, and stops a pulse of 46."""
BELOW_INFANT_PULSE_HZ = 1.6
"""Passes 80 breaths a minute, and stops a pulse of 125."""
LOOK_BACK_S = 15.0
"""As much of the trace as a verdict on the present needs."""


@dataclass(frozen=True)
class Gauge:
    """What a trace is judged against."""

    depth_mm: float
    measured: bool
    """The depth is that of this sleeper as they lie now, and no guess."""
    beyond_pulse_mm: float
    """So much travel is no heartbeat, so it needs no filter, and counts at any pace."""
    cutoff_hz: float
    expected_bpm: float
    """0 where it is not known."""
    still_s: float

    @property
    def clear_mm(self) -> float:
        return max(CLEAR * self.depth_mm, CLEAR_OF_TREMOR * TREMOR_MM) * self.raised

    def faint_mm(self, share: float = 1.0) -> float:
        return max(share * FAINT * self.depth_mm, TREMOR_MM * self.raised)

    @property
    def raised(self) -> float:
        start_s, end_s = RAISED_BETWEEN_S
        return 1 + (MOST_RAISED - 1) * min(max(self.still_s - start_s, 0) / (end_s - start_s), 1)


@dataclass(frozen=True)
class Effort:
    """The latest unbroken spell of breathing, in seconds before the end of the trace."""

    began_s: float
    ended_s: float


def pulse_cutoff_hz(infant: bool, usual_bpm: float) -> float:
    """Below the pulse, but never below the pace at which this sleeper is known to breathe."""
    return BELOW_INFANT_PULSE_HZ if infant else max(BELOW_PULSE_HZ, 1.3 * usual_bpm / 60)


@lru_cache(maxsize=32)
def _taps(cutoff_decihertz: int) -> Floats:
    """A windowed sinc. Its length trades the delay of every verdict against how much pulse gets through."""
    half = round(min(3.4, 24 / cutoff_decihertz) * CHEST_RATE_HZ / 2)
    lags = np.arange(-half, half + 1)
    taps: Floats = np.sinc(0.2 * cutoff_decihertz / CHEST_RATE_HZ * lags) * np.kaiser(len(lags), 2.0)
    return taps / float(taps.sum())


def without_pulse(trace_mm: Floats, cutoff_hz: float) -> tuple[Floats, int]:
    """The filtered trace, and how many samples it is short of at either end."""
    taps = _taps(round(10 * cutoff_hz))
    if len(trace_mm) < len(taps):
        return trace_mm[:0], len(taps) // 2
    return np.convolve(trace_mm, taps, "valid"), len(taps) // 2


def pulse_mm(trace_mm: Floats, cutoff_hz: float) -> float:
    """The depth of what the filter takes out of the last 10 s."""
    trace_mm = trace_mm[-10 * CHEST_RATE_HZ :]
    smooth, lag = without_pulse(trace_mm, cutoff_hz)
    removed = trace_mm[lag : lag + len(smooth)] - smooth
    return 3 * math.sqrt(removed @ removed / max(1, len(removed)))


def _travel(trace_mm: Floats, span: int) -> Floats:
    """For each `span` of samples, the highest less the lowest."""
    both, width = np.empty((2, len(trace_mm))), 1
    both[0], both[1] = trace_mm, -trace_mm
    while width < span:
        step = min(width, span - width)
        both, width = np.maximum(both[:, step:], both[:, :-step]), width + step
    travel: Floats = both[0] + both[1]
    return travel


def latest_effort(trace_mm: Floats, gauge: Gauge) -> Effort | None:
    smooth, lag = without_pulse(trace_mm, gauge.cutoff_hz)
    span = round(CHEST_RATE_HZ * min(max(30 / max(gauge.expected_bpm, 1), SPAN_S[0]), SPAN_S[1]))
    if len(smooth) < span:
        return None
    # Sample i of both stands for the span that starts at sample i of the trace.
    unfiltered, travel = _travel(trace_mm, span), np.zeros(len(trace_mm) - span + 1)
    travel[lag:-lag] = _travel(smooth, span)
    faint_mm, beyond_pulse_mm = gauge.faint_mm(), max(gauge.beyond_pulse_mm, gauge.depth_mm / 2)
    if gauge.still_s > RAISED_BETWEEN_S[0]:
        beyond_pulse_mm = max(beyond_pulse_mm, OVER_RESTING * unfiltered.min())
    shown = np.flatnonzero((unfiltered > beyond_pulse_mm) | (travel > gauge.clear_mm))

    quiet_from = int(shown[-1]) + span // 2 if len(shown) else 0
    if (
        quiet_from < len(travel) - lag
    ):  # A breath's tail is faint, but what goes on after it must prove itself.
        faint = np.flatnonzero(travel > faint_mm)
        after = faint[faint >= quiet_from]
        lasts = len(after) and after[-1] - after[0] - span >= GOING_ON_S * CHEST_RATE_HZ
        if lasts and count_strokes(smooth[max(0, quiet_from - lag) :], faint_mm) >= GOING_ON_STROKES:
            shown = faint
    if not len(shown):
        return None
    breaks = np.flatnonzero(shown[1:] - shown[:-1] > span + 3 * CHEST_RATE_HZ)
    # Motion begins at the end of the first span that shows it, and ends at the start of the last.
    first = int(shown[breaks[-1] + 1 if len(breaks) else 0])
    ended = max(int(shown[-1]), first + span - 1)
    began = first + span - 1 if first > lag + span // 2 else 0  # What shows at once was there before.
    return Effort((len(trace_mm) - began) / CHEST_RATE_HZ, (len(trace_mm) - ended) / CHEST_RATE_HZ)
