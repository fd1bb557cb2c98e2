"""Is the motion at some range a person breathing, or a curtain, a plant or a fan?

Anything that stirs has a few strokes that look like breaths. What it lacks is a chest's single degree of
freedom: breath after breath, the echo of a chest runs along one curve, and repeats itself in time.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.chest import fit_lens
from algorithms.tracker.pulse import pulse_cutoff_hz, without_pulse
from algorithms.tracker.rhythm import PULSE_DEPTH_MM, RateEstimator
from algorithms.tracker.room import Room
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import Echo
from algorithms.tracker.strokes import count_strokes, without_creep

REPEATS = 0.38
"""One breath later, the echo of a chest is this much nearer to where it was than half a breath later."""
RETRACES = 0.035
"""A chest passes this near to where it has been before, against how far it gets in 0.7 s. Both squared."""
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
IN_STEP = 0.5
"""The correlation of two speeds, above which they have one cause."""
SWING_S = 7.0
"""A fan takes longer than this to swing there and back."""
FAINTEST_SNR = 2.5
"""No fainter motion can be traced."""
FAINTEST_MM, DEEPEST_MM = 0.12, 14.0
"""What a radar sees of a breath: above a body's tremor, and below the swing of a fan's head."""
_HZ = 10
_ROWS_AT_ONCE = 32
"""Of a [time, time] matrix. Whole ones take 2 MiB, which would set the peak memory of the daemon."""


class Proof(IntEnum):
    NONE = 0
    LIKELY = 1
    """It keeps moving as a chest might, but without the order that only a chest has."""
    SURE = 2


def breathing_proof(room: Room, points: slice, seconds: float, settings: TrackerSettings) -> Proof:
    lens = fit_lens(room, points, seconds)
    trace_mm = lens.trace_mm(room, seconds)
    smooth, _ = without_pulse(trace_mm, pulse_cutoff_hz(settings.infant, 0))
    least_mm = max(FAINTEST_MM / settings.presence_sensitivity, 6 * lens.noise_mm)
    slow = count_strokes(smooth, max(least_mm, 0.2 * float(np.ptp(smooth))))
    quick = count_strokes(without_creep(trace_mm), max(least_mm, PULSE_DEPTH_MM))
    # Fast breathing creeps one way, by many breaths' depth. So far in so few strokes is a machine.
    if max(slow, quick) < 3 or max(slow, quick) <= 4 * count_strokes(smooth, DEEPEST_MM):
        return Proof.NONE

    echo = room.echo(seconds)[:, points] / np.sqrt(room.noise[points])
    echo = echo[len(echo) % 2 :]
    echo = (echo[::2] + echo[1::2]) / 2
    echo -= echo.mean(axis=0)
    snr = float(np.vecdot(echo, echo).real.mean()) / echo.shape[1] * settings.presence_sensitivity
    repeats, retraces, steadiness, jumpiness = _order(
        echo, noise=2 * echo.shape[1] / max(1, room.frame_rate_hz / _HZ)
    )
    if snr < FAINTEST_SNR or (steadiness < STEADY and snr < TORSO_SNR):
        return Proof.NONE
    if room.whirring()[points].any():
        # A fan that swings to and fro repeats itself too, but takes longer over it than a breath does.
        rhythm = RateEstimator(settings.infant).estimate(trace_mm, pulse_cutoff_hz(settings.infant, 0))
        lag = round(60 * _HZ / rhythm.bpm) if rhythm else len(repeats)
        brisk = seconds > 2 * SWING_S and lag < SWING_S * _HZ and repeats[lag - 3 : lag + 2].min() < REPEATS
        return Proof.SURE if brisk and room.swing_snr(points, seconds) > FLIMSY_SNR else Proof.NONE
    if min(repeats.min() / REPEATS, retraces / RETRACES * max(1, seconds / RETRACES_IN_S)) < max(
        1.0, math.sqrt(snr / FLIMSY_SNR)
    ):
        return Proof.SURE
    return Proof.LIKELY if jumpiness < SMOOTH * min(1, snr / LIKELY_SNR) else Proof.NONE


def same_chest(room: Room, one: slice, other: slice, seconds: float) -> bool:
    """Whether two ranges move in step: belly and shoulders do, and a chest and its image in a wall."""
    return in_step(*(fit_lens(room, points, seconds).trace_mm(room, seconds) for points in (one, other)))


def in_step(one_mm: Floats, other_mm: Floats) -> bool:
    traces = np.array((one_mm, other_mm))
    speeds = traces[:, 5:] - traces[:, :-5]
    return bool(abs(speeds[0] @ speeds[1]) > IN_STEP * math.sqrt(np.vecdot(speeds, speeds).prod()))


def _order(echo: Echo, noise: float) -> tuple[Floats, float, float, float]:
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
