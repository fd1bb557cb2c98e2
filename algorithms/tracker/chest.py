"""Stage 3: the echo of a body's range points becomes one trace of the chest's travel.

As a chest moves, its echo turns around the static echo of the room. The turn from one frame to the next,
summed over the body's points, is the chest's step. Unlike one point's phase it does not slip when that
point fades, and unlike the echo's energy it does not saturate. The difficulty is to find the centre of the
turn: deep breaths draw whole loops around it, but shallow ones only a short arc.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.tracker.room import Mask, Room, power
from algorithms.tracker.steps import Echo

FIT_LAG = 6
"""In slots. Over 0.3 s even a slow chest outruns the noise, and a fast one has not yet turned back."""
JERK = 3.0
"""Times the mean squared speed. Faster moments count no more than this, or one cough would decide the fit."""
AREA_FIRST = 1.3
"""Reflectors that travel unequally sweep less area than one would. This much makes up for it."""
CROOKED = 1.2
"""The least bend of an arc, for each share of its motion that is off its line."""
LEAST_BEND = 0.2
"""A flatter arc tells nothing of its radius, and any distant centre will do."""
SCRAMBLED = 0.55
"""Of the change between frames that a wholly random echo has. Beyond it the turn cannot be followed."""
LOOP_BEND = 0.5
SOFTENING = 0.15
"""Of the body's power. Keeps the turn small where the whole echo happens to pass close by the centre."""
CLEAN_SNR = 400.0
"""Below this, frames are averaged first: noise turns around the centre too, and it would add up to travel."""
MOST_BLENDED = 5


@dataclass(frozen=True, eq=False)
class Lens:
    """How to read the chest's travel off some range points. Fitted while it moves, and kept while it rests."""

    points: slice
    centre: Echo
    weights: Floats
    """[point] They give each of the body's points a fair say, and together give its echo a power of 1."""
    strength: float
    """The amplitude of the body's echo. Travel times strength is exact even where the centre is a guess."""
    noise_mm: float
    """Of the trace, in a band of 1 Hz."""
    blend: int
    """How many slots are averaged."""
    distance_m: float
    may_fold: bool
    """The echo swept little area, so the trace is read off a line, and a bent path may double back on that."""

    def trace_mm(self, room: Room, seconds: float, usable: Mask | None = None) -> Floats:
        """The latest travel, at `CHEST_RATE_HZ`. Which way is inwards is not known."""
        offset = room.echo(seconds)[:, self.points] - self.centre
        offset *= self.weights if usable is None else self.weights * usable
        offset = _blended(offset, self.blend)
        turns = np.vecdot(offset[:-1], offset[1:])
        travel = np.zeros(len(offset))
        np.cumsum(np.arctan2(turns.imag, turns.real + SOFTENING * np.exp(-np.abs(turns))), out=travel[1:])
        travel = travel[len(travel) % 2 :]
        return (travel[::2] + travel[1::2]) * (0.5 / room.rad_per_mm)

    def scrambled(self, room: Room, seconds: float, usable: Mask | None = None) -> bool:
        """The frames are too few for the chest's speed."""
        weights = self.weights if usable is None else self.weights * usable
        return room.scramble(room.echo(seconds)[:, self.points] * weights) > 2 * SCRAMBLED


def _blended(echo: Echo, slots: int) -> Echo:
    """Each slot as the mean of so many up to it."""
    if slots == 1:
        return echo
    blended = echo.copy()
    for back in range(1, slots):
        blended[back:] += echo[:-back]
        blended[:back] += echo[0]
    return blended / slots


def fit_lens(room: Room, points: slice, seconds: float) -> Lens:
    echo, noise = room.echo(seconds)[:, points], room.noise[points]
    # Weighted by speed, so that the middle doesn't sink into the place where the chest rests.
    change = echo[4:] - echo[:-4]
    share = np.zeros(len(echo))
    share[2:-2] = np.vecdot(change, change).real + 1e-12
    np.minimum(share, JERK * share.mean(), out=share)
    share /= share.sum()
    middle = share @ echo
    offset = echo - middle
    spread = np.maximum(share @ power(offset) - noise, 1e-3 * noise)
    # Points fade by turns, so the weaker ones fill in for the strongest, as far as their noise allows.
    weights = 1 / np.sqrt(spread + 0.2 * spread.max() + 30 * noise)
    snr = float(spread @ weights**2 / (noise @ weights**2))
    blend = min(MOST_BLENDED, math.ceil(math.sqrt(CLEAN_SNR / snr)))

    offset = _blended(offset * weights, blend)
    scrambled = room.scramble(offset, share) > SCRAMBLED * 2 * float((spread + noise) @ weights**2)
    shift, bend = _centre_from_middle(offset, share, scrambled)
    shift /= weights
    body = spread + power(shift)
    weights /= math.sqrt(body @ weights**2)
    noise_rad = math.sqrt(float((body * noise) @ weights**4) / room.frame_rate_hz)
    distance_m = float(spread @ room.ranges_m[points] / spread.sum())
    strength = math.sqrt(body.sum())
    return Lens(
        points,
        middle + shift,
        weights,
        strength,
        noise_rad / room.rad_per_mm,
        blend,
        distance_m,
        bend < LOOP_BEND,
    )


def _centre_from_middle(offset: Echo, share: Floats, scrambled: bool) -> tuple[Echo, float]:
    """Motion on a circle is area swept around the echo's middle, plus travel along one line.

    Whole loops are all area, and a short arc is all line. The mix that follows the motion best is their
    first principal component, and the centre lies across the line, as far off as the line outweighs the area.
    """
    size = math.sqrt(share @ np.vecdot(offset, offset).real) + 1e-12
    swept = np.zeros(len(offset))
    np.cumsum(np.vecdot(offset[:-1], offset[1:]).imag * (AREA_FIRST / size), out=swept[1:])
    travel = np.column_stack((swept, offset.view(np.float64)))
    motion = travel[FIT_LAG:] - travel[:-FIT_LAG]
    speed = np.vecdot(motion, motion)
    motion /= np.sqrt(np.maximum(speed / (JERK * speed.mean() + 1e-30), 1))[:, None]
    strengths, mixes = np.linalg.eigh(motion.T @ motion)
    bend, line = mixes[0, -1] / AREA_FIRST, np.ascontiguousarray(mixes[1:, -1]).view(np.complex128)
    # An echo that leaves its line is no short arc, even where opposite motions cancel in the area.
    straight = strengths[-1] / (strengths.sum() + 1e-30)
    if scrambled and straight < 0.7:  # Too fast to follow, and all around the centre.
        return 0 * line, 1.0
    least_bend = max(LEAST_BEND, (1 - straight) * CROOKED)
    shift: Echo = 1j * line * size / math.copysign(max(abs(bend), least_bend), bend)
    return shift, abs(bend)


def low_pass(cutoff_hz: float, seconds: float) -> Floats:
    """Taps for `np.convolve` on a trace: a windowed sinc."""
    lags = np.arange(-(half := round(seconds * CHEST_RATE_HZ / 2)), half + 1)
    taps: Floats = np.sinc(2 * cutoff_hz / CHEST_RATE_HZ * lags) * np.kaiser(len(lags), 2.0)
    return taps / float(taps.sum())
