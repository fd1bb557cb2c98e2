"""Where in the room something lives, and whether it is a sleeper."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from algorithms.tracker.recognition import Proof, breathing_proof, same_chest
from algorithms.tracker.room import IMAGE, Mask, Room
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import GRID_HZ

BODY_REACH_M = 0.13
"""A lying body's echo spreads about this far to either side of its peak."""
APART_M = 0.22
"""Two peaks of motion nearer to each other than this are one body."""
TURN_REACH_M = 0.35
"""How far a turn can carry the body's echo."""
BED_REACH_M = 0.6
"""From one side of a bed to the other."""
ALIVE = 2.5
"""Times the noise. An empty bed stays below 2, and the faintest covered body is above 3 within 8 s."""
LINE_LUCK = 2.4
"""The highest of a few dozen lines of pure noise is about so many times their mean."""
SWAY_SHOWS_S = 6.0
"""The least time that has a spectrum worth looking at."""
LIMB = 0.15
"""Of the strongest peak. A weaker one in front of it is a limb: a nearer body would echo more."""
SHORT_PROOF_S, LONG_PROOF_S = 10.0, 28.0
"""Two breaths at 12 a minute; and longer than a gust."""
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

    def humps(self, seconds: float, *, anywhere: bool = False) -> list[Hump]:
        """All that lives in the zone, or `anywhere`, nearest first."""
        room = self._room
        # Quarter seconds keep breath, heartbeat and sway, and drop most of the noise.
        motion, noise = room.stirring(seconds, GRID_HZ // 4)
        stirring = self._smoothing @ (motion / noise)
        if min(seconds, room.t_s - room.since_s) >= SWAY_SHOWS_S:
            stirring = np.maximum(stirring, (room.lines(seconds) @ self._smoothing.T).max(axis=0) / LINE_LUCK)
        alive = stirring > ALIVE / math.sqrt(self._settings.presence_sensitivity)
        if not alive.any():
            return []
        level = np.maximum(self._smoothing @ (motion - noise), 0.1 * noise) * alive
        peaks = alive & (self.zone | anywhere) & (level >= (self._neighbours * level).max(axis=1))
        return [
            Hump(p, float(self._room.ranges_m[p]), float(level[p])) for p in np.flatnonzero(peaks).tolist()
        ]

    def note_others(self, humps: list[Hump], sleeper: slice, sleeper_m: float, seconds: float) -> None:
        """Remember what moves beside the sleeper, so that it can never take their place."""
        room = self._room
        self._others *= math.exp((self._others_s - room.t_s) / OTHERS_FADE_S)
        self._others_s = room.t_s
        for hump in humps:
            apart_m = abs(hump.range_m - sleeper_m)
            if apart_m <= APART_M:
                continue
            # Their own far side, or its image, must not count: they would be lost on turning to lie there.
            if apart_m > BED_REACH_M or not same_chest(room, sleeper, body_points(room, hump.point), seconds):
                np.maximum(self._others, hump.power * self._neighbours[hump.point], out=self._others)

    def forget_others(self, points: slice) -> None:
        self._others[points] = 0

    def is_other(self, hump: Hump) -> bool:
        return self._remembers_others and hump.power < 4 * self._others[hump.point]

    def taken(self) -> Mask:
        """[point] Where the latest motion is no more than something else has been making all along."""
        return self._room.swing < 10 * self._others * self._remembers_others

    @property
    def _remembers_others(self) -> bool:
        return self._room.t_s - self._others_s < OTHERS_KEPT_S

    def nearest_breather(
        self, humps: list[Hump], expected: bool, least: Proof = Proof.SURE, nearer_than_m: float = math.inf
    ) -> Hump | None:
        """Unless a person is `expected`, it takes half a minute of breathing to show that one is there."""
        strongest = max(humps, key=lambda hump: hump.power, default=None)
        for hump in humps:
            if not strongest or hump.range_m >= nearer_than_m:
                break
            nearer = hump.range_m < strongest.range_m
            least_power = LIMB if nearer else IMAGE * (not self._room.whirring()[strongest.point])
            if hump.power < least_power * strongest.power or self.proof(hump.point, expected) < least:
                continue
            room = self._room
            one, other = body_points(room, hump.point), body_points(room, strongest.point)
            if hump is strongest or not same_chest(room, one, other, SHORT_PROOF_S):
                return hump
        return None

    def proof(self, point: int, expected: bool) -> Proof:
        room = self._room
        calm_for_s = min(LONG_PROOF_S, room.t_s - max(room.since_s, room.moved_s[point]))
        if calm_for_s < (SHORT_PROOF_S if expected else LONG_PROOF_S):
            return Proof.NONE
        return breathing_proof(room, body_points(room, point), calm_for_s, self._settings)
