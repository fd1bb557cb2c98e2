"""Is the motion at some range a person breathing, or a curtain, a plant or a fan?

Anything that stirs has a few strokes that look like breaths. What it lacks is a chest's single degree of
freedom: breath after breath, the echo of a chest runs along one curve, and repeats itself in time.
"""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.echo.records import Complexes, Echo
from algorithms.tracker.lowpass import (
    BELOW_INFANT_PULSE_HZ,
    BELOW_PULSE_HZ,
    PULSE_DEPTH_MM,
    pulse_cutoff_hz,
    without_pulse,
)
from algorithms.tracker.movers.life import LIFE_OVER_S, life_at
from algorithms.tracker.movers.projection import fit_projection
from algorithms.tracker.movers.records import Life, Proof
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.strokes import INFANT_UNEVEN, count_strokes, find_strokes, without_creep

SHORT_PROOF_S, LONG_PROOF_S = 10.0, 28.0
"""Two breaths at 12 a minute; and longer than a gust."""
REPEATS = 0.38
"""One breath later, the echo of a chest is this much nearer to where it was than half a breath later."""
RETRACES = 0.035
"""A chest passes this near to where it has been before, against how far it gets in 0.7 s. Both squared."""
EVEN_STROKES = {False: 6, True: 16}
"""Of an adult and of an infant. A gust seldom keeps its pace for so long."""
RETRACES_IN_S = 14.0
"""Given longer, anything passes ever nearer to where it has been."""
FLIMSY_SNR = 80.0
"""Curtains stay below this. The more an echo exceeds it the less proof it needs, for which there is good
reason: someone who is awake sways too much to repeat themselves, but only a torso echoes so strongly."""
TORSO_SNR = 300.0
"""From here the motion need not even be steady."""
LIKELY_SNR = 15.0
"""Below this, disorderly motion must be ever smoother to be a covered, irregular sleeper and not cloth."""
STEADY = 0.25
"""Of the mean motion, in the calmest quarter of the time. A gust comes and goes; breathing goes on."""
SMOOTH = 0.3
"""Of its whole spread. An echo that changes more within 0.2 s flickers."""
IN_STEP, FOLLOWS = 0.5, 0.6
"""The correlation of two speeds above which they have one cause: as they are, and once they are smoothed."""
SWING_S = 7.0
"""A fan takes longer than this to swing there and back."""
FAINTEST_SNR = 2.5
"""No fainter motion can be traced."""
FAINTEST_MM, DEEPEST_MM = 0.12, 14.0
"""What a radar sees of a breath: above a body's tremor, and below the swing of a fan's head."""
_HZ = 10
_ROWS_AT_ONCE = 32
"""Of a [time, time] matrix. Whole ones take 2 MiB, which would set the peak memory of the daemon."""


def prove_breathing(
    echo: Echo, point: int, settings: TrackerSettings, *, expected: bool, since_s: float = -math.inf
) -> tuple[Proof, float]:
    """The proof, and roughly how many breaths a minute it saw.

    Unless a person is `expected`, it takes half a minute of breathing to show that one is there.
    """
    seconds = min(LONG_PROOF_S, echo.t_s - max(since_s, echo.since_s, echo.moved_s[point]))
    if seconds < (SHORT_PROOF_S if expected else LONG_PROOF_S):
        return Proof.NONE, 0.0
    points = echo.radar.body(point)
    projection = fit_projection(echo, points, seconds)
    trace_mm = projection.trace_mm(echo, seconds)
    smooth, _ = without_pulse(trace_mm, pulse_cutoff_hz(settings.infant, 0))
    least_mm = max(FAINTEST_MM / settings.presence_sensitivity, 6 * projection.noise_mm)
    slow = count_strokes(smooth, max(least_mm, 0.2 * float(np.ptp(smooth))))
    strokes = max(slow, count_strokes(without_creep(trace_mm), max(least_mm, PULSE_DEPTH_MM)))
    # Fast breathing creeps one way, by many breaths' depth. So far in so few strokes is a machine.
    if strokes < 3 or strokes <= 4 * count_strokes(smooth, DEEPEST_MM):
        return Proof.NONE, 0.0
    if (
        life_at(echo, points, min(seconds, LIFE_OVER_S), settings.presence_sensitivity, moves=True)
        is Life.CREEP
    ):
        return Proof.NONE, 0.0  # An echo that creeps in circles repeats itself too.
    return _judge_order(echo, points, seconds, trace_mm, settings), 30 * strokes * CHEST_RATE_HZ / len(smooth)


