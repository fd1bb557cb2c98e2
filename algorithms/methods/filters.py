"""Recursive filters that run a block at a time, on many columns at once.

`scipy.signal` has these, but importing it takes a second and 70 MiB, which the daemon can't spare when
a method is selected in the middle of a night. The tests hold this module to its results.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats

Section = tuple[float, float, float, float, float]
"""b0, b1, b2, a1, a2 of one second-order section."""

LONGEST_RUN = 32
"""Rows in one matrix product, whose cost grows with their square. It also caps the cache of matrices."""


def low_pass(cutoff_hz: float, rate_hz: float) -> list[Section]:
    """A second-order Butterworth low-pass."""
    cutoff = math.tan(math.pi * cutoff_hz / rate_hz)
    pole = cutoff * cmath.exp(0.75j * math.pi)
    return [_bilinear((cutoff**2, 2 * cutoff**2, cutoff**2), pole, pole.conjugate())]


def band_pass(order: int, low_hz: float, high_hz: float, rate_hz: float) -> list[Section]:
    """A Butterworth band-pass, with `order` poles at each edge."""
    low, high = (math.tan(math.pi * edge_hz / rate_hz) for edge_hz in (low_hz, high_hz))
    width = high - low
    sections = []
    for k in range((order + 1) // 2):
        # Each pole of the low-pass prototype splits into two, around the middle of the band.
        middle = width / 2 * cmath.exp(0.5j * math.pi * (1 + (2 * k + 1) / order))
        spread = cmath.sqrt(middle**2 - low * high)
        one, other = middle + spread, middle - spread
        is_real = 2 * k + 1 == order
        pairs = [(one, other)] if is_real else [(one, one.conjugate()), (other, other.conjugate())]
        sections += [_bilinear((width, 0.0, -width), *pair) for pair in pairs]
    return sections


def one_pole(kept: float, gain: float) -> list[Section]:
    """y[n] = kept · y[n − 1] + gain · x[n]"""
    return [(gain, 0.0, 0.0, -kept, 0.0)]


def kept_share(time_constant_s: float, rate_hz: float) -> float:
    """How much of its last value an exponential smoother keeps at each step."""
    steps = time_constant_s * rate_hz
    return math.exp(-1 / steps) if steps > 0 else 0.0


def _bilinear(numerator: tuple[float, float, float], one: complex, other: complex) -> Section:
    """The section for two analogue poles, with s = (z − 1) / (z + 1). The numerator is already in z."""
    scale = ((1 - one) * (1 - other)).real
    b0, b1, b2 = (b / scale for b in numerator)
    return b0, b1, b2, 2 * ((one * other).real - 1) / scale, ((1 + one) * (1 + other)).real / scale


class Filter:
    """Sections in series, starting from rest.

    A filter is linear in its memory and its input. So one matrix takes both to the new memory and the
    output, and a block costs one product instead of a Python loop over its rows.
    """

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = sections
        self._order = 2 * len(sections)
        self._matrices: dict[int, Floats] = {}
        self._memory: NDArray[Any] | None = None

    def reset(self) -> None:
        self._memory = None

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Filter along the first axis, going on from the last call."""
        if len(rows) > LONGEST_RUN:
            return np.concatenate([self(rows[i : i + LONGEST_RUN]) for i in range(0, len(rows), LONGEST_RUN)])
        if self._memory is None:
            self._memory = np.zeros((self._order, *rows.shape[1:]))
        if len(rows) not in self._matrices:
            self._matrices[len(rows)] = self._matrix(len(rows))
        both: NDArray[Any] = self._matrices[len(rows)] @ np.concatenate((self._memory, rows))
        self._memory = both[: self._order].copy()
        return both[self._order :]

    def _matrix(self, count: int) -> Floats:
        """Run the recursion (transposed direct form II) on every unit memory and unit input at once."""
        matrix = np.eye(self._order + count)
        for row in matrix[self._order :]:
            for k, (b0, b1, b2, a1, a2) in enumerate(self._sections):
                out = b0 * row + matrix[2 * k]
                matrix[2 * k] = b1 * row - a1 * out + matrix[2 * k + 1]
                matrix[2 * k + 1] = b2 * row - a2 * out
                row[:] = out
        return matrix


class Smoother:
    """An exponential smoother that starts as the plain mean so far, so it has no rise from zero."""

    def __init__(self, kept: float) -> None:
        self._kept = kept
        self._filter = Filter(one_pole(kept, 1 - kept))
        self.reset()

    def reset(self) -> None:
        self._filter.reset()
        self._count = 0
        self._mean: Floats | float = 0.0

    def __call__(self, rows: Floats) -> Floats:
        means: list[Floats] = []
        while len(means) < len(rows) and self._count / (self._count + 1) <= self._kept:
            self._count += 1
            self._mean = self._mean + (rows[len(means)] - self._mean) / self._count
            means.append(self._mean)
        # The filter starts from rest, so it takes over on what has changed since the last plain mean.
        rest: Floats = self._filter(rows[len(means) :] - self._mean) + self._mean
        return np.concatenate((np.array(means), rest)) if means else rest
