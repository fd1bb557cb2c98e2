"""The steps that the thesis takes on one measurement. Section numbers are the thesis's."""

from __future__ import annotations

import math

import numpy as np
import pywt
import scipy
from numpy.typing import NDArray

from algorithms.frames import Floats
from algorithms.methods.parameters import SpcParameters

RATE_HZ = 20
"""The thesis's frame rate. Which frequencies a wavelet level holds depends on it, so every source is
brought to it."""
SPECTRUM_LENGTH = 4096
"""The thesis names no length for its FFT. This gives bins of 0.3 a minute, where a bare window's are 3."""

Mask = NDArray[np.bool_]


def samples(duration_s: float) -> int:
    return max(1, round(duration_s * RATE_HZ))


def most_coherent(band_passed: Floats) -> int:
    """3.3.3: the column whose normalised phase agrees best with all the others."""
    centred = band_passed - band_passed.mean(axis=0)
    spread = centred.std(axis=0)
    normalised = centred / np.where(spread > 0, spread, 1)
    coherency = normalised.T @ normalised
    np.fill_diagonal(coherency, 0)
    return int(coherency.sum(axis=1).argmax())


def breathing_signal(phase: Floats, parameters: SpcParameters) -> Floats:
    """3.3.4: without the finest detail and the last approximation, scaled to a span of 1, and detrended."""
    # Level by level, because `wavedec` warns of a level this deep on a signal this short.
    approximation, details = phase - phase[0], []
    for level in range(parameters.wavelet_level):
        approximation, detail = pywt.dwt(approximation, parameters.wavelet, mode="symmetric")
        details.append(np.zeros_like(detail) if level < parameters.dropped_details else detail)
    kept = [np.zeros_like(approximation), *reversed(details)]
    signal: Floats = pywt.waverec(kept, parameters.wavelet, mode="symmetric")[: len(phase)]
    detrended: Floats = scipy.signal.detrend(signal / (np.ptp(signal) or 1))
    return detrended


def moving_mean(signal: Floats, span_s: float) -> Floats:
    """Centred, over what there is of the span at either end."""
    span = samples(span_s)
    first = np.arange(len(signal)) - span // 2
    start, end = np.maximum(first, 0), np.minimum(first + span, len(signal))
    sums = np.concatenate(([0.0], signal.cumsum()))
    means: Floats = (sums[end] - sums[start]) / (end - start)
    return means


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and the end of each stretch where the mask holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def find_pauses(smoothed: Floats, parameters: SpcParameters) -> Mask:
    """3.3.5: where the local variance stays low for longer than half a breath of the segment before."""
    span_s = parameters.variance_s
    flat = moving_mean(smoothed**2, span_s) - moving_mean(smoothed, span_s) ** 2 < parameters.pause_variance
    paused = np.zeros(len(smoothed), bool)
    segments = _segments(len(smoothed), parameters)
    for before, segment in zip([segments[0], *segments], segments, strict=False):
        if stretches := runs(flat[segment]):
            rate_bpm = spectrum_rate_bpm(smoothed[before], parameters) or parameters.lowest_rate_bpm
            for start, end in stretches:
                if (end - start) / RATE_HZ > 30 / rate_bpm:
                    paused[segment][start:end] = True
    return paused


def find_breaths(smoothed: Floats, paused: Mask, parameters: SpcParameters) -> list[int]:
    """3.3.6: the peaks that are high enough in some segment, in no pause, and not near a higher one."""
    lowest = np.full(len(smoothed), np.inf)
    for segment in _segments(len(smoothed), parameters):
        rms = math.sqrt(np.mean(smoothed[segment] ** 2))
        lowest[segment] = np.minimum(lowest[segment], parameters.peak_height * rms)
    lowest[paused] = np.inf
    nearest = samples(60 / parameters.highest_rate_bpm)
    breaths: list[int] = scipy.signal.find_peaks(smoothed, height=lowest, distance=nearest)[0].tolist()
    return breaths


def interval_rate_bpm(breaths: list[int]) -> float | None:
    """3.3.6: from the mean interval between breaths."""
    return 60 * RATE_HZ * (len(breaths) - 1) / (breaths[-1] - breaths[0]) if len(breaths) > 1 else None


def spectrum_rate_bpm(window: Floats, parameters: SpcParameters) -> float | None:
    """3.3.7: the highest peak of the spectrum above the lowest rate."""
    spectrum = np.abs(np.fft.rfft(window - window.mean(), SPECTRUM_LENGTH))
    bin_bpm = 60 * RATE_HZ / SPECTRUM_LENGTH
    peaks, _ = scipy.signal.find_peaks(spectrum)
    peaks = peaks[peaks * bin_bpm > parameters.lowest_rate_bpm]
    return float(peaks[spectrum[peaks].argmax()] * bin_bpm) if len(peaks) else None


def _segments(count: int, parameters: SpcParameters) -> list[slice]:
    """Overlapping, oldest first, and laid out from the end so that the last holds the newest sample."""
    length = min(count, samples(parameters.segment_s))
    hop = samples(parameters.segment_s * (1 - parameters.segment_overlap))
    return [slice(start, start + length) for start in [0, *reversed(range(count - length, 0, -hop))]]
