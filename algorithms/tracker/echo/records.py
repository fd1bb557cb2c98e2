"""What the echo stage hands on."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats

Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]

GRID_HZ = 20
"""Fast enough to follow the phase of a deep, quick breath at 60 GHz."""
STEP_S = 0.5
SLOTS = round(STEP_S * GRID_HZ)
HISTORY_S = 32
SWEEP_JITTER_RAD = 0.09
"""The phase noise of one sweep of a real A121."""
WANDER_RAD = 0.004
"""How far a static echo may wander in seconds, however long one averages."""
MULTIPATH = 0.02
"""Of a nearer echo's power. So faint an echo may have bounced off that body twice, and moves faster."""
BODY_REACH_M = 0.13
"""A lying body's echo spreads about this far to either side of its peak."""
APART_M = 0.22
"""Two peaks of motion nearer to each other than this are one body."""
BED_REACH_M = 0.4
"""A body, its turns and its bedding change the echo so far around the sleeper."""
MOVES = 2.0
"""Times the noise. The slow motion of an empty bed stays below this."""


def power(values: Complexes) -> Floats:
    magnitudes: Floats = np.abs(values)
    return magnitudes * magnitudes


@lru_cache(maxsize=16)
def _shares(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.full(count, 1 / max(1, count), dtype)


def average(rows: NDArray[Any]) -> NDArray[Any]:
    """[column] For arrays as small as a step's, a dot product is quicker than NumPy's own mean."""
    means: NDArray[Any] = _shares(len(rows), rows.dtype).dot(rows)
    return means


@dataclass(frozen=True, eq=False)
class Radar:
    """What the later stages need to know of the radar."""

    ranges_m: Floats
    resolution_m: float
    rad_per_mm: float
    frame_rate_hz: float
    sweeps: int
    blur_lag_s: float
    """Over which `Step.blur` is measured."""

    def nearest(self, range_m: float) -> int:
        return int(np.abs(self.ranges_m - range_m).argmin())

    def around(self, point: int, reach_m: float) -> slice:
        at_m = self.ranges_m[point]
        return slice(*self.ranges_m.searchsorted((at_m - reach_m, at_m + reach_m)).tolist())

    def body(self, point: int) -> slice:
        """The range points of a body whose echo peaks at that one."""
        return self.around(point, max(BODY_REACH_M, 0.9 * self.resolution_m))

    def jumps(self, slots: Complexes) -> Floats:
        """[slot] The power of an echo's change from one frame to the next. Noise gives twice its own."""
        lag = min(max(1, round(GRID_HZ / self.frame_rate_hz)), len(slots) - 1)
        change = slots[lag:] - slots[:-lag]
        jumps: Floats = np.vecdot(change, change).real
        return jumps


class Step(NamedTuple):
    t_s: float
    echo: Complexes
    """[slot, point] On the grid. Longer than `SLOTS` where it bridges a gap."""
    noise: Floats
    """[point] The noise power of one frame. From a radar without sweeps, motion adds to it."""
    blur: Floats
    """[point] The power of the echo's change over `Grid.blur_lag_s`: speed, as far as it can be seen."""
    doppler: Floats
    """[point] The same change, as far as it turns the echo one way. It is 0 without sweeps to measure it."""
    after_gap: bool
    """Frames were missing for too long to join this step to the last."""


class Echo(NamedTuple):
    """The echo at the end of one step. Every array but `history` has one value for each range point."""

    radar: Radar
    t_s: float
    since_s: float
    """When the history begins without a gap."""
    after_gap: bool
    slots: int
    """How much of the history this step added: more than `SLOTS` where it bridged lost frames."""
    history: Complexes
    """[slot, point] A view, which is valid until the next step."""
    mean: Complexes
    spread: Floats
    """The mean and the variance of about the last 5 s."""
    swing: Floats
    """The variance of the last second: the power of all that moved."""
    noise: Floats
    """The noise power of one frame."""
    moved_s: Floats
    """When fast motion was last seen."""
    last_moved_s: float

    def last(self, seconds: float) -> Complexes:
        """[slot, point] The latest history, or as much as there is."""
        return self.history[-max(SLOTS, round(seconds * GRID_HZ)) :]

    def means(self, seconds: float, slots: int) -> tuple[Complexes, float]:
        """The latest history as means of so many slots, and how many frames each mean holds."""
        echo = self.last(seconds)
        means = echo[len(echo) % slots :].reshape(-1, slots, echo.shape[1]).sum(axis=1) / slots
        return means, max(1.0, self.radar.frame_rate_hz * slots / GRID_HZ)

    def slow_motion(self, seconds: float, slots: int) -> tuple[Floats, Floats]:
        """The power of the motion that outlasts so many slots, and what noise alone would give."""
        means, frames = self.means(seconds, slots)
        spread = power(means - average(means)).sum(axis=0) / max(1, len(means) - 1)
        return spread, self.noise / frames + WANDER_RAD**2 * power(self.mean)

    def moves_at(self, range_m: float) -> bool:
        """Whether the echo of a body at that range has changed by more than noise within a breath or so."""
        motion, noise = self.slow_motion(6, SLOTS // 2)
        return bool((motion / noise)[self.radar.body(self.radar.nearest(range_m))].max() > MOVES)

    def moved_at_s(self, range_m: float) -> float:
        """When there was last fast motion in a bed at that range."""
        return float(self.moved_s[self.radar.around(self.radar.nearest(range_m), BED_REACH_M)].max())

    def nearest_motion_m(self, from_m: float, to_m: float) -> float | None:
        """The nearest peak of plain slow motion between two ranges, or the rise to one that lies beyond."""
        motion, noise = self.slow_motion(6, SLOTS // 2)
        ranges_m = self.radar.ranges_m
        plain = (motion > 3 * MOVES * noise) & (motion > MULTIPATH * motion.max() / 4)
        level = np.convolve(motion * (plain & (ranges_m > from_m) & (ranges_m < to_m)), (1, 2, 1))
        peaks = (level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])
        return float(ranges_m[peaks.argmax()]) if peaks.any() else None


class View(Enum):
    """What the static echoes say of the radar's view."""

    SAME = auto()
    """Walls and furniture are where they were, or there are too few of them to tell."""
    ALTERED = auto()
    """It is the same room, but most of it, or something in front of the sleeper, has just changed."""
    SHAKEN = auto()
    """None of them is where it was, and they have yet to come to rest. It may be the radar that moves."""
    CHANGED = auto()
    """The radar was turned, moved or covered."""

    @property
    def same_room(self) -> bool:
        return self in (View.SAME, View.ALTERED)
