"""SciPy's recursive filters, run a block at a time on many columns at once.

SciPy imports `scipy.signal` at its first use, which takes a second and 70 MiB. Building an estimator must not
use it, since that is also how a setting is checked. So a filter is designed when it first runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from algorithms.frames import Floats


class Filter:
    """Second-order sections in series, starting from rest. `design` gives them in SciPy's layout."""

    def __init__(self, design: Callable[[], Floats]) -> None:
        self._design = design
        self._memory: NDArray[Any] | None = None

    @cached_property
    def _sections(self) -> Floats:
        return self._design()

    def reset(self) -> None:
        self._memory = None

    def __call__(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Filter along the first axis, going on from the last call."""
        if not len(rows):
            return rows
        if self._memory is None:
            self._memory = np.zeros((len(self._sections), 2, *rows.shape[1:]))
        filtered: NDArray[Any]
        filtered, self._memory = scipy.signal.sosfilt(self._sections, rows, axis=0, zi=self._memory)
        return filtered


def low_pass(cutoff_hz: float, rate_hz: float) -> Filter:
    """A second-order Butterworth low-pass."""
    return Filter(lambda: scipy.signal.butter(2, cutoff_hz, fs=rate_hz, output="sos"))


def band_pass(order: int, low_hz: float, high_hz: float, rate_hz: float) -> Filter:
    """A Butterworth band-pass, with `order` poles at each edge."""
    return Filter(lambda: scipy.signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos"))


def exponential(kept: float) -> Filter:
    """y[n] = kept · y[n − 1] + (1 − kept) · x[n]"""
    return Filter(lambda: np.array([[1 - kept, 0, 0, 1, -kept, 0]], float))


def leaky_steps(kept: float) -> Filter:
    """y[n] = kept · y[n − 1] + x[n] − x[n − 1]"""
    return Filter(lambda: np.array([[1, -1, 0, 1, -kept, 0]], float))


def kept_share(time_constant_s: float, rate_hz: float) -> float:
    """How much of its last value an exponential smoother keeps at each step."""
    steps = time_constant_s * rate_hz
    return math.exp(-1 / steps) if steps > 0 else 0.0


class Smoother:
    """An exponential smoother that starts as the plain mean so far, so it has no rise from zero."""

    def __init__(self, kept: float) -> None:
        self._kept = kept
        self._filter = exponential(kept)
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
