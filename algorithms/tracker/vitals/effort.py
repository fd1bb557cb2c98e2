"""When did the chest last move as a breath does?

Judged on travel within half a breath, against this sleeper's usual breath, with the heartbeat filtered out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.lowpass import without_pulse
from algorithms.tracker.strokes import FEWEST_STROKES, TREMOR_MM, count_strokes, find_strokes, stroke_ends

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
"""No sway is so large, even where a projection magnifies it. A smaller effort must also come back."""
MOST_RAISED, RAISED_BETWEEN_S = 1.5, (RESTED_S, 25.0)
"""The bars rise by this factor as a pause goes on: heart and sway have ever more chances to reach it."""
FAINT = 0.15
"""Of the usual depth. So much travel is breathing if it goes on, and a twitch or a sag if it doesn't."""
CLEAR_OF_FLOOR = 1.4
"""Times what tremor or noise can give. A single breath must be so deep, however shallow the usual one is."""
RINGING_S = 0.7
"""A mean over this time takes out the ringing of a mattress, and leaves most of even an infant's breath."""
CLEAR_AGAIN = 0.8
"""Of a clear breath. An effort of so much is no lone one once a second has begun."""
KEPT = 0.6
"""Of the deepest stroke. Breaths keep so much of it, while ringing loses half with each swing."""
BRIEF_S = 3.0
"""Quick motion that lasts for longer than this is no ringing."""
JERK_MM_S2, JERK_STANDS_OUT = 40.0, 6.0
"""A twitch or a jolt accelerates the chest by more than a gasp of 8 mm in a second does, and by so many times
the trace's upper quartile, which noise and a knocking heart never reach."""
JERK_OVER_TRAVEL = 20.0
"""Acceleration over travel, in 1/s². A sine has this at 60 a minute, so the start of panting is no jerk."""
REPEATS = 0.02
"""Of the next step. With fewer frames than samples, a sample repeats, and the next step is that of both."""
FROM_REST = 0.5
"""Of an effort's travel. Where there was as much just before it, the trace is creeping."""
REGULAR = 0.15
"""As `Strokes.unevenness`. Sway is never so regular for two breaths, so faint strokes then count."""
RECENT_S = 5.0
"""What the filter takes off the end, and the rest between two breaths."""
AFTER_A_TURN = 0.5
"""Of the depth before. A radar sees about half as much of a breath from the side as from the front."""
STROKES_AFTER_BREATH, STROKES_AFTER_PAUSE, GOING_ON_S = 4, 5, 4.5
"""Faint travel that goes to and fro so often, and for so long, is not a twitch, a sag or sway. Straight after
a breath, its tail may be one of the strokes."""
SPELL_BREAK_S = 3.0
"""Efforts with more stillness than this between them are two spells."""
LONGEST_EXHALE_S = 5.5
"""Breathing out and the rest after it, at 7 breaths a minute."""
LOOK_BACK_S, LOOK_BACK_IN_PAUSE_S = 15.0, 20.0
"""As much of the trace as a verdict on the present needs. The second holds five strokes of a slow breath."""


class Thresholds(NamedTuple):
    """What a trace is judged against."""

    depth_mm: float
    measured: bool
    """The depth is that of this sleeper as they lie now, and no guess."""
    beyond_pulse_mm: float
    """So much travel is no heartbeat, so it needs no filter, and counts at any pace."""
    cutoff_hz: float
    usual_bpm: float
    expected_bpm: float
    """The rate that was, and the one that the next breath is likely to have. 0 where it is not known."""
    still_s: float
    floor_mm: float = TREMOR_MM
    """Tremor or noise alone can give so much travel."""

    @property
    def clear_mm(self) -> float:
        return max(CLEAR * self.depth_mm, CLEAR_OF_FLOOR * self.floor_mm) * self.raised

    def faint_mm(self, factor: float = 1.0) -> float:
        return max(factor * FAINT * self.depth_mm, self.floor_mm * self.raised)

    @property
    def raised(self) -> float:
        start_s, end_s = RAISED_BETWEEN_S
        return 1 + (MOST_RAISED - 1) * min(max(self.still_s - start_s, 0) / (end_s - start_s), 1)


class Effort(NamedTuple):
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


def without_jolts(trace_mm: Floats, ago_s: list[float]) -> Floats:
    """The trace with no travel in the second before each of those times."""
    if not ago_s:
        return trace_mm
    steps = np.diff(trace_mm, prepend=trace_mm[0])
    for each_s in ago_s:
        end = len(steps) - round(each_s * CHEST_RATE_HZ)
        steps[max(0, end - CHEST_RATE_HZ) : max(0, end)] = 0
    return np.cumsum(steps)


