"""The rate in one segment of range points, as Acconeer's breathing application for the A121 finds it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats
from algorithms.methods.filters import band_pass, exponential, kept_share, low_pass
from algorithms.methods.parameters import A121Parameters
from algorithms.methods.sampling import Cadence, Unwrapper
from algorithms.ring import Ring

FASTEST_SERIES_HZ = 32.0
"""Faster frames are decimated after the band-pass, which bounds the cost of the spectrum. The factor is a
power of two, so the padded spectrum keeps the vendor's frequencies."""
POINTS_AT_ONCE = 64
"""Keeps the spectra's scratch arrays to a few MiB where the whole range is analysed."""


class RateProcessor:
    def __init__(self, frame_rate_hz: float, points: int, parameters: A121Parameters) -> None:
        low_hz, high_hz = parameters.lowest_rate_bpm / 60, parameters.highest_rate_bpm / 60
        self._static = low_pass(low_hz, frame_rate_hz)
        self._unwrap = Unwrapper()
        self._band = band_pass(2, low_hz, high_hz, frame_rate_hz)
        self._amplitude = exponential(kept_share(parameters.window_s, frame_rate_hz))
        self._first_amplitude: Floats | None = None
        self._weights = np.zeros(points)
        self.heeded = slice(None)
        """The points whose spectra count."""

        frames = int(parameters.window_s * frame_rate_hz)
        self._stride = 2 ** max(0, math.ceil(math.log2(frame_rate_hz / FASTEST_SERIES_HZ)))
        length = frames // self._stride
        self._motion = Ring(length, (points,), np.float32)
        self._times_s = Ring(length)
        self._taper = np.hamming(length)[:, None]
        self._padded_length = 2 ** length.bit_length()

        # The vendor's counters run one frame over, both for the first rate and for each half buffer.
        self._frames, self._first_rate_frames = 0, frames + 2
        half = frames - frames // 2 + 1
        self._cadence = Cadence(half, half) if parameters.half_buffer_cadence else None
        self._held_bpm: float | None = None

    def update(self, t_s: Floats, echo: NDArray[np.complex128]) -> None:
        """`echo` is [frame, point]: the mean of each frame's sweeps."""
        if self._cadence is None:
            self._follow(t_s, echo)
            return
        for times_s, due in self._cadence.split(t_s):
            self._follow(times_s, echo[: len(times_s)])
            echo = echo[len(times_s) :]
            if due:
                self._held_bpm = self._spectrum_peak_bpm()

    def rate_bpm(self) -> float | None:
        return self._held_bpm if self._cadence else self._spectrum_peak_bpm()

    def _follow(self, t_s: Floats, echo: NDArray[np.complex128]) -> None:
        moving = echo - self._static(echo)
        amplitude = np.abs(moving)
        if self._first_amplitude is None:
            self._first_amplitude = amplitude[0]
        self._weights = self._first_amplitude + self._amplitude(amplitude - self._first_amplitude)[-1]
        kept = slice(-self._frames % self._stride, None, self._stride)
        self._motion.extend(self._band(self._unwrap(moving))[kept])
        self._times_s.extend(t_s[kept])
        self._frames += len(t_s)

    def _spectrum_peak_bpm(self) -> float | None:
        if self._frames < self._first_rate_frames:
            return None
        motion, weights = self._motion.last()[:, self.heeded], self._weights[self.heeded]
        spectrum = np.zeros(self._padded_length // 2 + 1)
        for first in range(0, len(weights), POINTS_AT_ONCE):
            points = slice(first, first + POINTS_AT_ONCE)
            spectra = np.fft.rfft(motion[:, points] * self._taper, self._padded_length, axis=0)
            spectrum += np.abs(spectra) @ weights[points]
        peak = int(spectrum.argmax())
        if not 0 < peak < len(spectrum) - 1:
            return None
        below, top, above = spectrum[peak - 1 : peak + 2]
        vertex = peak + (above - below) / (2 * ((top - below) + (top - above)))
        # The vendor trusts the nominal frame rate; a radar's real one can be a few percent off.
        times_s = self._times_s.last()
        series_hz = (len(times_s) - 1) / (times_s[-1] - times_s[0])
        return float(60 * vertex * series_hz / self._padded_length)
