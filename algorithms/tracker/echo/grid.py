"""Frames of any radar, at any rate, become half-second steps on one fixed time grid."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, Frames, RadarSetup
from algorithms.tracker.echo.records import GRID_HZ, SLOTS, STEP_S, Step, average

LONGEST_BRIDGED_GAP_S = 2.0
"""A shorter gap cannot hide a whole breath of an adult, and is filled with the frame that ends it."""
FINEST_SPACING_M = 0.025
"""Range points closer together than this show the same reflectors, and only cost time."""
NOISE_SAMPLES = 45
"""In each step. The noise is averaged over ten steps, which makes it good to 6%."""
SWEEP_LAG_S = (0.002, 0.025)
"""Half a frame's sweeps must last this long to measure a body's speed: less is noise, more is aliased."""


def _power(rows: NDArray[np.complex64]) -> Floats:
    """The mean of |x|² for each point, over all other axes."""
    return average(np.square(np.abs(rows), dtype=np.float64).reshape(-1, rows.shape[-1]))


def _thin(ranges_m: tuple[float, ...]) -> list[int]:
    kept = [0]
    for index, range_m in enumerate(ranges_m):
        if range_m - ranges_m[kept[-1]] >= FINEST_SPACING_M:
            kept.append(index)
    return kept


class Grid:
    """Cuts by sensor time alone, so the steps don't depend on how the frames were split into blocks."""

    def __init__(self, setup: RadarSetup) -> None:
        points = _thin(setup.ranges_m)
        self.ranges_m = np.array(setup.ranges_m)[points]
        self._points = slice(None) if len(points) == len(setup.ranges_m) else np.array(points)
        self._period_s = 1 / setup.frame_rate_hz
        self.frames_a_step = max(1, math.floor(setup.frame_rate_hz * STEP_S + 0.1))
        self._sweeps = setup.sweeps
        self._noise_frames = math.ceil(NOISE_SAMPLES / max(1, setup.sweeps - 1))
        half = setup.sweeps // 2
        lag_s = (setup.sweeps - half) / setup.sweep_rate_hz if half and setup.sweep_rate_hz else 0.0
        self.blur_from_sweeps = SWEEP_LAG_S[0] <= lag_s <= SWEEP_LAG_S[1]
        self.blur_lag_s = lag_s if self.blur_from_sweeps else self._period_s
        self.blur_noise = 2 * setup.sweeps / half if self.blur_from_sweeps else 2.0
        """The blur that noise alone gives, as a multiple of a frame's noise."""
        self._mean_and_trend = np.zeros((2, setup.sweeps), np.float32)
        self._mean_and_trend[0] = 1 / setup.sweeps
        if half:
            self._mean_and_trend[1, :half], self._mean_and_trend[1, -half:] = -1 / half, 1 / half

        self._no_doppler = np.zeros(len(points))
        self._waiting: list[tuple[Floats, NDArray[np.complex64]]] = []
        self._due_s = self._latest_s = -math.inf
        self._before: tuple[float, NDArray[np.complex64]] | None = None

    def cut(self, frames: Frames) -> Iterator[Step]:
        t_s, iq = frames.t_s, frames.iq[:, :, self._points]
        while len(t_s):
            if t_s[0] - self._latest_s > LONGEST_BRIDGED_GAP_S + 1.5 * self._period_s:
                self._waiting, self._before = [], None
                self._due_s = t_s[0] + STEP_S - 1.5 * self._period_s
            count = int(t_s.searchsorted(self._due_s)) + 1
            self._waiting.append((t_s[:count], iq[:count]))
            self._latest_s = float(self._waiting[-1][0][-1])
            if count <= len(t_s):
                yield self._step()
            t_s, iq = t_s[count:], iq[count:]

    def _step(self) -> Step:
        parts, self._waiting = self._waiting, []
        t_s, iq = parts[0]
        if len(parts) > 1:
            t_s, iq = np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        iq = np.ascontiguousarray(iq, np.complex64)
        both = (self._mean_and_trend @ iq.view(np.float32)).view(np.complex64)
        means = both[:, 0]
        after_gap = self._before is None
        before_s, before = self._before or (t_s[0] - self._period_s, means[:1])
        self._before = (self._latest_s, means[-1:])

        blur = _power(both[:, 1] if self.blur_from_sweeps else np.diff(means, axis=0, prepend=before))
        noise, doppler = blur / 2, self._no_doppler
        if self.blur_from_sweeps:
            doppler = average((means - average(means)).conj() * both[:, 1]).imag
        if self._sweeps > 1:
            # From sweep to sweep a body stands still, so their difference is noise, or a fan's blades.
            noise = _power(iq[-self._noise_frames :, 1:] - iq[-self._noise_frames :, :-1]) / (
                2 * self._sweeps
            )

        steps = 1 + int((self._latest_s - self._due_s) / STEP_S)
        end_s = self._due_s + (steps - 1) * STEP_S
        self._due_s = end_s + STEP_S
        if steps == 1 and len(t_s) == SLOTS:
            echo = means.astype(np.complex128)
        else:
            shares = _shares(before_s, t_s, end_s, steps * SLOTS).astype(np.complex128)
            echo = shares @ np.concatenate((before, means))
        return Step(self._latest_s, echo, noise, blur, doppler, after_gap)


def _shares(before_s: float, t_s: Floats, end_s: float, slots: int) -> Floats:
    """[slot, frame] How much of each slot a frame fills, if it stands for the time since the one before."""
    slot_edges = end_s + np.arange(-slots, 1)[:, None] / GRID_HZ
    frame_edges = np.concatenate(((-math.inf, before_s), t_s))
    filled = np.minimum(np.maximum(slot_edges, frame_edges[:-1]), frame_edges[1:])
    shares: Floats = (filled[1:] - filled[:-1]) * GRID_HZ
    return shares
