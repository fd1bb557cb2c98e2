"""A person, as many small reflectors that follow a script."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.frames import Floats
from hw.simulator.signals import Track, Wander, sine

Posture = Literal["back", "side", "prone"]

ECHO_AT_M = 0.66
"""Echoes are counted in adults at this distance, where the real ones were measured."""

_POSTURES: dict[Posture, tuple[float, float]] = {"back": (1.0, 1.0), "side": (0.5, 0.7), "prone": (0.35, 0.9)}
"""How much of the chest's travel the radar sees, and how strong the echo is. Plausible guesses."""
_BOUNCE = 0.08
"""The chest's echo bounces off the radar and returns again, from twice the range: 5 to 13% in real files."""
_LIMBS, _BEDDING = 4, 3
_MODES = 3
"""A body sways and stirs as a whole in so many independent ways."""


@dataclass(frozen=True)
class Build:
    """How bodies differ in the echo. No measurement settles these, so random nights vary them."""

    torso_parts: int = 7
    speckle: float = 0.0
    """From 0, where one part of the chest rules the echo, to 1, where each part's share is chance."""
    limbs: float = 1.0
    bedding: float = 1.0
    """The echoes of these two, against their usual ones."""
    contrary: float = 0.0
    """The share of parts that move away as the chest comes nearer, in any posture but on the back."""
    inhale_share: float = 0.4
    """Of a breath's time."""
    belly_lag_s: float = 0.0
    ripple: float = 0.0
    """Catches and notches in a breath, as a share of its height."""
    harmonics: tuple[tuple[float, float], ...] = ((0.4, 0.1),)
    """Of the heartbeat, from the second on: size, and phase in turns."""
    uneven_beats: float = 0.0
    """By how much of a beat each one comes early or late, as in fibrillation."""
    quiver_mm: float = 0.0
    """RMS of the muscles' unrest while the body lives."""
    glide: float = 1.0
    """In a turn, reflectors travel this share of the way to their new places. For the rest they fade over."""
    stir_hz: tuple[float, float] = (0.25, 2.5)
    stir_together: float = 0.0
    """From 0, where each part stirs by itself, to 1, where all follow a few shared motions."""
    beam_deg: float = 40.0
    """The width of the antenna's beam, at half of an echo's amplitude."""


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
    build: Build = Build()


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


def beam_gain(off_deg: Floats, beam_deg: float) -> Floats:
    """The antenna's pattern, there and back, as a share of the amplitude on its axis."""
    return np.exp(np.maximum(-4 * math.log(2) * (((off_deg + 180) % 360 - 180) / beam_deg) ** 2, -20))


