"""The rate. Single breaths where they are clean, the spectrum where they are not, else nothing."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.vitals.lowpass import PULSE_DEPTH_MM, without_pulse
from algorithms.tracker.vitals.records import Rate
from algorithms.tracker.vitals.strokes import INFANT_UNEVEN, Strokes, find_strokes, without_creep

MEAN_OVER_S = 20.0
WINDOW_S = 28.0
"""The mean, a breath before it, and what the filter takes off the ends."""
RATE_EVERY_S = {False: 2.0, True: 1.0}
"""For an adult, and for an infant, whose pace changes from breath to breath."""
UNFINISHED_S = 0.5
"""The mean ends this long ago: the breath under way has no length yet."""
JOLT = 3.0
"""Times the whole range of the latest breaths."""
SLOWEST_PULSE_BPM = 41.0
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
INFANT_STROKE, INFANT_CUTOFF_HZ = 0.14, 2.1
"""Of the usual stroke. An infant's heartbeat is under a tenth of a breath, and this filter halves it."""
INFANT_STROKES, INFANT_SLOWEST_BPM = 10, 25.0
"""It takes five breaths to tell an uneven pace from noise. Between slower ones, sway would be counted too."""

_POINTS = 512
_BPM = np.fft.rfftfreq(_POINTS, 1 / CHEST_RATE_HZ)[: _POINTS // 5] * 60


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

    def estimate(self, trace_mm: Floats, cutoff_hz: float) -> Rate | None:
        rate = self._estimate(trace_mm, cutoff_hz)
        self._rated_ago = 0 if rate else self._rated_ago + 1
        return rate

    def _estimate(self, trace_mm: Floats, cutoff_hz: float) -> Rate | None:
        trace_mm = trace_mm[-round(WINDOW_S * CHEST_RATE_HZ) :]
        trace_mm = without_creep(_since_last_jolt(trace_mm))
        if self.infant and (rate := self._of_an_infant(trace_mm, cutoff_hz)):
            return rate
        strokes = find_strokes(trace_mm)
        if strokes and (rate := self._counted(strokes, len(trace_mm), cutoff_hz)):
            self._remembered *= SPECTRUM_MEMORY
            return rate

        smooth, lag = without_pulse(trace_mm, cutoff_hz)
        strokes = find_strokes(smooth, lag)
        if strokes is None:
            return None
        removed = trace_mm[lag:-lag] - smooth
        little_removed = float(removed @ removed) / len(removed) < (0.15 * strokes.depth_mm) ** 2
        if little_removed and (rate := self._counted(strokes, len(trace_mm), cutoff_hz)):
            self._remembered *= SPECTRUM_MEMORY
            return rate
        if len(trace_mm) < SHORTEST_SPECTRUM_S * CHEST_RATE_HZ:
            return None
        return self._from_spectrum(trace_mm, strokes, _mean_bpm(strokes, len(trace_mm)), cutoff_hz)

    def _of_an_infant(self, trace_mm: Floats, cutoff_hz: float) -> Rate | None:
        """Their breaths differ so much in depth and pace that a spectrum has no peak, so all are counted."""
        strokes = find_strokes(*without_pulse(trace_mm, INFANT_CUTOFF_HZ), INFANT_STROKE)
        if not strokes or len(strokes.middles_s) < INFANT_STROKES or strokes.unevenness > INFANT_UNEVEN:
            return None
        bpm = _mean_bpm(strokes, len(trace_mm))
        if bpm < INFANT_SLOWEST_BPM or self._may_be_pulse(bpm, strokes.depth_mm, cutoff_hz):
            return None
        return Rate(bpm, _confidence(strokes), strokes.depth_mm, clean=strokes.even)

    def _may_be_pulse(self, bpm: float, depth_mm: float, cutoff_hz: float) -> bool:
        return bpm > max(SLOWEST_PULSE_BPM, 60 * cutoff_hz) and (self.infant or depth_mm < PULSE_DEPTH_MM)

    def _counted(self, strokes: Strokes, samples: int, cutoff_hz: float) -> Rate | None:
        bpm = _mean_bpm(strokes, samples)
        if not strokes.even or not bpm or self._may_be_pulse(bpm, strokes.depth_mm, cutoff_hz):
            return None
        return Rate(bpm, _confidence(strokes), strokes.depth_mm, clean=True)

    def _from_spectrum(
        self, trace_mm: Floats, strokes: Strokes, counted_bpm: float, cutoff_hz: float
    ) -> Rate | None:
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
            return Rate((bpm + counted_bpm) / 2, 0.35 + 0.5 * share, strokes.depth_mm)
        return Rate(bpm, 0.7 * share, strokes.depth_mm)


def _since_last_jolt(trace_mm: Floats) -> Floats:
    """Someone who shifts slowly shows no large movement, but travels far more than their breaths do."""
    latest = trace_mm[-8 * CHEST_RATE_HZ :]
    lag = 2 * CHEST_RATE_HZ
    jolts = np.flatnonzero(np.abs(trace_mm[lag:] - trace_mm[:-lag]) > JOLT * (latest.max() - latest.min()))
    return trace_mm[jolts[-1] + lag :] if len(jolts) else trace_mm


def _confidence(strokes: Strokes) -> float:
    return 1 - 1.2 * strokes.unevenness - 0.5 / len(strokes.middles_s)


def _mean_bpm(strokes: Strokes, samples: int) -> float:
    end_s = samples / CHEST_RATE_HZ - UNFINISHED_S
    return strokes.mean_bpm(end_s - MEAN_OVER_S, end_s)