def without_jerks(trace_mm: Floats) -> Floats:
    """The trace with no travel within half a second of a brief jerk, which can leave a step in it."""
    steps = np.diff(trace_mm, prepend=trace_mm[0])
    even = steps[1:].copy()
    repeats = np.flatnonzero(np.abs(even[:-1]) < REPEATS * np.abs(even[1:]))
    even[repeats] = even[repeats + 1] = even[repeats + 1] / 2
    mm_s2 = np.abs(np.diff(even)) * CHEST_RATE_HZ**2
    if mm_s2.max(initial=0) <= JERK_MM_S2:
        return trace_mm
    jerks = 1 + np.flatnonzero(mm_s2 > max(JERK_MM_S2, JERK_STANDS_OUT * np.quantile(mm_s2, 0.75)))
    for run in np.split(jerks, np.flatnonzero(np.diff(jerks) > CHEST_RATE_HZ) + 1):
        if len(run) and run[-1] - run[0] < BRIEF_S * CHEST_RATE_HZ:
            around = slice(max(0, run[0] - CHEST_RATE_HZ // 2), run[-1] + CHEST_RATE_HZ // 2 + 1)
            if mm_s2[run - 1].max() > JERK_OVER_TRAVEL * np.ptp(trace_mm[around]):
                steps[around] = 0
    return np.cumsum(steps)


def latest_effort(trace_mm: Floats, thresholds: Thresholds) -> Effort | None:
    smooth, lag = without_pulse(trace_mm, thresholds.cutoff_hz)
    span = round(CHEST_RATE_HZ * min(max(30 / max(thresholds.expected_bpm, 1), SPAN_S[0]), SPAN_S[1]))
    beyond_pulse_mm = max(thresholds.beyond_pulse_mm, thresholds.depth_mm / 2)
    if len(smooth) < span:
        # Disturbances that keep coming leave the filter no time to fill, and must not make a pause of that.
        deep = thresholds.still_s < RESTED_S and np.ptp(trace_mm[-span:]) > beyond_pulse_mm
        return Effort(span / CHEST_RATE_HZ, span / CHEST_RATE_HZ) if deep else None
    # Sample i of both stands for the span that starts at sample i of the trace.
    unfiltered, travel = _travel(trace_mm, span), np.zeros(len(trace_mm) - span + 1)
    travel[lag:-lag] = _travel(smooth, span)
    # Indices count samples of the trace. In `smooth`, the same moment is `lag` earlier.
    rested_from = len(trace_mm) - round((thresholds.still_s - RESTED_S) * CHEST_RATE_HZ)
    late = max(lag, rested_from - span)
    single = (unfiltered > beyond_pulse_mm) | (travel > thresholds.clear_mm)
    if single[late:].any():
        single[late:] &= _ends_a_pause(trace_mm[late:], smooth[late - lag :], span, thresholds)
    shown = np.flatnonzero(single)

    quiet_from = int(shown[-1]) + span // 2 if len(shown) else 0
    if quiet_from < len(travel) - lag:
        # A breath's tail is faint, but what goes on after it must prove itself.
        start = max(quiet_from, lag)
        if _goes_on(smooth[start - lag :], thresholds, rested_from - start):
            shown = np.union1d(shown, np.flatnonzero(travel > thresholds.faint_mm()))
    if not len(shown):
        return None
    breaks = np.flatnonzero(shown[1:] - shown[:-1] > span + SPELL_BREAK_S * CHEST_RATE_HZ)
    # Motion begins at the end of the first span that shows it, and ends at the start of the last.
    first = int(shown[breaks[-1] + 1 if len(breaks) else 0])
    began = first + span - 1 if first > lag + span // 2 else 0  # What shows at once was there before.
    ended = max(int(shown[-1]), began)
    return Effort((len(trace_mm) - began) / CHEST_RATE_HZ, (len(trace_mm) - ended) / CHEST_RATE_HZ)


def _ends_a_pause(trace_mm: Floats, smooth_mm: Floats, span: int, thresholds: Thresholds) -> bool:
    """Whether any one effort is a breath: deep, and either beyond all sway or followed by a way back."""
    deep_mm = ENDS_A_PAUSE * thresholds.depth_mm if thresholds.measured else thresholds.clear_mm
    slowest = min(round(SLOWEST_INHALE_S * CHEST_RATE_HZ), len(smooth_mm))
    quick_mm = max(thresholds.beyond_pulse_mm, deep_mm)
    quick = stroke_ends(trace_mm, quick_mm)
    if len(quick) >= FEWEST_STROKES and quick[-1] - quick[0] > BRIEF_S * CHEST_RATE_HZ > np.diff(quick).max():
        return True
    # An infant's filter lets ringing through, but that dies away within a few strokes.
    if thresholds.cutoff_hz > 1 / (2 * RINGING_S) and not _keeps_its_depth(smooth_mm):
        smooth_mm = _without_ringing(smooth_mm)
    return (
        _deep_breath(_without_ringing(trace_mm), span, quick_mm)
        or _deep_breath(smooth_mm, span, max(thresholds.clear_mm, deep_mm))
        or count_strokes(smooth_mm, CLEAR_AGAIN * thresholds.clear_mm) >= FEWEST_STROKES - 1
        or _deep_breath(smooth_mm, slowest, deep_mm + SWAY_MM)
    )


def _keeps_its_depth(trace_mm: Floats) -> bool:
    return bool(len(trace_mm)) and count_strokes(trace_mm, KEPT * float(np.ptp(trace_mm))) >= FEWEST_STROKES


def _without_ringing(trace_mm: Floats) -> Floats:
    samples = round(RINGING_S * CHEST_RATE_HZ)
    return (
        np.convolve(trace_mm, np.full(samples, 1 / samples), "valid")
        if len(trace_mm) >= samples
        else trace_mm[:0]
    )


def _deep_breath(trace_mm: Floats, span: int, least_mm: float) -> bool:
    if len(trace_mm) < span or not span:
        return False
    travel = _travel(trace_mm, span)
    deepest = int(travel.argmax())
    if travel[deepest] <= least_mm:
        return False
    onwards = trace_mm[deepest : deepest + span + round(LONGEST_EXHALE_S * CHEST_RATE_HZ)]
    from_rest = deepest < span or travel[: deepest - span + 1].min() < FROM_REST * travel[deepest]
    return bool(
        (travel[deepest] > BEYOND_SWAY_MM and from_rest) or count_strokes(onwards, travel[deepest] / 2) >= 2
    )


def _goes_on(smooth_mm: Floats, thresholds: Thresholds, rested_from: int) -> bool:
    """Whether the latest faint strokes follow each other as breaths do, and not as a pulse that leaks."""
    ends = stroke_ends(smooth_mm, thresholds.faint_mm())
    rests = [i for i in range(1, len(ends)) if ends[i] - ends[i - 1] > LONGEST_EXHALE_S * CHEST_RATE_HZ]
    run = ends[rests[-1] if rests else 0 :]
    if not run or len(run) < (STROKES_AFTER_PAUSE if run[0] > rested_from else STROKES_AFTER_BREATH):
        return False
    quickest_hz = CHEST_RATE_HZ / min(b - a for a, b in zip(run, run[2:], strict=False))
    return run[-1] - run[0] >= GOING_ON_S * CHEST_RATE_HZ and quickest_hz <= 1.1 * thresholds.cutoff_hz


def missed_effort(refit_mm: Floats, thresholds: Thresholds, *, far: bool, under_pulse: bool) -> Effort | None:
    """Breathing that only a fresh projection shows. `far` says that the echo itself moves as a breath does.

    Heartbeat and sway draw small loops, which a fresh projection adds up. Only a breath carries the echo far
    and back again, or is regular.
    """
    smooth, lag = without_pulse(refit_mm, thresholds.cutoff_hz)
    if far and count_strokes(smooth, thresholds.clear_mm) >= 2:
        effort = latest_effort(refit_mm, thresholds)
        if effort and effort.ended_s < RECENT_S:
            return effort
    strokes = find_strokes(smooth, lag)
    if not strokes or not strokes.even or strokes.unevenness > REGULAR:
        return None
    trace_s = len(refit_mm) / CHEST_RATE_HZ
    effort = Effort(trace_s - strokes.middles_s[0], trace_s - strokes.middles_s[-1])
    throughout = effort.began_s > trace_s - RECENT_S and effort.ended_s < RECENT_S
    deep = strokes.depth_mm > thresholds.faint_mm(thresholds.raised if thresholds.measured else AFTER_A_TURN)
    no_pulse = under_pulse or np.std(refit_mm[lag:-lag] - smooth) < np.std(smooth)
    return effort if throughout and no_pulse and deep else None
