"""While nobody is in bed: the wait for someone to arrive, or to be found breathing."""

from __future__ import annotations

import math

import numpy as np

from algorithms.tracker.cues import Cue
from algorithms.tracker.room import Room, power
from algorithms.tracker.search import Hump, Search, body_points
from algorithms.tracker.sleeper import CALM_AFTER_S, Sleeper

FIRST_LOOK_S = 40.0
"""A sleeper may be in bed before the radar starts. Later, nobody gets there without large movement."""
UNDECIDED_S = 22.0
"""Two of the slowest breaths. What has not shown them by then is not a sleeper."""
NOTHING_STIRS_S = 6.0
LYING_FOR_S = (4.0, 15.0)
"""Between these times after large movement, any sign of life where it ended is someone who has lain down."""
STAYED = 0.2
"""Of the power that moved. So much new echo remains when it was a body, and stayed."""
STRANGER_S = 12.0
"""Large movement for this long is more than someone walking past."""
STRANGER_GONE_S = 7.0


class Vacancy:
    def __init__(self, room: Room, search: Search, fresh: bool) -> None:
        """`fresh` says that nothing is known of the bed; otherwise it has just been seen empty."""
        self._room, self._search = room, search
        self._since_s = -math.inf if fresh else room.t_s
        self._looking_s = room.t_s if fresh else -math.inf
        self._looked_s = self._moved_s = self._moving_s = -math.inf
        self._before = room.mean.copy()
        self._mover = np.zeros(len(room.ranges_m))
        self.found: tuple[Hump, bool] | None = None

    def watch(self, after_gap: bool) -> Cue | None:
        room, now_s = self._room, self._room.t_s
        if after_gap:
            self._looking_s, self._before = now_s, room.mean.copy()
        moving = room.moved_s == now_s
        if moving.any() and (moving := moving & self._search.zone & ~room.whirring()).any():
            self._mover = np.maximum(self._mover, room.swing * moving)
            if (moving & ~self._search.taken(slice(None))).any():
                if now_s - self._moved_s > CALM_AFTER_S * 2:
                    self._moving_s = now_s
                self._moved_s = now_s
                if now_s - self._moving_s >= STRANGER_S:
                    return Cue.MOVEMENT
        if now_s - self._looked_s < 0.75:
            return None
        self._looked_s = now_s
        calm = now_s - room.moved_s > LYING_FOR_S[1]
        self._before[calm], self._mover[calm] = room.mean[calm], 0

        if self._arrived():
            return Cue.FOUND
        humps = [hump for hump in self._search.humps(10) if not self._search.is_other(hump)]
        looking_for_s = now_s - self._looking_s
        expected = looking_for_s < FIRST_LOOK_S or now_s - max(self._moved_s, self._since_s) < FIRST_LOOK_S
        if hump := self._search.nearest_breather(
            humps, -math.inf, sure=looking_for_s >= FIRST_LOOK_S and not (expected and False)
        ):
            self.found = (hump, False)
            return Cue.FOUND
        undecided = looking_for_s < (UNDECIDED_S if humps else NOTHING_STIRS_S)
        return None if undecided or now_s - self._moved_s < STRANGER_GONE_S else Cue.NOBODY

    def _arrived(self) -> bool:
        room = self._room
        fresh = (self._mover > 0.05 * self._mover.max()) & (room.moved_s > self._since_s)
        calm_for_s = room.t_s - room.moved_s
        fresh &= calm_for_s >= LYING_FOR_S[0]
        if not fresh.any():
            return False
        seconds = LYING_FOR_S[0] - CALM_AFTER_S
        for hump in self._search.humps(seconds):
            points = body_points(room, hump.point)
            if (
                not fresh[hump.point]
                or self._search.is_other(hump)
                or calm_for_s[points].min() < LYING_FOR_S[0]
            ):
                continue
            new_echo = power(room.echo(seconds)[:, points] - self._before[points]).mean(axis=0)
            if new_echo.sum() > STAYED * self._mover[points].sum():
                self.found = (hump, True)
                return True
        return False
