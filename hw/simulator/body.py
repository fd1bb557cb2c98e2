"""A person, as many small reflectors that follow a script."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.frames import Floats
from hw.simulator.signals import Track, Wander, sine

Posture = Literal["back", "side", "prone"]

INHALE_SHARE = 0.4
"""Of a breath's time; breathing out takes longer."""
ECHO_AT_M = 0.66
"""Echoes are counted in adults at this distance, where the real ones were measured."""

_POSTURES: dict[Posture, tuple[float, float]] = {"back": (1.0, 1.0), "side": (0.5, 0.7), "prone": (0.35, 0.9)}
"""How much of the chest's travel the radar sees, and how strong the echo is. Plausible guesses."""
_BOUNCE = 0.08
"""The chest's echo bounces off the radar and returns again, from twice the range: 5 to 13% in real files."""
_TORSO, _LIMBS, _BEDDING = 7, 4, 3
_PARTS = _TORSO + _LIMBS + _BEDDING
_ON_BED = np.arange(_PARTS) >= _TORSO + _LIMBS


@dataclass(frozen=True)
class Sleeper:
    """Who lies in the bed. Travel is from peak to peak."""

    distance_m: float = 0.8
    rate_bpm: float = 14.0
    depth_mm: float = 4.0
    heart_bpm: float = 62.0
    heart_mm: float = 0.2
    sway_mm: float = 0.15
    """RMS of the whole body's slow drift."""
    posture: Posture = "back"
    blanket: bool = False
    echo: float = 1.0
    """Amplitude, against an adult's."""
    size_m: float = 0.25
    """How much range the torso takes up."""
    sinus_arrhythmia: float = 0.0
    """The share by which the pulse quickens and slows with each breath."""


INFANT = Sleeper(
    distance_m=0.6,
    rate_bpm=40,
    depth_mm=1.2,
    heart_bpm=125,
    heart_mm=0.06,
    sway_mm=0.08,
    echo=0.4,
    size_m=0.1,
)

CAT = Sleeper(rate_bpm=26, depth_mm=2, heart_bpm=140, heart_mm=0.04, sway_mm=0.1, echo=0.35, size_m=0.12)
DOG = Sleeper(rate_bpm=19, depth_mm=4, heart_bpm=85, heart_mm=0.15, echo=0.6, size_m=0.2)


