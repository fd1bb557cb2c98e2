"""From any radar's range points and frame times to those that a method was written for."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, RadarSetup
from algorithms.methods.estimator import UnsuitableSourceError

Points = NDArray[np.intp]
"""Indices into `RadarSetup.ranges_m`, ascending."""

MOST_POINTS = 512
"""For methods that keep a history of each point: with the longest window, that is about 10 MiB."""


def points_within(setup: RadarSetup, min_m: float | None, max_m: float | None) -> Points:
    ranges_m = np.array(setup.ranges_m)
    low_m, high_m = -math.inf if min_m is None else min_m, math.inf if max_m is None else max_m
    points = np.flatnonzero((ranges_m >= low_m) & (ranges_m <= high_m))
    if not len(points):
        raise UnsuitableSourceError(
            f"none of its range points ({ranges_m[0]:.2f} to {ranges_m[-1]:.2f} m) is in the zone; widen it"
        )
    return points


def thinned(setup: RadarSetup, points: Points, spacing_m: float) -> Points:
    """The first of `points`, and the others that come nearest to lying `spacing_m` apart."""
    ranges_m = [setup.ranges_m[point] for point in points]
    kept = [0]
    for i in range(1, len(points)):
        half_step_m = (ranges_m[i] - ranges_m[i - 1]) / 2
        if ranges_m[i] - ranges_m[kept[-1]] + half_step_m >= spacing_m:
            kept.append(i)
    return points[kept]


def require_few(points: Points) -> None:
    if len(points) > MOST_POINTS:
        raise UnsuitableSourceError(
            f"it has {len(points)} range points, over the {MOST_POINTS} that can be followed; narrow the zone"
        )


def require_under_nyquist(frequency_hz: float, rate_hz: float, what: str) -> None:
    if 2 * frequency_hz >= rate_hz:
        raise UnsuitableSourceError(
            f"{what} needs more than {2 * frequency_hz:g} frames a second, and it has {rate_hz:g}; "
            "lower the one or raise the other"
        )


class Unwrapper:
    """The phase of each column, without its jumps of 2π, counted from the first row."""

    def __init__(self) -> None:
        self._angle: Floats | None = None
        self._phase: Floats | float = 0.0

    def __call__(self, rows: NDArray[np.complex128]) -> Floats:
        angles = np.angle(rows)
        steps = angles - np.concatenate((angles[:1] if self._angle is None else self._angle, angles[:-1]))
        steps -= 2 * np.pi * np.rint(steps / (2 * np.pi))
        phases: Floats = self._phase + steps.cumsum(axis=0)
        self._angle, self._phase = angles[-1:], phases[-1]
        return phases


class Grid:
    """Rows at their real times in, rows at an even rate out, by linear interpolation."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._start_s = 0.0
        self._count = 0
        self._last: tuple[Floats, Floats] | None = None

    def time_s(self, index: int) -> float:
        return self._start_s + index / self._rate_hz

    def __call__(self, t_s: Floats, rows: Floats) -> Floats:
        """`rows` is [time, column]. The first of all is the grid's first too."""
        if self._last is None:
            self._start_s = float(t_s[0])
            self._last = t_s[:1] - 1, rows[:1]
        t_s, rows = np.concatenate((self._last[0], t_s)), np.concatenate((self._last[1], rows))
        self._last = t_s[-1:], rows[-1:]
        # The margin keeps a frame that is on the grid, but for rounding, from waiting for the next.
        count = int((t_s[-1] - self._start_s) * self._rate_hz + 1e-6) + 1
        due_s = self._start_s + np.arange(self._count, count) / self._rate_hz
        self._count = count
        position = np.interp(due_s, t_s, np.arange(len(t_s)))
        before = np.minimum(position.astype(np.intp), len(t_s) - 2)
        even: Floats = rows[before] + (position - before)[:, None] * (rows[before + 1] - rows[before])
        return even


class Cadence:
    """Counts rows, and says when a result is due: after `first` of them, and then after `every` more."""

    def __init__(self, first: int, every: int) -> None:
        self.count = 0
        self._due, self._every = first, every

    def split(self, rows: Floats) -> Iterator[tuple[Floats, bool]]:
        """The rows in runs, each with whether a result is due at its end. Only the last due one counts."""
        beyond = self.count + len(rows) - self._due
        if beyond >= 0:
            self._due += beyond - beyond % self._every
            cut = self._due - self.count
            self.count, self._due = self._due, self._due + self._every
            yield rows[:cut], True
            rows = rows[cut:]
        if len(rows):
            self.count += len(rows)
            yield rows, False
