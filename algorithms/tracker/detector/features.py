"""What the network is shown: at each range, how much the echo changes at each pace, and which way it turns.

Powers are logarithms over the radar's noise floor, and nothing depends on a point's own phase. So neither
the radar's units nor its calibration matter. Training runs this very code.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats
from algorithms.tracker.detector.records import Context
from algorithms.tracker.echo.records import SLOTS, Echo, Radar, Step, average

Singles = NDArray[np.float32]

CELL_M = 0.06
"""The network sees ranges at this spacing, whatever the radar's own is."""
PLACE_M = 0.12
"""How sharply the sleeper's place is marked."""
FALLS, RISES = 0.25, 0.015
"""The noise floor's step towards a lower and a higher estimate. Motion can only raise an estimate."""
DYNAMIC_RANGE = 1e-8
"""Of the whole echo's power. No radar's noise is lower, but that of made-up frames may be."""
LATELY, USUALLY = 0.15, 0.008
"""The newest step's share in the running means: they span about 3 s and a minute."""

# The history is the latest slots, and after them the mean of each of the latest steps.
_SLOTS, _STEPS = 40, 60
_TURNS = ((1, 10), (2, 5), (5, 2), (12, 1))
"""Slots that are averaged, and how many such means end in a step. Each is set against the two before it."""
_QUICK_BENDS = ((3, 3), (7, 2))
"""The same for second differences, which a heartbeat has and creeping bedding has not."""
_LAGS, _BENDS = (3, 6, 12, 24, 56), (3, 6)
"""In steps, between means of a second, which hold little of the heartbeat."""
_RETURNS = (slice(-17, -4), slice(0, -20))
"""Among the steps: 2 to 8 s ago, and 10 to 30 s ago."""
_AVERAGED = np.array([1, 4, 5, 6, 11])
"""The powers that are also given as running means, by which a faint motion stands out of the noise."""

_POWERS = len(_TURNS) + len(_QUICK_BENDS) + len(_LAGS) + len(_BENDS) + 1
_LOGGED = _POWERS + 3 + len(_AVERAGED) + len(_RETURNS) + 1
_MEASURED = _LOGGED + 2 * len(_TURNS) + 1
COUNT = _MEASURED + 12
"""Features at each range."""
LEVELS = slice(_LOGGED)
"""Those that are powers over the noise."""
SET_UP = slice(-5, -2)
"""The radar's frame rate, the time over which it measures speed, and its resolution."""


def _mean_of(count: int, ago: int, end: int) -> Floats:
    row = np.zeros(_SLOTS + _STEPS)
    row[end - ago - count : end - ago] = 1 / count
    return row


