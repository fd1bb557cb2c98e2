"""Where in the room something lives, and whether it is a sleeper."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from algorithms.tracker.chest import fit_lens
from algorithms.tracker.rhythm import WINDOW_S, RateEstimator
from algorithms.tracker.room import Mask, Room, power
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import Echo
from algorithms.tracker.stillness import pulse_cutoff_hz, without_pulse
from algorithms.tracker.strokes import Strokes, count_strokes

BODY_REACH_M = 0.13
"""A lying body's echo spreads about this far to either side of its peak."""
APART_M = 0.22
"""Two peaks of motion nearer to each other than this are one body."""
ALIVE = 2.5
"""Times the noise. An empty bed stays below 1.5; the sway of a covered body at 2 m is above 5."""
ECHO_OF_ANOTHER = 0.1
"""A peak this much weaker than the strongest may be its reflection by way of a wall."""
RETURNS = 0.45
"""A chest comes to rest where it rested a breath ago, to within this share of the echo's spread."""
DEEPEST_MM = 20.0
TORSO_SNR = 900.0
"""No curtain or plant at a bed's distance echoes this strongly."""
OTHERS_FADE_S = 120.0
OTHERS_KEPT_S = 600.0
"""After the sleeper has left, whoever else was breathing is not taken for them for this long."""


@dataclass(frozen=True)
class Hump:
    """A peak, over range, of slow motion."""

    point: int
    range_m: float
    power: float


def body_points(room: Room, point: int) -> slice:
    return room.around(point, max(BODY_REACH_M, 0.9 * room.resolution_m))


class Search:
    def __init__(self, room: Room, settings: TrackerSettings) -> None:
        self._room = room
        self._neighbours = np.abs(room.ranges_m - room.ranges_m[:, None]) < max(0.1, 0.6 * room.resolution_m)
        np.fill_diagonal(self._neighbours[1:], True)
        np.fill_diagonal(self._neighbours[:, 1:], True)
        self._smoothing = self._neighbours + np.eye(len(room.ranges_m))
        self._smoothing /= self._smoothing.sum(axis=1, keepdims=True)
        self._others = np.zeros(len(room.ranges_m))
        self._others_s = -math.inf
        self.retune(settings)

    def retune(self, settings: TrackerSettings) -> None:
        self._settings = settings
        ranges_m = self._room.ranges_m
        self.zone: Mask = (ranges_m >= (settings.zone_min_m or 0)) & (
            ranges_m <= (settings.zone_max_m or math.inf)
        )

    def humps(self, seconds: float) -> list[Hump]:
        """All that lives in the zone, nearest first."""
        motion, noise = self._room.stirring(seconds)
        alive = self._smoothing @ (motion / noise) > ALIVE / math.sqrt(self._settings.presence_sensitivity)
        if not alive.any():
            return []
        level = self._smoothing @ np.maximum(motion - noise, 0) * alive
        peaks = alive & self.zone & (level >= (self._neighbours * level).max(axis=1))
        return [
            Hump(p, float(self._room.ranges_m[p]), float(level[p])) for p in np.flatnonzero(peaks).tolist()
        ]

    def note_others(self, humps: list[Hump], sleeper_m: float) -> None:
        """Remember what moves beside the sleeper, so that it can never take their place."""
        self._others *= math.exp((self._others_s - self._room.t_s) / OTHERS_FADE_S)
        self._others_s = self._room.t_s
        for hump in humps:
            if abs(hump.range_m - sleeper_m) > APART_M:
                np.maximum(self._others, hump.power * self._neighbours[hump.point], out=self._others)

    def forget_others(self, points: slice = slice(None)) -> None:
        self._others[points] = 0

    def is_other(self, hump: Hump) -> bool:
        remembered = self._room.t_s - self._others_s < OTHERS_KEPT_S
        return remembered and hump.power < 4 * self._others[hump.point]

    def taken(self, points: slice) -> Mask:
        """[point] Where the latest motion is no more than something else has been making all along."""
        return self._room.swing[points] < 10 * self._others[points]

    def nearest_breather(self, humps: list[Hump], since_s: float, sure: bool) -> Hump | None:
        """`sure` asks for half a minute of proof, where nothing else suggests that a person is there."""
        room = self._room
        strongest = max((hump.power for hump in humps), default=0)
        whirring = room.whirring() if humps else None
        for hump in humps:
            points = body_points(room, hump.point)
            seconds = min(WINDOW_S, room.t_s - max(since_s, room.since_s, room.moved_s[hump.point]))
            machine = whirring is not None and bool(whirring[hump.point])
            if hump.power < ECHO_OF_ANOTHER * strongest or seconds < (WINDOW_S if sure or machine else 7):
                continue
            if self._breathes(points, seconds, sure or machine, 9 if machine else 3):
                return hump
        return None

    def _breathes(self, points: slice, seconds: float, sure: bool, slowest_bpm: float) -> bool:
        room, settings = self._room, self._settings
        lens = fit_lens(room, points, seconds)
        trace_mm = lens.trace_mm(room, seconds)
        cutoff_hz = pulse_cutoff_hz(settings.infant, 0)
        least_mm = max(0.1, 6 * lens.noise_mm) / settings.presence_sensitivity
        echo = room.echo(seconds)[:, points]
        spread = float(power(echo - echo.mean(axis=0)).sum(axis=1).mean())

        rhythm = RateEstimator(settings.infant).estimate(trace_mm, cutoff_hz)
        if rhythm and least_mm < rhythm.depth_mm < DEEPEST_MM and rhythm.bpm > slowest_bpm:
            breaths = rhythm.bpm * seconds / 60
            if rhythm.clean and rhythm.clean.unevenness < 0.15:
                if _rest_scatter(echo, rhythm.clean) < RETURNS**2 * spread * settings.presence_sensitivity:
                    return True
            elif rhythm.confidence > 0.7 and breaths >= 6:
                return True
        # Someone awake sways too much to repeat themselves, but gives a strong echo that never rests.
        if seconds < 10 or spread * settings.presence_sensitivity < TORSO_SNR * room.noise[points].mean():
            return False
        smooth, _ = without_pulse(trace_mm, cutoff_hz)
        return all(count_strokes(part, 0.3) >= 2 for part in np.array_split(smooth, 3 if sure else 1))


def _rest_scatter(echo: Echo, strokes: Strokes) -> float:
    """How far the echo is from where it was a breath before, at the more repeatable end of the breaths."""
    at_turns = echo[np.minimum(2 * np.array(strokes.turns), len(echo) - 1)]
    apart = power(at_turns[2:] - at_turns[:-2]).sum(axis=1)
    return float(min(apart[::2].mean(), apart[1::2].mean()))
