"""Where the radar points, and what stands in its way. Sizes are plausible guesses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from algorithms.frames import Floats
from hw.simulator.body import ECHO_AT_M, Build, beam_gain
from hw.simulator.signals import Track

_ARM_M = 0.03
"""From the antenna to the axis that the stand turns about."""
_SPREAD_DEG = 15.0
"""What the radar is aimed at lies this far to either side of its axis."""
_BEARINGS = 64


@dataclass(frozen=True)
class Obstacle:
    distance_m: float
    passes: float
    """The share of an echo's amplitude that is left of whatever lies behind it."""
    there: Track
    """1 while it is in place, and 0 while it is not."""


class View:
    """Turns echoes as a radar at rest would get them into those that this one gets."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.heading_deg = Track(0.0)
        self.forward_mm = Track(0.0)
        self.shakes: list[Callable[[Floats], Floats]] = []
        """Each gives how far the radar has moved forward, in mm."""
        self.obstacles: list[Obstacle] = []
        self._bearings_deg = rng.uniform(-_SPREAD_DEG, _SPREAD_DEG, _BEARINGS)
        self._shadows = rng.uniform(0.7, 1.3, _BEARINGS)
        # The rest of the room, all round the radar, which it sees only once it has been turned.
        self._aside_m = rng.uniform(0.35, 4, 90)
        self._aside_deg = rng.uniform(50, 310, 90)
        self._aside = rng.rayleigh(0.2, 90) * ECHO_AT_M / self._aside_m

    @property
    def turns(self) -> bool:
        return not self.heading_deg.is_level

    @property
    def is_steady(self) -> bool:
        return not (self.turns or self.shakes or self.obstacles)

    def settled_s(self, since_s: float) -> float:
        """How long after that time the radar is still turning."""
        return max(0.0, self.heading_deg.last_s - since_s)

    def face(self, distance_m: float, echo: float) -> None:
        """Put something where the radar was last turned to."""
        self._aside_m = np.append(self._aside_m, distance_m)
        self._aside_deg = np.append(self._aside_deg, self.heading_deg.last * 1.1)
        self._aside = np.append(self._aside, echo)

    def of(self, script_s: Floats, ranges_m: Floats, amplitudes: Floats) -> tuple[Floats, Floats]:
        """Ranges and amplitudes, each [time, reflector], of something that the radar was aimed at."""
        bearings_deg = np.resize(self._bearings_deg, ranges_m.shape[1])
        return self._seen(script_s, ranges_m, amplitudes / _gain(bearings_deg), bearings_deg)

    def aside(self, script_s: Floats) -> tuple[Floats, Floats]:
        """The same of the furniture outside the first view."""
        ranges_m, amplitudes = self._seen(script_s, self._aside_m[None], self._aside[None], self._aside_deg)
        in_beam = amplitudes.max(axis=0) > 1e-4
        return ranges_m[:, in_beam], amplitudes[:, in_beam]

    def sight(self, script_s: Floats, distance_m: float) -> Floats:
        """The share of its first strength that an echo from straight ahead has."""
        share = _gain(self.heading_deg(script_s))
        for obstacle in self.obstacles:
            if obstacle.distance_m < distance_m:
                share = share * (1 - obstacle.there(script_s) * (1 - obstacle.passes))
        return share

    def _seen(
        self, script_s: Floats, ranges_m: Floats, amplitudes: Floats, bearings_deg: Floats
    ) -> tuple[Floats, Floats]:
        heading_deg = self.heading_deg(script_s)[:, None]
        off_deg = bearings_deg - (heading_deg if np.ptp(heading_deg) else heading_deg[:1])
        forward_mm = self.forward_mm(script_s) + sum(shake(script_s) for shake in self.shakes)
        along, first_along = np.cos(np.radians(off_deg)), np.cos(np.radians(bearings_deg))
        seen_m = ranges_m - _ARM_M * (along - first_along) - along * forward_mm[:, None] / 1000
        amplitudes = amplitudes * _gain(off_deg)
        shadows = np.resize(self._shadows, len(bearings_deg))
        for obstacle in self.obstacles:
            # Each path is shaded by its own amount, and is a little longer through or round the obstacle.
            if not (there := obstacle.there(script_s)).any():
                continue
            shade = there[:, None] * np.clip((ranges_m - obstacle.distance_m) / 0.05, 0, 1)
            amplitudes = amplitudes * (1 - shade * (1 - obstacle.passes**shadows))
            seen_m = seen_m + shade * 0.003 * shadows * (1 - obstacle.passes)
        return seen_m, np.broadcast_to(amplitudes, seen_m.shape)


def _gain(off_deg: Floats) -> Floats:
    return beam_gain(off_deg, Build.beam_deg)