def _filter_bank() -> tuple[Singles, Singles, Singles]:
    """Filters over the history, and the means that make powers and turns of their outputs."""

    def quick(width: int, ago: int) -> Floats:
        return _mean_of(width, ago, _SLOTS) - _mean_of(width, ago + width, _SLOTS)

    def slow(lag: int, ago: int = 0) -> Floats:
        return _mean_of(2, ago, _SLOTS + _STEPS) - _mean_of(2, ago + lag, _SLOTS + _STEPS)

    groups = [[quick(width, n * width) for n in range(count)] for width, count in _TURNS]
    earlier = [quick(width, (n + 1) * width) for width, count in _TURNS for n in range(count)]
    for width, count in _QUICK_BENDS:
        agos = [n * SLOTS // count for n in range(count)]
        groups.append([quick(width, ago) - quick(width, ago + width) for ago in agos])
    groups += [[slow(lag)] for lag in _LAGS] + [[slow(lag) - slow(lag, lag)] for lag in _BENDS]
    groups.append([_mean_of(SLOTS, 0, _SLOTS)])
    sizes = np.array([len(group) for group in groups])
    means = np.repeat(np.diag(1 / sizes), sizes, axis=1).astype(np.float32)
    bank = np.array(earlier + [row for group in groups for row in group], np.float32)
    return bank, means, means[: len(_TURNS), : len(earlier)].copy()


_BANK, _TO_POWERS, _TO_TURNS = _filter_bank()
_PAIRS = _TO_TURNS.shape[1]


class Features:
    def __init__(self, radar: Radar) -> None:
        self._radar, ranges_m = radar, radar.ranges_m
        self.cells_m = ranges_m[0] + CELL_M * np.arange(round((ranges_m[-1] - ranges_m[0]) / CELL_M) + 1)
        gaps_m = np.gradient(ranges_m) if len(ranges_m) > 1 else CELL_M
        nearness = np.maximum(1 - np.abs(self.cells_m[:, None] - ranges_m) / np.maximum(gaps_m, CELL_M), 1e-9)
        self._to_cells = (nearness / nearness.sum(axis=1, keepdims=True)).astype(np.float32)
        self._neighbours = (np.abs(ranges_m - ranges_m[:, None]) < 0.13).astype(np.float32)
        self._neighbours /= self._neighbours.sum(axis=0)
        self._history = np.zeros((_SLOTS + _STEPS, len(ranges_m)), np.complex64)
        self._rows = np.zeros((_MEASURED, len(ranges_m)), np.float32)
        self._out = np.zeros((len(self.cells_m), COUNT), np.float32)
        self._context: Context | None = None
        self._floor, self._steps = 1.0, 0

    def update(self, step: Step, echo: Echo, context: Context) -> Singles:
        """[cell, feature] It is valid until the next call."""
        history, rows, fresh = self._history, self._rows, echo.history[-min(echo.slots, _SLOTS) :]
        quiet = sorted(step.noise.tolist())[len(step.noise) // 4]
        quiet = max(quiet, DYNAMIC_RANGE * np.vdot(echo.mean, echo.mean).real, 1e-12)
        if step.after_gap:
            history[:], self._floor, self._steps = fresh.mean(axis=0), quiet, 0
        self._steps += 1
        change = math.log(quiet / self._floor)
        self._floor *= math.exp(FALLS * change if change < 0 else RISES * min(change, 1))
        history[: -len(fresh) - _STEPS] = history[len(fresh) : _SLOTS]
        history[_SLOTS - len(fresh) : _SLOTS] = fresh
        history[_SLOTS:-1] = history[_SLOTS + 1 :]
        history[-1] = average(history[_SLOTS - SLOTS : _SLOTS])

        filtered = _BANK.dot(history.view(np.float32)).view(np.complex64)
        powers = np.abs(filtered)
        powers *= powers
        np.dot(_TO_POWERS, powers[_PAIRS:], out=rows[:_POWERS])
        rows[_POWERS], rows[_POWERS + 1], rows[_POWERS + 2] = echo.noise, step.noise, step.blur
        averaged, usual = rows[_POWERS + 3 : _POWERS + 3 + len(_AVERAGED)], rows[_LOGGED - 1]
        averaged += max(LATELY, 1 / self._steps) * (rows.take(_AVERAGED, axis=0) - averaged)
        usual += max(USUALLY, 1 / self._steps) * (rows[_POWERS - 1] - usual)
        # A body that breathes, or was only jolted, brings its echo back to where it has been.
        apart = np.abs(history[_SLOTS:] - history[-1])
        apart = (apart * apart).dot(self._neighbours)
        for row, span in enumerate(_RETURNS, _LOGGED - 1 - len(_RETURNS)):
            np.minimum.reduce(apart[span], out=rows[row])

        # The angle from one change to the next is the chest's travel, however faint its echo.
        turns = _TO_TURNS.dot((filtered[:_PAIRS].conj() * filtered[_PAIRS : 2 * _PAIRS]).view(np.float32))
        sizes = rows[: len(_TURNS)] + _TO_TURNS.dot(powers[:_PAIRS]) + self._floor
        np.divide(turns[:, ::2], sizes, out=rows[_LOGGED : _LOGGED + len(_TURNS)])
        np.divide(turns[:, 1::2], sizes, out=rows[_LOGGED + len(_TURNS) : -1])
        rows[-1] = step.doppler / np.sqrt((step.blur + self._floor) * (echo.swing + self._floor))

        shown = rows.copy()
        shown[LEVELS] = np.log(rows[LEVELS] * (1 / self._floor) + 0.02)
        if context != self._context:
            self._context, self._out[:, _MEASURED:-1] = context, self._describe(context)
        self._out[:, :_MEASURED] = self._to_cells.dot(shown.T)
        self._out[:, -1] = math.exp(-self._steps / 20)
        return self._out

    def _describe(self, context: Context) -> Floats:
        """[cell, feature] The set-up, the settings and the sleeper's place."""
        radar, cells_m, (settings, place_m) = self._radar, self.cells_m, context
        beyond = (cells_m - place_m) / PLACE_M if place_m else 0 * cells_m
        columns = (
            np.log(np.clip(cells_m, 0.15, 3.5)),
            (cells_m >= settings.zone_m[0]) & (cells_m <= settings.zone_m[1]),
            bool(place_m),
            np.exp(-(beyond**2) / 2) * bool(place_m),
            np.tanh(beyond / 3),
            settings.infant,
            math.log(settings.pause_sensitivity),
            math.log(min(radar.frame_rate_hz, 60)),
            math.log(radar.blur_lag_s),
            math.log(radar.resolution_m),
            radar.sweeps > 1,
        )
        return np.stack(np.broadcast_arrays(*columns), axis=1)
