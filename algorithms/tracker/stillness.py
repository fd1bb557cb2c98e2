"""Stage 4: when did the chest last move as a breath does?

Judged on travel within two seconds, against this sleeper's usual breath, with the heartbeat filtered out.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.chest import low_pass
from algorithms.tracker.strokes import count_strokes

SPAN_S = (1.0, 2.0)
"""Half a breath, within these limits. Most of an inhalation fits into that, and little of a body's sway."""
CLEAR = 0.3
"""Of the usual depth. So much travel is a breath, even if it comes only once."""
FAINT = 0.15
"""Of the usual depth. So much travel is breathing if it goes on, and a twitch or a sag if it doesn't."""
GOING_ON = 3
"""Strokes. Faint travel that goes to and fro so often is not a twitch, a sag or sway."""
HEARTBEAT_MM = 0.6
"""No heartbeat moves the chest this far, so a larger motion needs no filter, whatever its pace."""
BELOW_PULSE_HZ = 0.6
"""Passes 36 breaths a minute by half, and stops a pulse of 46."""
BELOW_INFANT_PULSE_HZ = 1.6
LOOK_BACK_S = 13.0
"""As much of the trace as a verdict on the present needs."""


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
    return low_pass(cutoff_decihertz / 10, min(3.4, 24 / cutoff_decihertz))


def without_pulse(trace_mm: Floats, cutoff_hz: float) -> tuple[Floats, int]:
    """The filtered trace, and how many samples it is short of at either end."""
    taps = _taps(round(10 * cutoff_hz))
    if len(trace_mm) < len(taps):
        return trace_mm[:0], len(taps) // 2
    return np.convolve(trace_mm, taps, "valid"), len(taps) // 2


def _travel(trace_mm: Floats, span: int) -> Floats:
    """For each `span` of samples, the highest less the lowest."""
    both, width = np.empty((2, len(trace_mm))), 1
    both[0], both[1] = trace_mm, -trace_mm
    while width < span:
        step = min(width, span - width)
        both, width = np.maximum(both[:, step:], both[:, :-step]), width + step
    travel: Floats = both[0] + both[1]
    return travel


def latest_effort(trace_mm: Floats, depth_mm: float, cutoff_hz: float, usual_bpm: float) -> Effort | None:
    smooth, lag = without_pulse(trace_mm, cutoff_hz)
    span = round(CHEST_RATE_HZ * min(max(30 / max(usual_bpm, 1), SPAN_S[0]), SPAN_S[1]))
    if len(smooth) < span:
        return None
    # In units of what counts as clear. Sample i stands for the span that starts at sample i of the trace.
    effort = _travel(trace_mm, span) / max(1.5 * CLEAR * depth_mm, HEARTBEAT_MM)
    effort *= effort > 1
    np.maximum(effort[lag:-lag], _travel(smooth, span) / (CLEAR * depth_mm), out=effort[lag:-lag])
    clear = np.flatnonzero(effort > 1)
    if len(clear) and clear[-1] >= len(effort) - lag - span // 2:
        shown = clear
    else:
        faint = np.flatnonzero(effort > FAINT / CLEAR)
        if len(clear):  # A breath's tail is faint, but what goes on after it must prove itself.
            after = smooth[max(0, clear[-1] + span // 2 - lag) :]
            shown = faint if count_strokes(after, FAINT * depth_mm) >= GOING_ON else clear
        elif len(faint) and count_strokes(smooth, FAINT * depth_mm) >= GOING_ON:
            shown = faint
        else:
            return None
    breaks = np.flatnonzero(shown[1:] - shown[:-1] > span + 3 * CHEST_RATE_HZ)
    # Motion begins at the end of the first span that shows it, and ends at the start of the last.
    began = int(shown[breaks[-1] + 1 if len(breaks) else 0]) + span - 1
    ended = max(int(shown[-1]), began)
    return Effort((len(trace_mm) - began) / CHEST_RATE_HZ, (len(trace_mm) - ended) / CHEST_RATE_HZ)
