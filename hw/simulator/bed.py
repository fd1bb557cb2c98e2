"""The mattress, which moves all that lies on it, and bedding that creeps. Sizes are plausible guesses."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from algorithms.frames import Floats
from hw.simulator.body import ECHO_AT_M, Body
from hw.simulator.room import nothing
from hw.simulator.signals import Track, Wander, ramp, sine

Lift = Callable[[Floats], Floats]
"""How far the mattress has risen towards the radar at each time of the script, in mm."""

_STIR_PASSED_ON = 0.08
_BREATH_PASSED_ON = 0.01
"""Of an adult's movement, and of their breathing, this much reaches the other side of the mattress."""


def pumping(rng: np.random.Generator, period_s: float, pump_s: float, lift_mm: float) -> Lift:
    """An air mattress fills while its pump hums, and sinks for the rest of the period."""
    lead_s, hum_hz = rng.uniform(0, period_s), rng.uniform(22, 28)

    def lift(script_s: Floats) -> Floats:
        at_s = (script_s + lead_s) % period_s
        filled = np.minimum(at_s / pump_s, (period_s - at_s) / (period_s - pump_s))
        return np.asarray(lift_mm * filled + 0.03 * (at_s < pump_s) * sine(hum_hz * script_s))

    return lift


def alternating(rng: np.random.Generator, period_s: float, lift_mm: float) -> Lift:
    """The cells of a mattress against pressure sores swap over twice in each period."""
    lead, abruptness = rng.random(), rng.uniform(1, 6)
    return lambda script_s: lift_mm / 2 * np.tanh(abruptness * sine(script_s / period_s + lead))


def passed_on(rng: np.random.Generator, other: Body, weight: float) -> Lift:
    """What a second body in the bed does to the mattress. An adult's `weight` is 1."""
    bounce = Wander(rng, 0.8, 4.0)

    def lift(script_s: Floats) -> Floats:
        stir_mm = _STIR_PASSED_ON * other.restless_mm(script_s) * bounce(script_s)[:, 0]
        breath_mm = _BREATH_PASSED_ON * other.chest_mm(script_s)
        # The mattress sinks by 3 mm under whoever gets in.
        return np.asarray(weight * (stir_mm + (breath_mm - 3) * (1 - other.away(script_s))))

    return lift


class Folds:
    """Soft things that come into view at `start_s`, creep `travel_mm` further off, and slow as they go.

    Each fold has its own pace around the time constant `creep_s`. A `slump` is a fold that gives way at once.
    """

    _FOLDS = 5

    def __init__(
        self,
        rng: np.random.Generator,
        distance_m: float,
        start_s: float,
        *,
        echo: float,
        travel_mm: float = 0.0,
        creep_s: float = 1.0,
        slumps: int = 0,
        appear_s: float = 1.0,
    ) -> None:
        self._start_s = start_s
        self.there = Track(float(start_s < 0))
        self.there.move(start_s - appear_s, appear_s, 1.0, eased=appear_s != 1)
        self._rest_m = distance_m + rng.uniform(-0.08, 0.2, self._FOLDS)
        self._amplitudes = echo * rng.uniform(0.4, 1, self._FOLDS) * (ECHO_AT_M / self._rest_m) ** 2
        self._travel_mm = travel_mm * rng.uniform(0.3, 1, self._FOLDS)
        self._creep_s = creep_s * rng.uniform(0.6, 1.6, self._FOLDS)
        self._slumps_s = rng.uniform(0.3, 4, slumps) * creep_s
        self._slumps_mm = rng.uniform(0.5, 3, (slumps, self._FOLDS)) * (
            rng.random((slumps, self._FOLDS)) < 0.5
        )

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        if not (there := self.there(script_s)).any():
            return nothing(t_s)
        age_s = script_s[:, None] - self._start_s
        travel_mm = -self._travel_mm * np.expm1(-np.maximum(age_s, 0) / self._creep_s)
        travel_mm += ramp(age_s, self._slumps_s, 0.4) @ self._slumps_mm
        return self._rest_m + travel_mm / 1000, self._amplitudes * there[:, None]
