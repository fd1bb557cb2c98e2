"""`a111-sleep`: Acconeer's sleep breathing detector for the A111, as its description has it.

One phase stands for the whole sweep. Breathing is a peak in its spectrum that is well over the noise.
"""

from __future__ import annotations

import math
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, RadarSetup
from algorithms.methods.estimator import Estimate, Estimator, Sweeps, UnsuitableSourceError
from algorithms.methods.filters import exponential, kept_share, leaky_steps, low_pass
from algorithms.methods.parameters import A111Parameters
from algorithms.methods.sampling import Cadence, Grid, Points, require_under_nyquist, thinned
from algorithms.ring import Ring

A111_STEP_M = 0.000484
"""The spacing of the IQ service's points, which the downsampling factor counts in."""
DECIMATED_RATE_HZ = 10.0
FEWEST_BINS = 2
"""One for the peak and one for the noise."""


class State(StrEnum):
    FILLING = "filling"
    NO_BREATHING = "no_breathing"
    BREATHING = "breathing"


class A111Sleep(Estimator):
    def __init__(self, setup: RadarSetup, zone: Points, parameters: A111Parameters) -> None:
        rate_hz = setup.frame_rate_hz
        require_under_nyquist(parameters.high_hz, rate_hz, "its highest frequency")
        spacing_m = parameters.downsampling * A111_STEP_M
        starts = thinned(setup, zone, spacing_m)
        factor = starts[1] - starts[0] if len(starts) > 1 else len(zone)
        super().__init__(thinned(setup, zone[factor // 2 :], spacing_m))
        self._parameters, self._rate_hz = parameters, rate_hz

        self._decimation = max(1, round(rate_hz / DECIMATED_RATE_HZ))
        length = round(parameters.window_s * rate_hz / self._decimation)
        self._bin_hz = rate_hz / self._decimation / length
        # The bins nearest to the band's edges belong to it. Each needs a neighbour on both sides.
        self._first_bin = max(1, round(parameters.low_hz / self._bin_hz))
        self._last_bin = min(length // 2 - 1, round(parameters.high_hz / self._bin_hz))
        if self._last_bin - self._first_bin + 1 < FEWEST_BINS:
            raise UnsuitableSourceError(
                f"a window of {parameters.window_s:g} s leaves under {FEWEST_BINS} frequency bins from "
                f"{parameters.low_hz:g} to {parameters.high_hz:g} Hz; lengthen it or widen the band"
            )
        # The interpolation assumes a Gaussian peak. A Hann window's nearly is one; without a window, the
        # rate is off by up to 1 a minute.
        self._taper = np.hanning(length + 1)[:-1]
        self._phases = Ring(length)

        self._iq_filter = exponential(kept_share(parameters.iq_filter_s / 2, rate_hz))
        # The leaky sum of the phase steps. It takes their plain sum, which can be put on an even grid.
        self._leaky_sum = leaky_steps(math.exp(-2 * parameters.low_hz / rate_hz))
        self._low_pass = low_pass(parameters.high_hz, rate_hz)
        self._restart()

    def estimate(self) -> Estimate:
        return self._estimate

    def _restart(self) -> None:
        self._iq_filter.reset()
        self._leaky_sum.reset()
        self._low_pass.reset()
        self._phases.clear()
        self._last_echo: NDArray[np.complex128] | None = None
        self._summed_steps = 0.0
        self._grid = Grid(self._rate_hz)
        every = max(1, round(self._parameters.interval_s * self._rate_hz))
        self._cadence = Cadence(self._phases.capacity * self._decimation, every)
        self._estimate = Estimate(State.FILLING)

    def _feed(self, t_s: Floats, iq: Sweeps, person_m: float | None) -> None:
        echo = self._iq_filter(iq.mean(axis=1, dtype=np.complex128))
        before = np.concatenate((echo[:1] if self._last_echo is None else self._last_echo, echo[:-1]))
        summed = self._summed_steps + np.angle((echo * before.conj()).sum(axis=1)).cumsum()
        self._last_echo, self._summed_steps = echo[-1:], summed[-1]
        even = self._grid(t_s, summed[:, None])[:, 0]
        for phases, due in self._cadence.split(self._low_pass(self._leaky_sum(even))):
            earlier = self._cadence.count - len(phases)
            self._phases.extend(phases[-earlier % self._decimation :: self._decimation])
            if due:
                rate_bpm = self._detect()
                self._estimate = Estimate(
                    State.NO_BREATHING if rate_bpm is None else State.BREATHING, rate_bpm
                )

    def _detect(self) -> float | None:
        phases = self._phases.last()
        power = np.abs(np.fft.rfft(phases * self._taper)) ** 2
        band = power[self._first_bin : self._last_bin + 1]
        peak = self._first_bin + int(band.argmax())
        noise = np.sort(band)[: len(band) // 2].mean()
        if power[peak] <= self._parameters.peak_threshold * noise:
            return None
        around = power[peak - 1 : peak + 2]
        if around.argmax() != 1 or not around.all():
            return None  # The band's edge cuts the slope of a peak that lies outside it.
        below, top, above = np.log(around)
        frequency_hz = self._bin_hz * (peak + (above - below) / (2 * (2 * top - above - below)))

        half_power = (power[peak // 2] + power[(peak + 1) // 2]) / 2
        if peak >= 2 * self._first_bin and half_power > self._parameters.half_threshold * power[peak]:
            frequency_hz /= 2
        return float(60 * frequency_hz)