def _judge_order(
    echo: Echo, points: slice, seconds: float, trace_mm: Floats, settings: TrackerSettings
) -> Proof:
    slots = echo.last(seconds)[:, points] / np.sqrt(echo.noise[points])
    slots = slots[len(slots) % 2 :]
    slots = (slots[::2] + slots[1::2]) / 2
    slots -= slots.mean(axis=0)
    snr = float(np.vecdot(slots, slots).real.mean()) / slots.shape[1] * settings.presence_sensitivity
    noise = 2 * slots.shape[1] / max(1, echo.radar.frame_rate_hz / _HZ)
    repeats, retraces, steadiness, jumpiness = order(slots, noise)
    if snr < FAINTEST_SNR or (steadiness < STEADY and snr < TORSO_SNR):
        return Proof.NONE
    if echo.machines()[points].any():
        # A fan that swings to and fro repeats itself too, but takes longer over it than a breath does.
        strokes = find_strokes(*without_pulse(trace_mm, pulse_cutoff_hz(settings.infant, 0)))
        bpm = strokes.mean_bpm(0, strokes.middles_s[-1]) if strokes else 0.0
        lag = round(60 * _HZ / bpm) if bpm else len(repeats)
        brisk = seconds > 2 * SWING_S and lag < SWING_S * _HZ and repeats[lag - 3 : lag + 2].min() < REPEATS
        return Proof.SURE if brisk and echo.motion_snr(points, seconds) > FLIMSY_SNR else Proof.NONE
    disorder = min(repeats.min() / REPEATS, retraces / RETRACES * max(1, seconds / RETRACES_IN_S))
    if _keeps_pace(trace_mm, settings.infant):
        disorder /= 2  # Breaths that differ in depth by a tenth already carry the echo to other places.
    if disorder < max(1.0, math.sqrt(snr / FLIMSY_SNR)):
        return Proof.SURE
    return Proof.LIKELY if jumpiness < SMOOTH * min(1, snr / LIKELY_SNR) else Proof.NONE


def _keeps_pace(trace_mm: Floats, infant: bool) -> bool:
    """An infant's pace is less even, but there are many more breaths to show it."""
    strokes = (
        find_strokes(*without_pulse(trace_mm, BELOW_INFANT_PULSE_HZ)) if infant else find_strokes(trace_mm)
    )
    if strokes is None or len(strokes.middles_s) < EVEN_STROKES[infant]:
        return False
    return (
        strokes.unevenness < INFANT_UNEVEN if infant else strokes.even and strokes.depth_mm > PULSE_DEPTH_MM
    )


def breathes_evenly(echo: Echo, points: slice, seconds: float, settings: TrackerSettings) -> bool:
    """Every single breath is clear, and slower or deeper than a heartbeat. Sway is never so even."""
    trace_mm = without_creep(fit_projection(echo, points, seconds).trace_mm(echo, seconds))
    smooth, lag = without_pulse(trace_mm, pulse_cutoff_hz(settings.infant, 0))
    little_removed = np.std(trace_mm[lag:-lag] - smooth) < np.std(smooth) / 2
    whole, slow = find_strokes(trace_mm), find_strokes(smooth, lag)
    return bool(whole and whole.even and whole.depth_mm > PULSE_DEPTH_MM) or bool(
        slow and slow.even and little_removed
    )


def in_step(echo: Echo, one: int, other: int, seconds: float) -> bool:
    """Whether two ranges have one cause: belly and shoulders do, and a chest and its image in a wall."""
    return _correlated(_trace_at(echo, one, seconds), _trace_at(echo, other, seconds), IN_STEP)


def follows(echo: Echo, trace_mm: Floats, other: int) -> bool:
    """Whether the slow part of a trace has lately kept in step with what moves at another point."""
    theirs_mm, _ = without_pulse(_trace_at(echo, other, SHORT_PROOF_S), BELOW_PULSE_HZ)
    own_mm, _ = without_pulse(trace_mm, BELOW_PULSE_HZ)
    count = min(len(own_mm), len(theirs_mm))
    return _correlated(own_mm[-count:], theirs_mm[-count:], FOLLOWS)


def _trace_at(echo: Echo, point: int, seconds: float) -> Floats:
    return fit_projection(echo, echo.radar.body(point), seconds).trace_mm(echo, seconds)


def _correlated(one_mm: Floats, other_mm: Floats, least: float) -> bool:
    traces = np.array((one_mm, other_mm))
    speeds = traces[:, 5:] - traces[:, :-5]
    return bool(abs(speeds[0] @ speeds[1]) > least * math.sqrt(np.vecdot(speeds, speeds).prod()))


def order(echo: Complexes, noise: float) -> tuple[Floats, float, float, float]:
    """How nearly the echo repeats at each lag and retraces itself; how steady it is, and how jumpy."""
    parts = echo.view(np.float64)
    size = np.vecdot(parts, parts)
    times = np.arange(len(echo))
    lag_sums, nearest = np.zeros(len(echo)), np.empty(len(echo))
    for start in range(0, len(echo), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        apart = size + size[rows, None] - 2 * parts[rows] @ parts.T
        lags = np.abs(times - times[rows, None])
        lag_sums += np.bincount(lags.ravel(), apart.ravel(), len(echo))
        nearest[rows] = np.where(lags > 2 * _HZ, apart, np.inf).min(axis=1)
    by_lag = (lag_sums / (2 * (len(echo) - times)))[1 : len(echo) * 6 // 10]
    strides = parts[7:] - parts[:-7]
    travel = np.vecdot(strides, strides) + 1e-30
    quarters = [part.mean() - noise for part in np.array_split(travel, 4)]
    return (
        by_lag / np.maximum.accumulate(by_lag + 1e-30),
        float(np.quantile(nearest, 0.7) / np.median(travel)),
        float(min(quarters) / max(travel.mean() - noise, 1e-30)),
        float(by_lag[1] / (by_lag.max() + 1e-30)),
    )
