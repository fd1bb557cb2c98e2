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

SPAN = 2 * CHEST_RATE_HZ
"""Samples. Most of an inhalation fits into 2 s, and little of a body's sway."""
CLEAR = 0.3
"""Of the usual depth. So much travel is a breath, even if it comes only once."""
FAINT = 0.15
"""Of the usual depth. So much travel is breathing if it goes on, and a twitch or a sag if it doesn't."""
GOING_ON = (45, 70)
"""Faint travel goes on if it fills 4.5 of 7 s. A single twitch fills little more than `SPAN`."""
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


def _travel(trace_mm: Floats) -> Floats:
    """For each `SPAN` of samples, the highest less the lowest."""
    both = np.stack((trace_mm, -trace_mm))
    for width in (1, 2, 4, 8, SPAN - 16):
        both = np.maximum(both[:, width:], both[:, :-width])
    travel: Floats = both[0] + both[1]
    return travel


def latest_effort(trace_mm: Floats, depth_mm: float, cutoff_hz: float) -> Effort | None:
    smooth, lag = without_pulse(trace_mm, cutoff_hz)
    if len(smooth) < SPAN:
        return None
    # Both in units of what counts as clear. Sample i stands for the span that starts at trace sample i.
    effort = _travel(trace_mm) / max(CLEAR * depth_mm * 1.5, HEARTBEAT_MM)
    effort *= effort > 1
    np.maximum(effort[lag:-lag], _travel(smooth) / (CLEAR * depth_mm), out=effort[lag:-lag])
    faint = effort > FAINT / CLEAR
    edges = np.flatnonzero(np.diff(faint, prepend=False, append=False)).tolist()
    for start, end in zip(edges[-2::-2], edges[::-2], strict=True):
        if effort[start:end].max() <= 1:
            recent = faint[max(0, end - GOING_ON[1]) : end]
            if np.count_nonzero(recent) < GOING_ON[0] or effort[max(0, end - GOING_ON[1]) : end].max() > 1:
                continue
            start = end - len(recent) + int(recent.argmax())
        # Motion begins at the end of the first span that shows it, and ends at the start of the last.
        began, ended = start + SPAN - 1, max(end, start + SPAN) - 1
        return Effort((len(trace_mm) - began) / CHEST_RATE_HZ, (len(trace_mm) - ended) / CHEST_RATE_HZ)
    return None
