"""Stage 5: the rate. Single breaths where they are clean, the spectrum where they are not, else nothing."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.chest import Lens
from algorithms.tracker.pulse import without_pulse
from algorithms.tracker.room import Room
from algorithms.tracker.steps import GRID_HZ, Echo
from algorithms.tracker.stillness import FAINT, Gauge
from algorithms.tracker.strokes import Strokes, find_strokes, without_creep

MEAN_OVER_S = 20.0
WINDOW_S = 28.0
"""The mean, a breath before it, and what the filter takes off the ends."""
RATE_EVERY_S = 2.0
UNFINISHED_S = 0.5
"""The mean ends this long ago: the breath under way has no length yet."""
FEWEST_STROKES = 4
"""Two whole breaths: one says nothing of a rhythm."""
MOST_UNEVEN = 0.16
"""Even a jump from 15 to 36 breaths a minute and back stays below this. Noise that is counted does not."""
JOLT = 3.0
"""Times the whole range of the latest breaths."""
SLOWEST_PULSE_BPM = 41.0
PULSE_DEPTH_MM = 0.6
"""The most that a radar sees of a heartbeat."""
AGREEMENT = 0.1
"""Doubtful single breaths are believed when they come this close to the spectrum's peak."""
SHORTEST_SPECTRUM_S = 16.0
"""In less, the peak of sway is as sharp as that of breathing."""
SPECTRUM_MEMORY = 0.8
"""From one estimate to the next. A sleeper's rate lasts, while the peaks of sway come and go."""
CLEAR_PEAK, CLEAR_FIRST_PEAK = 0.3, 0.45
"""The least share of the spectrum around its peak: to carry on from a recent rate, and without one."""
RATE_LASTS = 10
"""In estimates."""
SURE = 0.6
"""The confidence that a rate needs where the frames are too few for the chest's speed."""
FOLDED, NOT_FOLDED = 0.5, 0.6
"""How far the echo is from itself after two of the trace's breaths, against after one."""

