"""Signals that are pure functions of time, so that any stretch of a scene can be made on its own."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass

import numpy as np

from algorithms.frames import Floats

_EASED = [(step / 16, math.sin(math.pi * step / 32) ** 2) for step in range(16)]


class Track:
    """A scripted value: straight lines between keyframes, and level after the last."""

    def __init__(self, value: float) -> None:
        self._times_s, self._values = array("d", [0.0]), array("d", [value])

    @property
    def last(self) -> float:
        return self._values[-1]

    @property
    def last_s(self) -> float:
        return self._times_s[-1]

    @property
    def is_level(self) -> bool:
        return min(self._values) == max(self._values)

    def move(self, start_s: float, seconds: float, value: float, *, eased: bool = False) -> None:
        """An `eased` move gathers speed and loses it again."""
        start_s, first = max(start_s, self._times_s[-1]), self.last
        for done, share in _EASED if eased else ((0, 0),):
            self._times_s.append(start_s + done * seconds)
            self._values.append(first + share * (value - first))
        self._times_s.append(start_s + seconds)
        self._values.append(value)

    def swell(self, start_s: float, seconds: float, value: float, edge_s: float = 0.5) -> None:
        """From 0 to `value` and back."""
        edge_s = min(edge_s, seconds / 2)
        self.move(start_s, edge_s, value)
        self.move(start_s + seconds - edge_s, edge_s, 0.0)

    def __call__(self, t_s: Floats) -> Floats:
        return np.interp(t_s, np.frombuffer(self._times_s), np.frombuffer(self._values))

    def integral(self, t_s: Floats) -> Floats:
        """From time 0."""
        times_s, values = np.frombuffer(self._times_s), np.frombuffer(self._values)
        areas = np.r_[0, np.cumsum(np.diff(times_s) * (values[1:] + values[:-1]) / 2)]
        key = np.maximum(np.searchsorted(times_s, t_s, "right") - 1, 0)
        return np.asarray(areas[key] + (t_s - times_s[key]) * (values[key] + self(t_s)) / 2)


@dataclass(frozen=True)
class Ringing:
    """A damped oscillation in mm, which has fallen to a hundredth of `size_mm` after `seconds`."""

    start_s: float
    seconds: float
    size_mm: float
    hz: float

    def __call__(self, t_s: Floats) -> Floats:
        age_s = t_s - self.start_s
        if age_s.max() <= 0 or age_s.min() > 5 * self.seconds:
            return np.zeros(len(t_s))
        age_s = np.clip(age_s, 0, 5 * self.seconds)
        return np.asarray(self.size_mm * 0.01 ** (age_s / self.seconds) * sine(self.hz * age_s))


class Wander:
    """Independent smooth random signals with an RMS of 1: sums of sines, spread evenly over octaves."""

    _SINES = 6

    def __init__(self, rng: np.random.Generator, low_hz: float, high_hz: float, signals: int = 1) -> None:
        places = (np.arange(self._SINES) + rng.random((signals, self._SINES))) / self._SINES
        self._hz = low_hz * (high_hz / low_hz) ** places
        self._turns = rng.random(self._hz.shape)
        # Slow motion is larger than fast motion.
        self._sizes = self._hz**-0.5 / np.sqrt((0.5 / self._hz).sum(axis=1, keepdims=True))

    def __call__(self, t_s: Floats) -> Floats:
        """[time, signal]"""
        waves = sine(t_s[:, None, None] * self._hz + self._turns)
        return np.asarray(np.einsum("tsk,sk->ts", waves, self._sizes))


def sine(turns: Floats) -> Floats:
    """Single precision is ten times as fast, and exact enough once the whole turns are gone."""
    return np.sin((2 * np.pi * (turns - np.floor(turns))).astype(np.float32)).astype(np.float64)


def ramp(t_s: Floats, start_s: Floats | float, seconds: float) -> Floats:
    """From 0 at `start_s` to 1 `seconds` later."""
    return np.clip((t_s - start_s) / seconds, 0, 1)