class Body:
    """The tracks that a scene writes, and the reflectors that follow from them."""

    def __init__(self, sleeper: Sleeper, rng: np.random.Generator, *, present: bool) -> None:
        self.sleeper, build = sleeper, sleeper.build
        self.breaths = Track(0.0)
        """Counts breaths; its fraction is how far the current one has come."""
        self.depth_mm = Track(sleeper.depth_mm)
        self.sharpness = Track(2.4)
        """At 2 a breath is a sine. Above, the chest rests for longer between breaths."""
        self.level_mm = Track(0.0)
        """Where the chest rests."""
        self.stopped_s = Track(0.0)
        """Time spent in arrest. Heartbeat and sway run on a clock that leaves it out."""
        self.quickened_bpm = Track(0.0)
        """The pulse above the sleeper's usual one, on that clock."""
        self.heart_mm = Track(sleeper.heart_mm)
        self.distance_m = Track(sleeper.distance_m)
        self.out_m = Track(0.0 if present else 1.0)
        self.bearing_deg = Track(0.0)
        """How far the body is beyond its place in the bed, and off the radar's axis. The bedding stays."""
        self.away = Track(0.0 if present else 1.0)
        """At 1 nothing of the body is in view, wherever it is."""
        self.restless_mm = Track(0.0)
        self.wakeful_mm = Track(0.0)
        """RMS of the swaying of someone who is awake, sits or stands."""
        self.clonus_mm, self.clonus_turns = Track(0.0), Track(0.0)
        """The rhythmic jerks of a fit."""
        self.pose = Track(0.0)
        """An index into the poses; between two while the body shifts."""
        self._torso = build.torso_parts
        parts = self._torso + _LIMBS + _BEDDING
        self._own = np.arange(parts) < self._torso + _LIMBS
        self._rng = rng
        # What a build adds has draws of its own, so that it leaves the rest of a scene as it is.
        self._extra = extra = rng.spawn(1)[0]
        self._poses = self._draw_pose(sleeper.posture)[None]
        self._sway = Wander(rng, 0.004, 0.08)
        self._heart_drift = Wander(rng, 0.01, 0.12)
        self._stir = Wander(rng, *build.stir_hz, parts)
        self._lag = rng.uniform(-0.25, 0.25, parts)
        self._mix = extra.standard_normal((_MODES, parts)) / math.sqrt(_MODES)
        self._uneven_sway, self._quiver = Wander(extra, 0.005, 0.1, _MODES), Wander(extra, 0.12, 1.6, _MODES)
        self._ripple, self._uneven_beats = Wander(extra, 0.2, 1.5), Wander(extra, 0.15, 0.55)
        self._belly, self._aside_deg = extra.random(parts), extra.uniform(-6, 6, parts)
        self._waking = (
            Wander(extra, 0.01, 0.25, _MODES),
            Wander(extra, 0.25, 3, _MODES),
            extra.uniform(0.02, 0.2),
        )

    def shift(self, start_s: float, seconds: float, posture: Posture) -> None:
        self._take(start_s, seconds, self._draw_pose(posture))

    def shift_limb(self, start_s: float, seconds: float) -> None:
        """One limb and one fold of the bedding come to lie elsewhere, and the torso stays."""
        pose = self._poses[-1].copy()
        parts = self._torso + np.array([self._rng.integers(_LIMBS), _LIMBS + self._rng.integers(_BEDDING)])
        pose[0, parts] += self._rng.uniform(-0.3, 0.3, 2) * self.sleeper.size_m
        self._take(start_s, seconds, pose)

    def _take(self, start_s: float, seconds: float, pose: Floats) -> None:
        self._poses = np.concatenate([self._poses, pose[None]])
        self.pose.move(start_s, seconds, len(self._poses) - 1, eased=self.sleeper.build.glide < 1)

    def _draw_pose(self, posture: Posture) -> Floats:
        """[offset in m, amplitude, share of the breath, share of the heartbeat] of each part."""
        uniform, sleeper, build, torso = self._rng.uniform, self.sleeper, self.sleeper.build, self._torso
        seen, strength = _POSTURES[posture]
        offsets = np.r_[0, uniform(-0.3, 0.7, torso - 1), uniform(-0.6, 1.6, _LIMBS + _BEDDING)]
        amplitudes = np.r_[0.8, uniform(0.15, 0.45, torso - 1), uniform(0.05, 0.25, _LIMBS + _BEDDING)]
        amplitudes[torso:] *= np.where(self._own, build.limbs, build.bedding)[torso:]
        # A blanket rides on the chest, and so has its own, shallower breath.
        bedding = uniform(0.1, 0.5, _BEDDING) * sleeper.blanket
        breath = np.r_[1, uniform(0.3, 1, torso - 1), uniform(0, 0.15, _LIMBS), bedding]
        heart = np.r_[1, uniform(0.2, 1, torso - 1), uniform(0, 0.3, _LIMBS), np.zeros(_BEDDING)]

        by_chance = self._extra.random((3, torso))
        speckled = self._extra.rayleigh(0.75 / math.sqrt(torso), torso)
        amplitudes[:torso] += build.speckle * (speckled - amplitudes[:torso])
        breath[:torso] *= 1 - build.speckle * np.where(by_chance[0] < 0.2, 0.9, 0.4 * by_chance[1])
        breath[:torso] *= np.where(by_chance[2] < build.contrary * (posture != "back"), -0.7, 1)
        amplitudes[self._own] *= strength * sleeper.echo * (0.7 if sleeper.blanket else 1.0)
        return np.array([offsets * sleeper.size_m, amplitudes, seen * breath, heart])

    def chest_mm(self, script_s: Floats, lead: float = 0.0) -> Floats:
        """0 with the lungs at rest. `lead` skews the breath, and leaves its start, top and end in place."""
        part, inhale = self.breaths(script_s) % 1, self.sleeper.build.inhale_share
        rise = np.minimum(part / inhale, (1 - part) / (1 - inhale))
        rise += lead * np.where(part < inhale, 1, -1) * rise * (1 - rise)
        return np.asarray(self.depth_mm(script_s) * np.sin(np.pi / 2 * rise) ** self.sharpness(script_s))

    def beats(self, t_s: Floats, script_s: Floats) -> Floats:
        """Counts heartbeats, as `breaths` counts breaths."""
        sleeper, stopped_s = self.sleeper, self.stopped_s(script_s)
        alive_s = t_s - stopped_s
        beats = alive_s * sleeper.heart_bpm / 60 + 0.15 * self._heart_drift(alive_s)[:, 0]
        beats += self.quickened_bpm.integral(script_s - stopped_s) / 60
        if sleeper.build.uneven_beats:
            beats += sleeper.build.uneven_beats * self._uneven_beats(alive_s)[:, 0]
        swing = sleeper.sinus_arrhythmia * sleeper.heart_bpm / sleeper.rate_bpm / (2 * np.pi)
        return beats + swing * sine(self.breaths(script_s))

    def reflectors(self, t_s: Floats, script_s: Floats) -> tuple[Floats, Floats]:
        away = self.away(script_s)[:, None]
        in_view = 1 - away**2 * self._own
        if (bearing_deg := self.bearing_deg(script_s)).any():
            beam_deg = self.sleeper.build.beam_deg
            gain = beam_gain(bearing_deg[:, None] * self._own + self._aside_deg, beam_deg)
            in_view *= gain / beam_gain(self._aside_deg, beam_deg)
        breath_mm, heart_mm = self._breath_mm(script_s) * (1 - away), self._heart_mm(t_s, script_s)
        place_m = self.distance_m(script_s)[:, None] + self.out_m(script_s)[:, None] * self._own
        place_m -= self._unrest_mm(t_s, script_s) / 1000
        ranges, amplitudes = [], []
        for offset_m, amplitude, breath, heart in self._posed(script_s):
            ranges_m = place_m + offset_m - (breath * breath_mm + heart * heart_mm) / 1000
            seen = amplitude * in_view * (ECHO_AT_M / np.maximum(ranges_m, 0.25)) ** 2
            ranges += [ranges_m, 2 * ranges_m[:, :1]]
            amplitudes += [seen, _BOUNCE * seen[:, :1] * np.minimum(seen[:, :1], 1)]
        return np.hstack(ranges), np.hstack(amplitudes)

    def _breath_mm(self, script_s: Floats) -> Floats:
        """[time, part] The belly leads or lags the ribs, so no two parts have quite the same waveform."""
        build, chest = self.sleeper.build, self.chest_mm(script_s)[:, None]
        breath_mm = chest + 2 * self._lag * (self.chest_mm(script_s, lead=1.0)[:, None] - chest)
        if build.belly_lag_s:
            breath_mm += self._belly * (self.chest_mm(script_s - build.belly_lag_s)[:, None] - chest)
        if build.ripple:
            breath_mm *= 1 + build.ripple * self._ripple(self.breaths(script_s) * 4)
        return np.asarray(breath_mm + self.level_mm(script_s)[:, None])

    def _heart_mm(self, t_s: Floats, script_s: Floats) -> Floats:
        beats, harmonics = self.beats(t_s, script_s), self.sleeper.build.harmonics
        wave = sine(beats) + sum(size * sine(n * beats + at) for n, (size, at) in enumerate(harmonics, 2))
        span = 2 + 0.875 * sum(size for size, _ in harmonics)
        return np.asarray(self.heart_mm(script_s) * wave / span)[:, None]

    def _unrest_mm(self, t_s: Floats, script_s: Floats) -> Floats:
        """[time, part] Sway, and all movement."""
        sleeper, build, alive_s = self.sleeper, self.sleeper.build, t_s - self.stopped_s(script_s)
        sway_mm = sleeper.sway_mm * (1 - 0.7 * build.speckle) * self._sway(alive_s)
        if build.speckle or build.quiver_mm:
            uneven_mm = sleeper.sway_mm * build.speckle * self._uneven_sway(alive_s)
            sway_mm = sway_mm + (uneven_mm + build.quiver_mm * self._quiver(alive_s)) @ self._mix
        if (wakeful_mm := self.wakeful_mm(script_s)).any():
            slow, quick, share = self._waking
            sway_mm = sway_mm + wakeful_mm[:, None] * ((slow(t_s) + share * quick(t_s)) @ self._mix)
        unrest_mm = self._own * sway_mm
        if (restless_mm := self.restless_mm(script_s)).any():
            stir, together = self._stir(t_s), build.stir_together
            stir = math.sqrt(1 - together) * stir + math.sqrt(together) * stir[:, :_MODES] @ self._mix
            unrest_mm += restless_mm[:, None] * stir
        if (clonus_mm := self.clonus_mm(script_s)).any():
            unrest_mm += np.outer(clonus_mm * sine(self.clonus_turns(script_s) / 2) ** 4, 0.5 + self._mix[0])
        return np.asarray(unrest_mm)

    def _posed(self, script_s: Floats) -> list[Floats]:
        """Each [quantity, time, part]: the pose, or the two that a turn fades between."""
        pose, glide = self.pose(script_s), self.sleeper.build.glide
        if pose.min() == pose.max():
            pose = pose[:1]
        before, after = (self._poses[each(pose).astype(int)].swapaxes(0, 1) for each in (np.floor, np.ceil))
        done, change = (pose % 1)[:, None], after - before
        if glide == 1 or not done.any():
            return [before + done * change]
        old, new = before + glide * done * change, after - glide * (1 - done) * change
        old[1], new[1] = before[1] * (1 - done), after[1] * done
        return [old, new]