_POINTS = 512
_BPM = np.fft.rfftfreq(_POINTS, 1 / CHEST_RATE_HZ)[: _POINTS // 5] * 60


@dataclass(frozen=True)
class Rhythm:
    bpm: float
    confidence: float
    depth_mm: float
    clean: bool = False
    """Every single breath was clear."""


@lru_cache(maxsize=2)
def _tilt(infant: bool) -> Floats:
    """Sway rules the spectrum of travel, and harmonics that of speed, so go half-way between them.

    Where an adult's pulse and the harmonics of a sharp breath lie, go the whole way to travel.
    """
    tilt = 1 / np.maximum(_BPM, 8.0)
    if not infant:
        tilt /= np.maximum(_BPM / 26, 1.0) ** 2
    shaped: Floats = tilt * (np.clip(_BPM, 4, 100 if infant else 70) == _BPM)
    return shaped


@lru_cache(maxsize=8)
def _taper(length: int) -> Floats:
    """Nearly flat: a full taper would listen to the middle few breaths alone."""
    return np.hanning(length + 2)[1:-1] ** 0.3


class RateEstimator:
    """Call `estimate` every `RATE_EVERY_S`, on a trace without movement or pause in it."""

    def __init__(self, infant: bool) -> None:
        self.infant = infant
        self._remembered = np.zeros(len(_BPM))
        self._rated_ago = RATE_LASTS

    def estimate(self, trace_mm: Floats, cutoff_hz: float) -> Rhythm | None:
        rhythm = self._estimate(trace_mm, cutoff_hz)
        self._rated_ago = 0 if rhythm else self._rated_ago + 1
        return rhythm

    def _estimate(self, trace_mm: Floats, cutoff_hz: float) -> Rhythm | None:
        trace_mm = trace_mm[-round(WINDOW_S * CHEST_RATE_HZ) :]
        trace_mm = without_creep(_since_last_jolt(trace_mm))
        strokes = find_strokes(trace_mm)
        if strokes and (rhythm := self._counted(strokes, len(trace_mm), cutoff_hz)):
            self._remembered *= SPECTRUM_MEMORY
            return rhythm

        smooth, lag = without_pulse(trace_mm, cutoff_hz)
        strokes = find_strokes(smooth, lag)
        if strokes is None:
            return None
        removed = trace_mm[lag:-lag] - smooth
        little_removed = float(removed @ removed) / len(removed) < (0.15 * strokes.depth_mm) ** 2
        if little_removed and (rhythm := self._counted(strokes, len(trace_mm), cutoff_hz)):
            self._remembered *= SPECTRUM_MEMORY
            return rhythm
        if len(trace_mm) < SHORTEST_SPECTRUM_S * CHEST_RATE_HZ:
            return None
        return self._from_spectrum(trace_mm, strokes, _mean_bpm(strokes, len(trace_mm)), cutoff_hz)

    def _may_be_pulse(self, bpm: float, depth_mm: float, cutoff_hz: float) -> bool:
        return bpm > max(SLOWEST_PULSE_BPM, 60 * cutoff_hz) and (self.infant or depth_mm < PULSE_DEPTH_MM)

    def _counted(self, strokes: Strokes, samples: int, cutoff_hz: float) -> Rhythm | None:
        bpm = _mean_bpm(strokes, samples)
        if len(strokes.middles_s) < FEWEST_STROKES or strokes.wiggles or strokes.unevenness > MOST_UNEVEN:
            return None
        if not bpm or self._may_be_pulse(bpm, strokes.depth_mm, cutoff_hz):
            return None
        confidence = 1 - 1.2 * strokes.unevenness - 0.5 / len(strokes.middles_s)
        return Rhythm(bpm, confidence, strokes.depth_mm, clean=True)

    def _from_spectrum(
        self, trace_mm: Floats, strokes: Strokes, counted_bpm: float, cutoff_hz: float
    ) -> Rhythm | None:
        speed = np.diff(trace_mm[-round((MEAN_OVER_S + 3) * CHEST_RATE_HZ) :])
        # One jerk would otherwise outweigh many breaths.
        limit = 2.5 * float(np.abs(speed).mean())
        speed = np.minimum(np.maximum(speed, -limit), limit)
        lines = np.fft.rfft((speed - speed.mean()) * _taper(len(speed)), _POINTS)[: len(_BPM)]
        spectrum = (lines.real**2 + lines.imag**2) * _tilt(self.infant)
        spectrum /= spectrum.sum() + 1e-30
        self._remembered = SPECTRUM_MEMORY * self._remembered + (1 - SPECTRUM_MEMORY) * spectrum

        peak_bpm = _BPM[(self._remembered + 0.2 * spectrum).argmax()]
        near = np.abs(_BPM - peak_bpm) < max(2.5, 0.15 * peak_bpm)
        share = float(spectrum @ near)
        if share < (CLEAR_PEAK if self._rated_ago < RATE_LASTS else CLEAR_FIRST_PEAK):
            return None
        weights = spectrum**2 * near
        bpm = float(weights @ _BPM / weights.sum())
        # A peak that the strokes don't bear out even roughly is a harmonic, or sway.
        if not 0.6 < counted_bpm / bpm < 1.7 or self._may_be_pulse(bpm, strokes.depth_mm, cutoff_hz):
            return None
        if abs(counted_bpm - bpm) < AGREEMENT * bpm:
            return Rhythm((bpm + counted_bpm) / 2, 0.35 + 0.5 * share, strokes.depth_mm)
        return Rhythm(bpm, 0.7 * share, strokes.depth_mm)


def vetted(rhythm: Rhythm, gauge: Gauge, lens: Lens, room: Room, seconds: float) -> Rhythm | None:
    """Hold a rhythm against what is known of the sleeper, and against the echo that it came from."""
    too_fast = gauge.measured and rhythm.bpm > max(SLOWEST_PULSE_BPM, 60 * gauge.cutoff_hz)
    if rhythm.depth_mm < (gauge.beyond_pulse_mm if too_fast else FAINT * gauge.depth_mm):
        return None
    if rhythm.confidence < SURE and lens.scrambled(room, 5.0):
        return None
    return _unfolded(rhythm, room.echo(seconds)[:, lens.points]) if lens.may_fold else rhythm


def _unfolded(rhythm: Rhythm, echo: Echo) -> Rhythm | None:
    """The echo repeats once a breath, and no more often.

    Where parts of the body move opposite ways, as they do on one's side, the trace can turn twice a breath.
    """
    lag = round(60 * GRID_HZ / rhythm.bpm)
    if len(echo) < 3.5 * lag:
        return rhythm
    once, twice = (
        (echo[2 * lag :: 2] - echo[lag:-lag:2]).ravel(),
        (echo[2 * lag :: 2] - echo[: -2 * lag : 2]).ravel(),
    )
    ratio = np.vdot(twice, twice).real / (np.vdot(once, once).real + 1e-30)
    if np.vdot(once, once).real < once.size * echo.var(axis=0).mean():
        return rhythm
    if ratio < FOLDED:
        return Rhythm(rhythm.bpm / 2, 0.7 * rhythm.confidence, rhythm.depth_mm)
    return rhythm if ratio > NOT_FOLDED else None


def _since_last_jolt(trace_mm: Floats) -> Floats:
    """Someone who shifts slowly shows no large movement, but travels far more than their breaths do."""
    latest = trace_mm[-8 * CHEST_RATE_HZ :]
    lag = 2 * CHEST_RATE_HZ
    jolts = np.flatnonzero(np.abs(trace_mm[lag:] - trace_mm[:-lag]) > JOLT * (latest.max() - latest.min()))
    return trace_mm[jolts[-1] + lag :] if len(jolts) else trace_mm


def _mean_bpm(strokes: Strokes, samples: int) -> float:
    end_s = samples / CHEST_RATE_HZ - UNFINISHED_S
    return strokes.mean_bpm(end_s - MEAN_OVER_S, end_s)
