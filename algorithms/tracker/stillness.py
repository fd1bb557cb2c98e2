"""Stage 4: when did the chest last move as a breath does?

Judged on travel within half a breath, against this sleeper's usual breath, with the heartbeat filtered out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.pulse import without_pulse
from algorithms.tracker.steps import GRID_HZ
from algorithms.tracker.strokes import count_strokes, stroke_ends

SPAN_S = (1.0, 2.0)
"""Half a breath, within these limits. Most of an inhalation fits into that, and little of a body's sway."""
CLEAR = 0.28
"""Of the usual depth. So much travel is a breath, even if it comes only once."""
RESTED_S = 5.0
"""After so long without a breath, a pause has begun, and it takes more to end one than to go on breathing."""
ENDS_A_PAUSE = 0.5
"""Of the usual depth. A lone effort of less hardly moves more air than the airways hold."""
SLOWEST_INHALE_S, SWAY_MM = 4.5, 0.35
"""The slowest breaths take this long over it. In that time a still body may sway this far as well."""
BEYOND_SWAY_MM = 1.2
"""No sway is so large, even where a lens magnifies it. A smaller effort must also come back."""
MOST_RAISED, RAISED_BETWEEN_S = 1.5, (RESTED_S, 25.0)
"""The bars rise by this factor as a pause goes on: heart and sway have ever more chances to reach it."""
FAINT = 0.15
"""Of the usual depth. So much travel is breathing if it goes on, and a twitch or a sag if it doesn't."""
TREMOR_MM, CLEAR_OF_TREMOR = 0.11, 1.4
"""A body that does not breathe still trembles and sways by up to this much, however shallow its breath.
A single breath must be so many times that."""
STROKES_AFTER_BREATH, STROKES_AFTER_PAUSE, GOING_ON_S = 4, 5, 4.5
"""Faint travel that goes to and fro so often, and for so long, is not a twitch, a sag or sway. Straight after
a breath, its tail may be one of the strokes."""
SPELL_BREAK_S = 3.0
"""Efforts with more stillness than this between them are two spells."""
LONGEST_EXHALE_S = 5.5
"""Breathing out and the rest after it, at 7 breaths a minute."""
BEAT_CYCLES = 0.72
"""Of the filter's cutoff: as long as one slow heartbeat, which is 1.2 s for an adult."""
LOOK_BACK_S, LOOK_BACK_IN_PAUSE_S = 15.0, 20.0
"""As much of the trace as a verdict on the present needs. The second holds five strokes of a slow breath."""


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
    def beat_slots(self) -> int:
        """A mean over so many slots of the echo keeps the breath, and little of the heartbeat."""
        return round(BEAT_CYCLES * GRID_HZ / self.cutoff_hz)

    @property
    def clear_mm(self) -> float:
        return max(CLEAR * self.depth_mm, CLEAR_OF_TREMOR * TREMOR_MM) * self.raised

    def faint_mm(self, factor: float = 1.0) -> float:
        return max(factor * FAINT * self.depth_mm, TREMOR_MM * self.raised)

    @property
    def raised(self) -> float:
        start_s, end_s = RAISED_BETWEEN_S
        return 1 + (MOST_RAISED - 1) * min(max(self.still_s - start_s, 0) / (end_s - start_s), 1)


@dataclass(frozen=True)
class Effort:
    """The latest unbroken spell of breathing, in seconds before the end of the trace."""

    began_s: float
    ended_s: float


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
    # Indices count samples of the trace. In `smooth`, the same moment is `lag` earlier.
    rested_from = len(trace_mm) - round((gauge.still_s - RESTED_S) * CHEST_RATE_HZ)
    beyond_pulse, clear = unfiltered > max(gauge.beyond_pulse_mm, gauge.depth_mm / 2), travel > gauge.clear_mm
    late = max(lag, rested_from - span)
    single = beyond_pulse | clear
    if single[late:].any():
        single[late:] &= _ends_a_pause(trace_mm[late:], smooth[late - lag :], span, gauge)
    shown = np.flatnonzero(single)

    quiet_from = int(shown[-1]) + span // 2 if len(shown) else 0
    if quiet_from < len(travel) - lag:
        # A breath's tail is faint, but what goes on after it must prove itself.
        start = max(quiet_from, lag)
        if _goes_on(smooth[start - lag :], gauge, rested_from - start):
            shown = np.union1d(shown, np.flatnonzero(travel > gauge.faint_mm()))
    if not len(shown):
        return None
    breaks = np.flatnonzero(shown[1:] - shown[:-1] > span + SPELL_BREAK_S * CHEST_RATE_HZ)
    # Motion begins at the end of the first span that shows it, and ends at the start of the last.
    first = int(shown[breaks[-1] + 1 if len(breaks) else 0])
    began = first + span - 1 if first > lag + span // 2 else 0  # What shows at once was there before.
    ended = max(int(shown[-1]), began)
    return Effort((len(trace_mm) - began) / CHEST_RATE_HZ, (len(trace_mm) - ended) / CHEST_RATE_HZ)


def _ends_a_pause(trace_mm: Floats, smooth_mm: Floats, span: int, gauge: Gauge) -> bool:
    """Whether any one effort is a breath: deep, and either beyond all sway or followed by a way back."""
    deep_mm = ENDS_A_PAUSE * gauge.depth_mm if gauge.measured else gauge.clear_mm
    slowest = min(round(SLOWEST_INHALE_S * CHEST_RATE_HZ), len(smooth_mm))
    return (
        _deep_breath(trace_mm, span, max(gauge.beyond_pulse_mm, deep_mm))
        or _deep_breath(smooth_mm, span, max(gauge.clear_mm, deep_mm))
        or _deep_breath(smooth_mm, slowest, deep_mm + SWAY_MM)
    )


def _deep_breath(trace_mm: Floats, span: int, least_mm: float) -> bool:
    if len(trace_mm) < span or not span:
        return False
    travel = _travel(trace_mm, span)
    deepest = int(travel.argmax())
    if travel[deepest] <= least_mm:
        return False
    onwards = trace_mm[deepest : deepest + span + round(LONGEST_EXHALE_S * CHEST_RATE_HZ)]
    return bool(travel[deepest] > BEYOND_SWAY_MM or count_strokes(onwards, travel[deepest] / 2) >= 2)


def _goes_on(smooth_mm: Floats, gauge: Gauge, rested_from: int) -> bool:
    """Whether the latest faint strokes follow each other as breaths do, and not as a pulse that leaks."""
    ends = stroke_ends(smooth_mm, gauge.faint_mm())
    rests = [i for i in range(1, len(ends)) if ends[i] - ends[i - 1] > LONGEST_EXHALE_S * CHEST_RATE_HZ]
    run = ends[rests[-1] if rests else 0 :]
    if not run or len(run) < (STROKES_AFTER_PAUSE if run[0] > rested_from else STROKES_AFTER_BREATH):
        return False
    quickest_hz = CHEST_RATE_HZ / min(b - a for a, b in zip(run, run[2:], strict=False))
    return run[-1] - run[0] >= GOING_ON_S * CHEST_RATE_HZ and quickest_hz <= 1.1 * gauge.cutoff_hz
