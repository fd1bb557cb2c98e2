"""The echo of a body's range points becomes one trace of the chest's travel.

As a chest moves, its echo turns around the static echo of the radar. The turn from one frame to the next,
summed over the body's points, is the chest's step. Unlike one point's phase it does not slip when that
point fades, and unlike the echo's energy it does not saturate.

The difficulty is to know which way the echo heads when the chest moves in. Deep breaths draw whole loops
around the static echo, shallow ones only a short arc whose centre cannot be seen, and on one's side some
parts turn against the others. A `Projection` learns that heading, for any place of the echo, from recent
motion.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from algorithms.frames import Floats
from algorithms.tracker.echo.records import Complexes, Echo, Mask, power

FIT_LAGS = ((6, 1), (24, 3))
"""In slots, each with how sparsely it is taken. Over 0.3 s even a slow chest outruns the noise, and a fast
one has not turned back. Over 1.2 s a slow heart is back where it was, so it cannot outrun the breath."""
SLOW_BPM = 30.0
"""Below this a breath takes well over a slow heartbeat."""
JERK = 2.0
"""Times the mean squared speed. Faster moments count no more, or one cough would decide the fit."""
ONE_WAY = 0.2
"""Of the motion's power. A chest ends up where it began. Where so much keeps on one way, a belly that lags it
draws circles, and only the rest counts."""
AREA_FIRST = 1.3
"""Reflectors that travel unequally sweep less area than one would. This much makes up for it."""
FAINT_PART = 0.04
"""Of the echo's spread. Loops in a part of it that is fainter than this are discounted as noise."""
LEAST_BEND = 0.2
"""The echo's spread over the radius of its path. A flatter arc tells nothing of its radius."""
CROOKED = 1.2
"""The least bend of an arc, for each share of its motion that the heading does not explain."""
ALIASED = 0.55
"""Of the change between frames that a wholly random echo has. Beyond it the turn cannot be followed."""
SOFTENING = 0.2
"""Of the body's power. It keeps a heartbeat small where the echo rests close by the centre."""
CLEAN_SNR, MOST_BLENDED = 400.0, 5
"""Below this, up to so many slots are averaged: noise turns around the centre too, and would add up."""


@dataclass(frozen=True, eq=False)
class Projection:
    """How to read the chest's travel off some range points. Fitted while it moves, kept while it rests."""

    points: slice
    middle: Complexes
    weights: Floats
    """[point] They give each of the body's points a fair say, and together give its echo a power of 1."""
    half_turn: Complexes
    line: Complexes
    """The heading at a weighted `offset` from the middle is `2 * offset @ half_turn + line`."""
    strength: float
    """The amplitude of the body's echo. Travel times strength is exact even where the radius is a guess."""
    noise_mm: float
    """Of the trace, in a band of 1 Hz."""
    snr: float
    """The power of the motion over that of the noise, in one frame."""
    blend: int
    """How many slots are averaged."""
    motion: Floats
    """[point] The power of the motion that it was fitted to."""
    distance_m: float
    under_pulse: bool = False
    """The heartbeat shows more strongly than the breath, so nothing as quick as a pulse is breathing."""

    def trace_mm(self, echo: Echo, seconds: float, usable: Mask | None = None) -> Floats:
        """The latest travel, at `CHEST_RATE_HZ`. Which way is inwards is not known."""
        weights = self.weights if usable is None else self.weights * usable
        offset = _blended((echo.last(seconds)[:, self.points] - self.middle) * weights, self.blend)
        earlier, later = offset[:-1], offset[1:]
        heading, chord = (later + earlier).dot(self.half_turn) + self.line, later - earlier
        if usable is not None:
            heading *= usable
        # On a circle of radius 1, a chord over twice its distance from the centre is tan(turn / 2).
        along, size = np.vecdot(heading, chord).real, np.vecdot(heading, heading).real
        size += SOFTENING * np.exp(-size - np.vecdot(chord, chord).real)
        half_turns = np.zeros(len(offset))
        np.add.accumulate(np.arctan2(along, size + size), out=half_turns[1:])
        half_turns = half_turns[len(half_turns) % 2 :]
        return (half_turns[::2] + half_turns[1::2]) / echo.radar.rad_per_mm

    def aliased(self, echo: Echo, seconds: float, usable: Mask | None = None) -> bool:
        """The frames are too few for the chest's speed."""
        weights = self.weights if usable is None else self.weights * usable
        return fmean(echo.radar.jumps(echo.last(seconds)[:, self.points] * weights).tolist()) > 2 * ALIASED


def _blended(echo: Complexes, slots: int) -> Complexes:
    """Each slot as the mean of so many up to it."""
    if slots == 1:
        return echo
    padded = np.concatenate((echo[:1],) * (slots - 1) + (echo,))
    blended = echo + padded[: len(echo)]
    for start in range(1, slots - 1):
        blended += padded[start : start + len(echo)]
    return blended * (1 / slots)