class Body:
    """The tracks that a scene writes, and the reflectors that follow from them."""

    def __init__(self, sleeper: Sleeper, rng: np.random.Generator, *, present: bool) -> None:
        self.sleeper = sleeper
        self.breaths = Track(0.0)
        """Counts breaths; its fraction is how far the current one has come."""
        self.depth_mm = Track(sleeper.depth_mm)
        self.stopped_s = Track(0.0)
        """Time spent in arrest. Heartbeat and sway run on a clock that leaves it out."""
        self.quickened_bpm = Track(0.0)
        """The pulse above the sleeper's usual one, on that clock."""
        self.distance_m = Track(sleeper.distance_m)
        self.away = Track(0.0 if present else 1.0)
        self.restless_mm = Track(0.0)
        self.pose = Track(0.0)
        """An index into the poses; between two while the body shifts."""
        self._rng = rng
        self._poses = self._draw_pose(sleeper.posture)[None]
        self._sway = Wander(rng, 0.004, 0.08)
        self._heart_drift = Wander(rng, 0.01, 0.12)
        self._stir = Wander(rng, 0.25, 2.5, _PARTS)
        self._lag = rng.uniform(-0.25, 0.25, _PARTS)

    def shift(self, start_s: float, seconds: float, posture: Posture) -> None:
        self._take(start_s, seconds, self._draw_pose(posture))

    def shift_limb(self, start_s: float, seconds: float) -> None:
        """One limb and one fold of the bedding come to lie elsewhere, and the torso stays."""
        pose = self._poses[-1].copy()
        parts = _TORSO + np.array([self._rng.integers(_LIMBS), _LIMBS + self._rng.integers(_BEDDING)])
        pose[0, parts] += self._rng.uniform(-0.3, 0.3, 2) * self.sleeper.size_m
        self._take(start_s, seconds, pose)

    def _take(self, start_s: float, seconds: float, pose: Floats) -> None:
        self._poses = np.concatenate([self._poses, pose[None]])
        self.pose.move(start_s, seconds, len(self._poses) - 1)

    def _draw_pose(self, posture: Posture) -> Floats:
        """[offset in m, amplitude, share of the breath, share of the heartbeat] of each part."""
        uniform, sleeper = self._rng.uniform, self.sleeper
        seen, strength = _POSTURES[posture]
        offsets = np.r_[0, uniform(-0.3, 0.7, _TORSO - 1), uniform(-0.6, 1.6, _LIMBS + _BEDDING)]
        amplitudes = np.r_[0.8, uniform(0.15, 0.45, _TORSO - 1), uniform(0.05, 0.25, _LIMBS + _BEDDING)]
        amplitudes[~_ON_BED] *= strength * sleeper.echo * (0.7 if sleeper.blanket else 1.0)
        # A blanket rides on the chest, and so has its own, shallower breath.
        bedding = uniform(0.1, 0.5, _BEDDING) * sleeper.blanket
        breath = seen * np.r_[1, uniform(0.3, 1, _TORSO - 1), uniform(0, 0.15, _LIMBS), bedding]
        heart = np.r_[1, uniform(0.2, 1, _TORSO - 1), uniform(0, 0.3, _LIMBS), np.zeros(_BEDDING)]
        return np.array([offsets * sleeper.size_m, amplitudes, breath, heart])

    def chest_mm(self, script_s: Floats, lead: float = 0.0) -> Floats:
        """0 with the lungs at rest. `lead` skews the breath, and leaves its start, top and end in place."""
        part = self.breaths(script_s) % 1
        rise = np.minimum(part / INHALE_SHARE, (1 - part) / (1 - INHALE_SHARE))
        rise += lead * np.where(part < INHALE_SHARE, 1, -1) * rise * (1 - rise)
        return np.asarray(self.depth_mm(script_s) * np.sin(np.pi / 2 * rise) ** 2.4)

    def beats(self, t_s: Floats, script_s: Floats) -> Floats:
        """Counts heartbeats, as `breaths` counts breaths."""
        sleeper, stopped_s = self.sleeper, self.stopped_s(script_s)
        alive_s = t_s - stopped_s
        beats = alive_s * sleeper.heart_bpm / 60 + 0.15 * self._heart_drift(alive_s)[:, 0]
        beats += self.quickened_bpm.integral(script_s - stopped_s) / 60
        swing = sleeper.sinus_arrhythmia * sleeper.heart_bpm / sleeper.rate_bpm / (2 * np.pi)
        return beats + swing * sine(self.breaths(script_s))

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        sleeper = self.sleeper
        offset_m, amplitude, breath, heart = self._posed(script_s)
        away = self.away(script_s)[:, None]
        alive_s = t_s - self.stopped_s(script_s)
        beats = self.beats(t_s, script_s)
        pulse = (sine(beats) + 0.4 * sine(2 * beats + 0.1)) / 2.35
        # The belly leads the ribs a little, so no two parts have quite the same waveform.
        chest = self.chest_mm(script_s)[:, None]
        skew = self.chest_mm(script_s, lead=1.0)[:, None] - chest
        travel_mm = breath * (chest + 2 * self._lag * skew) * (1 - away)
        travel_mm += heart * sleeper.heart_mm * pulse[:, None]
        travel_mm += ~_ON_BED * sleeper.sway_mm * self._sway(alive_s)
        restless_mm = self.restless_mm(script_s)
        if restless_mm.any():
            travel_mm += restless_mm[:, None] * self._stir(t_s)
        # Whoever leaves walks off a metre and out of the beam, and the bedding stays.
        gone = away * ~_ON_BED
        ranges_m = self.distance_m(script_s)[:, None] + offset_m + gone - travel_mm / 1000
        amplitudes = amplitude * (1 - gone**2) * (ECHO_AT_M / np.maximum(ranges_m, 0.25)) ** 2
        bounce = _BOUNCE * amplitudes[:, :1] * np.minimum(amplitudes[:, :1], 1)
        return np.hstack([ranges_m, 2 * ranges_m[:, :1]]), np.hstack([amplitudes, bounce])

    def _posed(self, script_s: Floats) -> Floats:
        """[quantity, time, part], or one row for all times while the pose stands."""
        pose = self.pose(script_s)
        if pose.min() == pose.max():
            pose = pose[:1]
        before, after = self._poses[np.floor(pose).astype(int)], self._poses[np.ceil(pose).astype(int)]
        return np.asarray(before + (pose % 1)[:, None, None] * (after - before)).swapaxes(0, 1)
