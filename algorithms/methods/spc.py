"""`spc-peaks` and `spc-spectrum`: the methods of Malki, Kaminski and Mustafa's thesis (Chalmers, 2024).

The thesis analyses a finished measurement of 50 s. Here the latest 50 s are that measurement, analysed anew
at every step of its sliding window, and the newest window gives the rate.
"""

from __future__ import annotations

from enum import StrEnum

import numpy as np

from algorithms.frames import Floats, RadarSetup
from algorithms.methods import spc_analysis as analysis
from algorithms.methods.estimator import Estimate, Estimator, Sweeps, UnsuitableSourceError
from algorithms.methods.filters import band_pass
from algorithms.methods.parameters import SpcParameters
from algorithms.methods.sampling import Cadence, Grid, Points, Unwrapper, require_few, thinned
from algorithms.methods.spc_analysis import RATE_HZ, samples
from algorithms.observation import Pause
from algorithms.ring import Ring

BIN_M = 0.0417
"""The thesis's range bin. Finer points are thinned to it, so that five of them still span a chest."""


class State(StrEnum):
    FILLING = "filling"
    NO_DISTANCE = "no_distance"
    NO_BREATHING = "no_breathing"
    BREATHING = "breathing"
    PAUSED = "paused"


class Spc(Estimator):
    finds_pauses = True

    def __init__(
        self, setup: RadarSetup, zone: Points, parameters: SpcParameters, *, from_peaks: bool
    ) -> None:
        near_m, far_m = setup.ranges_m[zone[0]], setup.ranges_m[zone[-1]]
        margin_m = setup.resolution_m
        if parameters.distance_m and not near_m - margin_m <= parameters.distance_m <= far_m + margin_m:
            raise UnsuitableSourceError(
                f"the given distance, {parameters.distance_m:g} m, is outside the {near_m:.2f} to "
                f"{far_m:.2f} m that are watched; give one inside, or 0 for the tracker's"
            )
        bins = thinned(setup, zone, BIN_M)
        require_few(bins)
        super().__init__(bins)
        self._parameters, self._from_peaks = parameters, from_peaks
        self._ranges_m = np.array(setup.ranges_m)[bins]
        self._band = band_pass(
            parameters.band_order, parameters.band_low_hz, parameters.band_high_hz, RATE_HZ
        )
        # Every bin is followed, so the past is there wherever the person turns out to be. The history holds
        # steps, since the phase itself wanders too far in a night for single precision.
        self._steps = Ring(samples(parameters.record_s), (len(bins),), np.float32)
        self._restart()

    def estimate(self) -> Estimate:
        return self._estimate

    def _restart(self) -> None:
        self._steps.clear()
        self._unwrap, self._grid = Unwrapper(), Grid(RATE_HZ)
        self._last_phase = np.zeros((1, len(self._ranges_m)))
        self._cadence = Cadence(samples(self._parameters.window_s), samples(self._parameters.step_s))
        self._estimate = Estimate(State.FILLING)

    def _feed(self, t_s: Floats, iq: Sweeps, person_m: float | None) -> None:
        even = self._grid(t_s, self._unwrap(iq.mean(axis=1, dtype=np.complex128)))
        phases = np.concatenate((self._last_phase, even))
        self._last_phase = phases[-1:]
        distance_m = self._parameters.distance_m or person_m
        for steps, due in self._cadence.split(phases[1:] - phases[:-1]):
            self._steps.extend(steps)
            if due:
                self._estimate = (
                    Estimate(State.NO_DISTANCE) if distance_m is None else self._analyse(distance_m)
                )

    def _analyse(self, distance_m: float) -> Estimate:
        parameters = self._parameters
        main = int(np.searchsorted(self._ranges_m, distance_m))
        first = max(0, min(main - parameters.bins // 2, len(self._ranges_m) - parameters.bins))
        phases = self._steps.last()[:, first : first + parameters.bins].cumsum(axis=0, dtype=np.float64)
        self._band.reset()
        best = analysis.most_coherent(self._band(phases))

        signal = analysis.breathing_signal(phases[:, best], parameters)
        smoothed = analysis.moving_mean(signal, parameters.smoothing_s)
        paused = analysis.find_pauses(smoothed, parameters)
        window_start = len(signal) - samples(parameters.window_s)
        if self._from_peaks:
            breaths = analysis.find_breaths(smoothed, paused, parameters)
            rate_bpm = analysis.interval_rate_bpm([breath for breath in breaths if breath >= window_start])
        else:
            rate_bpm = analysis.spectrum_rate_bpm(signal[window_start:], parameters)

        state = State.PAUSED if paused[-1] else State.NO_BREATHING if rate_bpm is None else State.BREATHING
        return Estimate(state, rate_bpm, float(self._ranges_m[first + best]), self._recent_pauses(paused))

    def _recent_pauses(self, paused: analysis.Mask) -> tuple[Pause, ...]:
        # The last analysis could not yet see the whole span of the variance at its newest samples.
        new_from = len(paused) - samples(self._parameters.step_s + self._parameters.variance_s)
        return tuple(
            Pause(self._grid.time_s(self._cadence.count - len(paused) + start), (end - start) / RATE_HZ)
            for start, end in analysis.runs(paused)
            if end > new_from
        )
