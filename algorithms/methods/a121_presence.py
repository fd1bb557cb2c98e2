"""Acconeer's presence processor for the A121, which the breathing application starts from.

Both scores are deviations in units of the noise. The intra-frame score is how much a frame's sweeps differ
(fast motion). The inter-frame score is how far a fast and a slow average of the amplitude part (slow motion).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from algorithms.frames import Floats, RadarSetup
from algorithms.methods.estimator import Sweeps
from algorithms.methods.filters import Smoother, kept_share
from algorithms.methods.parameters import A121Parameters

NOISE_DIFFERENCES = 3
"""The third difference of the sweeps holds next to no motion, so it measures the noise."""
NOISE_GAIN = math.sqrt(math.comb(2 * NOISE_DIFFERENCES, NOISE_DIFFERENCES))
"""How much that difference amplifies white noise."""
NOISE_TIME_CONSTANT_S = 10.0
FEWEST_SWEEPS = NOISE_DIFFERENCES + 1


class Presence(NamedTuple):
    intra_score: float
    inter_score: float
    distance_m: float | None
    """None while nobody is detected."""


def _kept_at_cutoff(cutoff_hz: float, rate_hz: float) -> float:
    """The smoothing factor whose response is 3 dB down at the cut-off; none beyond the Nyquist frequency."""
    if cutoff_hz > rate_hz / 2:
        return 0.0
    middle = 2 - math.cos(2 * math.pi * cutoff_hz / rate_hz)
    return middle - math.sqrt(middle**2 - 1)


class PresenceProcessor:
    def __init__(self, setup: RadarSetup, ranges_m: Floats, parameters: A121Parameters) -> None:
        rate_hz = setup.frame_rate_hz
        self._parameters, self._ranges_m = parameters, ranges_m
        # The vendor ignores points with less noise than one count of the A121. Other radars have other units.
        self._least_noise = 1.0 if setup.model == "a121" else 0.0
        self._noise = Smoother(kept_share(NOISE_TIME_CONSTANT_S, rate_hz))
        self._intra_deviation = Smoother(kept_share(parameters.intra_deviation_s, rate_hz))
        self._fast = Smoother(_kept_at_cutoff(parameters.inter_fast_cutoff_hz, rate_hz))
        self._slow = Smoother(_kept_at_cutoff(parameters.inter_slow_cutoff_hz, rate_hz))
        self._inter_deviation = Smoother(kept_share(parameters.inter_deviation_s, rate_hz))
        self._intra_kept = kept_share(parameters.intra_output_s, rate_hz)
        self._inter_kept = kept_share(parameters.inter_output_s, rate_hz)
        self._timeout_frames = parameters.inter_timeout_s * rate_hz
        self._intra_score = self._inter_score = 0.0
        self._frames = self._falling_frames = 0

    def __call__(self, iq: Sweeps) -> list[Presence]:
        """One result for each frame."""
        intra, inter = self._point_scores(iq)
        return [
            self._decide(*peaks)
            for peaks in zip(
                intra.max(axis=1).tolist(),
                self._ranges_m[intra.argmax(axis=1)].tolist(),
                inter.max(axis=1).tolist(),
                self._ranges_m[inter.argmax(axis=1)].tolist(),
                strict=True,
            )
        ]

    def _point_scores(self, iq: Sweeps) -> tuple[Floats, Floats]:
        sweeps = iq.shape[1]
        mean = iq.mean(axis=1, dtype=np.complex128)
        noise = self._noise(np.abs(np.diff(iq, NOISE_DIFFERENCES, axis=1)).mean(axis=1) / NOISE_GAIN)
        noise[noise <= self._least_noise] = np.inf
        spread = np.abs(iq - mean[:, None]).mean(axis=1) * math.sqrt(sweeps / (sweeps - 1))
        amplitude = np.abs(mean)
        change = np.abs(self._fast(amplitude) - self._slow(amplitude))
        # The mean of the sweeps has less noise than one of them, by the root of their number.
        return self._intra_deviation(spread) / noise, self._inter_deviation(change) * math.sqrt(
            sweeps
        ) / noise

    def _decide(self, intra: float, intra_m: float, inter: float, inter_m: float) -> Presence:
        self._intra_score += (1 - self._intra_kept) * (intra - self._intra_score)
        self._frames += 1
        change = max(1 - self._inter_kept, 1 / self._frames) * (inter - self._inter_score)
        self._inter_score += change
        if self._timeout_frames:
            self._falling_frames = self._falling_frames + 1 if change < 0 else 0
            self._inter_score *= math.exp(min(0.0, 1 - self._falling_frames / self._timeout_frames))

        parameters, distance_m = self._parameters, None
        if parameters.intra_enable and self._intra_score > parameters.intra_threshold:
            distance_m = intra_m
        elif parameters.inter_enable and self._inter_score > parameters.inter_threshold:
            distance_m = inter_m
        return Presence(self._intra_score, self._inter_score, distance_m)
