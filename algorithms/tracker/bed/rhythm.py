"""The echo's rhythm. Near the noise and under a strong pulse, it tells a breath better than the network."""

from __future__ import annotations

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import GRID_HZ, SLOTS, Complexes, Echo, average, power

FLIMSY, REPEATS = 60.0, 0.45
"""Motion of less power than the first, over a frame's noise, must repeat itself as closely as the second."""
BREATHS_HZ = (0.15, 0.6)
"""Above sway, and below any pulse."""
STANDS_OUT = 3.5
"""Times the median of the spectrum. The highest line of pure noise is about twice that median."""
ONE_WAY = 6.0
"""Bedding that creeps turns the echo one way by so much more than the other. A chest comes back."""
PULSE_HZ, PULSE_OVER_S, PURE = 0.68, 6.0, 0.75
"""A pulse is no slower than the first. Over the second, that share of the motion is in its one line. Any
breath would add a line of its own, and a deep and quick one its harmonics."""
PACE_EVERY_S = 1.75
_MEAN_OF = SLOTS // 2
_HZ = np.abs(np.fft.fftfreq(64, _MEAN_OF / GRID_HZ))


def _motion(echo: Echo, range_m: float, seconds: float) -> tuple[Complexes, Floats]:
    points = echo.radar.body(echo.radar.nearest(range_m))
    means = echo.means(seconds, _MEAN_OF)[0][:, points]
    return means - average(means), echo.noise[points]


def could_be_a_body(echo: Echo, range_m: float) -> bool:
    """A faint, random flutter looks much like a faint sleeper, but does not repeat."""
    motion, noise = _motion(echo, range_m, 20)
    if not echo.moves_at(range_m):
        return False
    # Without sweeps, the motion is in the estimate of the noise.
    if echo.radar.sweeps == 1 or (average(power(motion)) / noise).max() > FLIMSY:
        return True
    lags = np.fft.ifft(power(np.fft.fft(motion, 2 * len(motion), axis=0)).sum(axis=1)).real[
        : len(motion) // 2
    ]
    alike = lags / (lags[0] + 1e-30) / (1 - np.arange(len(lags)) / len(motion))
    return bool((alike[np.minimum.accumulate(alike) < 0] > REPEATS).any())


def may_breathe(echo: Echo, range_m: float, seconds: float) -> bool:
    """The strongest line of the echo's motion in those last seconds is at the pace of breathing."""
    motion, noise = _motion(echo, range_m, seconds)
    lines = power(np.fft.fft(motion * np.hanning(len(motion))[:, None], axis=0)) @ (1 / noise)
    lines = (lines[1:] + lines[:0:-1])[: len(lines) // 2]
    peak_hz = (lines.argmax() + 1) * GRID_HZ / _MEAN_OF / len(motion)
    return bool(BREATHS_HZ[0] <= peak_hz <= BREATHS_HZ[1] and lines.max() > STANDS_OUT * np.median(lines))


def creeps(echo: Echo, range_m: float) -> bool:
    motion, noise = _motion(echo, range_m, 8)
    lines = power(np.fft.fft(motion * np.hanning(len(motion))[:, None], axis=0)) @ (1 / noise)
    half = (len(lines) - 1) // 2
    less, more = sorted((lines[1 : half + 1].sum(), lines[len(lines) - half :].sum()))
    return bool(more > ONE_WAY * less)


def _pace(echo: Echo, range_m: float) -> tuple[bool, bool]:
    """Whether the latest motion holds anything as slow as an adult's breath, and whether it is one pulse."""
    motion, noise = _motion(echo, range_m, PULSE_OVER_S)
    ramp = np.linspace(-1, 1, len(motion))
    motion = motion - np.outer(ramp, ramp @ motion) / (ramp @ ramp)
    lines = power(np.fft.fft(motion, len(_HZ), axis=0)) @ (1 / noise)
    lines /= lines.sum() + 1e-30
    peak_hz = _HZ[lines.argmax()]
    pure = lines @ (np.abs(_HZ - peak_hz) < 1 / PULSE_OVER_S) > PURE
    return bool(lines @ (BREATHS_HZ[1] - 0.1 > _HZ) > 1 - PURE), bool(pure and peak_hz > PULSE_HZ)


class LonePulse:
    """Tells when a pulse is all that is left of someone who breathed slowly. A gradual rise is followed."""

    def __init__(self, t_s: float, *, breathed_slowly: bool) -> None:
        self._is_slow, self._slow_s, self._looked_s = breathed_slowly, t_s, t_s
        self._from_s: float | None = None

    def alone_from_s(
        self, echo: Echo, range_m: float, moved_s: float, still_s: float, *, hurry: bool
    ) -> float | None:
        t_s = echo.t_s
        if t_s - echo.since_s < PULSE_OVER_S / 2 or t_s - moved_s < PULSE_OVER_S:
            self._from_s = None
        elif hurry or self._from_s is not None or t_s - self._looked_s >= PACE_EVERY_S:
            (slow, pulse), self._looked_s = _pace(echo, range_m), t_s
            if not (pulse and self._is_slow):
                self._from_s, self._slow_s = None, t_s if slow else self._slow_s
                self._is_slow = (
                    slow
                    or still_s > PULSE_OVER_S / 2
                    or (self._is_slow and t_s - self._slow_s < PULSE_OVER_S)
                )
            elif self._from_s is None:
                self._from_s = max(t_s - PULSE_OVER_S, echo.since_s)
        return self._from_s
