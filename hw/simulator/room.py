"""Everything in the room but the sleeper. Sizes and speeds are plausible guesses."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from algorithms.frames import Floats
from hw.simulator.body import ECHO_AT_M, Body
from hw.simulator.signals import Track, Wander, sine


class Mover(Protocol):
    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        """Ranges in metres and amplitudes, each [time, reflector].

        `script_s` is the place in the scene's script, which differs from `t_s` once the scene repeats.
        """


def nothing(t_s: Floats) -> tuple[Floats, Floats]:
    """The reflectors of a mover that is not there."""
    return np.empty((len(t_s), 0)), np.empty((len(t_s), 0))


def furniture(rng: np.random.Generator, leakage: float) -> tuple[Floats, Floats]:
    """Ranges and amplitudes of what never moves, led by the radar's own echo from its lens and case."""
    ranges_m = np.arange(0.4, 6, 0.3) + rng.uniform(0, 0.3, 19)
    amplitudes = rng.rayleigh(0.2, 19) * ECHO_AT_M / ranges_m
    return np.r_[0.27, ranges_m], np.r_[leakage, amplitudes]


class Fan:
    """Three blades that spin far faster than the frame rate, in a head that may swing to and fro."""

    def __init__(
        self, rng: np.random.Generator, distance_m: float, swing_s: float | None, echo: float = 1.0
    ) -> None:
        self._distance_m, self._swing_s, self._echo = distance_m, swing_s, echo
        self._spin_hz = rng.uniform(14, 22)
        self._slip = Wander(rng, 0.02, 0.5)

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        turns = (self._spin_hz * t_s)[:, None] + 0.5 * self._slip(t_s) + np.arange(3) / 3
        swing = sine(t_s / self._swing_s)[:, None] if self._swing_s else np.zeros((len(t_s), 1))
        blades_m = 0.01 * sine(turns) + 0.02 * swing
        guard_m = -0.05 + 0.012 * swing + 2e-5 * sine(turns[:, :1])
        amplitudes = np.array([0.15, 0.2, 0.25, 0.5]) * (1 - 0.5 * swing**2)
        ranges_m = self._distance_m + np.hstack([blades_m, guard_m])
        return ranges_m, self._echo * amplitudes * (ECHO_AT_M / self._distance_m) ** 2


class Curtain:
    """Folds that drift in gusts, by millimetres and at the pace of breathing, though never regularly."""

    _FOLDS = 4

    def __init__(
        self,
        rng: np.random.Generator,
        distance_m: float,
        travel_mm: float,
        echo: float = 0.15,
        pace: float = 1.0,
    ) -> None:
        self._echo = echo
        self._rest_m = distance_m + rng.uniform(-0.08, 0.08, self._FOLDS)
        self._travel_m = travel_mm / 1000
        self._folds = Wander(rng, 0.08 * pace, 0.7 * pace, self._FOLDS)
        self._gusts = Wander(rng, 0.01, 0.1)

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        ranges_m = self._rest_m + self._travel_m * np.exp(0.5 * self._gusts(t_s)) * self._folds(t_s)
        return ranges_m, self._echo * (ECHO_AT_M / ranges_m) ** 2


class OtherPerson:
    """A body whose own script starts at some point of the scene's."""

    def __init__(self, body: Body, start_s: float) -> None:
        self._body, self._start_s = body, start_s

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        own_s = script_s - self._start_s
        if self._body.away(own_s).min() == 1:
            return nothing(t_s)
        ranges_m, amplitudes = self._body.reflectors(t_s, own_s)
        return ranges_m, amplitudes * (1 - self._body.away(own_s))[:, None]


class Thing:
    """Something rigid, such as a door, a chair or a glass. Its tracks say where it is and how it reflects."""

    def __init__(self, rng: np.random.Generator, distance_m: float, echo: Track, size_m: float) -> None:
        self.distance_m, self.echo = Track(distance_m), echo
        self._offsets_m = np.r_[0, rng.uniform(0, size_m, 2)]
        self._amplitudes = np.r_[1, rng.uniform(0.2, 0.6, 2)]

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        if not (echo := self.echo(script_s)).any():
            return nothing(t_s)
        ranges_m = self.distance_m(script_s)[:, None] + self._offsets_m
        return ranges_m, echo[:, None] * self._amplitudes * ECHO_AT_M / np.maximum(ranges_m, 0.25)


class Limb(Thing):
    """A hand, a book or a leg that moves apart from the torso. It may fumble, and it may tremble."""

    def __init__(self, rng: np.random.Generator, distance_m: float) -> None:
        super().__init__(rng, distance_m, Track(0.0), rng.uniform(0.05, 0.25))
        self.fumble_mm, self.tremor_mm = Track(0.0), Track(0.0)
        self._fumble = Wander(rng, 0.08, rng.uniform(0.4, 2), 3)
        self._tremor_hz, self._shares = rng.uniform(3, 8), rng.uniform(0.3, 1, 3)

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        ranges_m, amplitudes = super().reflectors(t_s, script_s)
        if ranges_m.size:
            tremor_mm = np.outer(self.tremor_mm(script_s) * sine(self._tremor_hz * t_s), self._shares)
            ranges_m += (self.fumble_mm(script_s)[:, None] * self._fumble(t_s) + tremor_mm) / 1000
        return ranges_m, amplitudes