def fit_projection(echo: Echo, points: slice, seconds: float, *, slow: bool = False) -> Projection:
    """`slow` says that the breaths are slower than a pulse, which must then not be taken for them."""
    radar, slots, noise = echo.radar, echo.last(seconds)[:, points], echo.noise[points]
    # Weighted by speed, so that the middle doesn't sink into the place where the chest rests.
    change = slots[4:] - slots[:-4]
    share = np.zeros(len(slots))
    share[2:-2] = np.vecdot(change, change).real + 1e-12
    np.minimum(share, JERK * share.mean(), out=share)
    share /= share.sum()
    middle = share @ slots
    offset = slots - middle
    spread = np.maximum(share @ power(offset) - noise, 1e-3 * noise)
    # Points fade by turns, so the weaker ones fill in for the strongest, as far as their noise allows.
    weights = 1 / np.sqrt(spread + 0.2 * spread.max() + 30 * noise)
    snr = float(spread @ weights**2 / (noise @ weights**2))
    blend = min(MOST_BLENDED, math.ceil(math.sqrt(CLEAN_SNR / snr)))
    offset = _blended(offset * weights, blend)

    jumps = radar.jumps(offset)
    aliased = jumps @ share[-len(jumps) :] > 2 * ALIASED * ((spread + noise) @ weights**2)
    turn, line, radius = _fit_heading(offset, share, bool(aliased), slow)
    weights /= radius
    heading = np.maximum(share @ power(offset @ turn + line), 1e-12)
    strength, noise_mm = strength_and_noise(echo, points, heading, weights)
    return Projection(
        points=points,
        middle=middle,
        weights=weights,
        half_turn=turn * (radius / 2),
        line=line,
        strength=strength,
        noise_mm=noise_mm,
        snr=snr,
        blend=blend,
        motion=spread,
        distance_m=float(spread @ radar.ranges_m[points] / spread.sum()),
    )


def strength_and_noise(echo: Echo, points: slice, heading: Floats, weights: Floats) -> tuple[float, float]:
    """Of a projection whose heading has that power at each point."""
    noise_rad = math.sqrt(float((heading * echo.noise[points]) @ weights**2) / echo.radar.frame_rate_hz)
    return math.sqrt(heading @ weights**-2), noise_rad / echo.radar.rad_per_mm


def _fit_heading(
    offset: Complexes, share: Floats, aliased: bool, slow: bool
) -> tuple[Complexes, Complexes, float]:
    """A heading of unit power, as `turn` and `line`; and the radius of the path.

    Motion is area swept around the echo's middle, plus travel along a line: whole loops are all area, and a
    short arc is all line. The mix that follows the motion best is their first principal component.
    """
    spreads, parts = np.linalg.eigh((offset.T * share) @ offset.conj())
    total = float(spreads.sum()) + 1e-30
    forms = _area_forms(parts)
    turned = 1j * (offset @ forms)
    sizes = np.sqrt(np.vecdot(turned, turned).real @ share + FAINT_PART * total)
    swept = np.zeros((len(offset), len(forms)))
    np.cumsum(
        np.vecdot(turned[:, :-1], offset[1:] - offset[:-1]).real.T * (AREA_FIRST / sizes), 0, out=swept[1:]
    )
    travel = np.concatenate((swept, offset.view(np.float64)), axis=1)
    motion = np.concatenate([(travel[lag:] - travel[:-lag])[::every] for lag, every in FIT_LAGS[: 1 + slow]])
    speed = np.vecdot(motion, motion)
    motion /= np.sqrt(np.maximum(speed / (JERK * speed.mean() + 1e-30), 1))[:, None]
    moments, creep = motion.T @ motion / len(motion), motion.mean(axis=0)
    mix = np.linalg.eigh(moments)[1][:, -1]
    if (mix @ creep) ** 2 > ONE_WAY * (mix @ moments @ mix):
        mix = np.linalg.eigh(moments - np.outer(creep, creep))[1][:, -1]
    explained = float(mix @ moments @ mix / (moments.trace() + 1e-30))

    if aliased and explained < 0.7:  # Too fast to follow, and all around the centre.
        turn, line = 1j * np.eye(len(parts)), np.zeros(len(parts), np.complex128)
    else:
        turn = 1j * forms.T.dot(mix[: len(forms)] / sizes).T
        line = np.ascontiguousarray(mix[len(forms) :]).view(np.complex128)
    curve = offset @ turn
    length = math.sqrt(share @ np.vecdot(curve + line, curve + line).real) + 1e-15
    length = math.copysign(length, share @ np.vecdot(offset, curve).imag)
    bend = math.sqrt(share @ np.vecdot(curve, curve).real) / abs(length)
    radius = math.sqrt(total) / max(bend, LEAST_BEND, (1 - explained) * CROOKED)
    return turn / length, line / length, radius


def _area_forms(parts: Complexes) -> Complexes:
    """[form, point, point] The planes in which area is swept: those of the echo's two strongest parts,
    which may turn against each other, and that of all the rest."""
    whole = np.eye(len(parts), dtype=np.complex128)
    if len(parts) == 1:
        return whole[None]
    first, second = parts[:, -1:], parts[:, -2:-1]
    one, two, both = first.conj() * first.T, second.conj() * second.T, first.conj() * second.T
    return np.array([one, two, both + both.conj().T, 1j * (both - both.conj().T), whole - one - two])
