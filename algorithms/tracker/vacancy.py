"""While nobody is in bed: the wait for someone to lie down, or to be found breathing."""

from __future__ import annotations

import math

import numpy as np

from algorithms.tracker.cues import Cue
from algorithms.tracker.movement import CALM_AFTER_S
from algorithms.tracker.recognition import FLIMSY_SNR, Proof
from algorithms.tracker.room import Room, power
from algorithms.tracker.search import SHORT_PROOF_S, Hump, Search, body_points
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.sleeper import FIRST_SIGN_S, GONE_AFTER_S, Sleeper, life_window_s
from algorithms.tracker.steps import STEP_S, Step

EXPECTED_S = 40.0
"""For so long after the radar starts, or after large movement, someone may well be in bed. Otherwise
nobody can have got there."""
UNDECIDED_S = 18.0
"""What stirs when the radar starts has shown a breath and a half by then, if it is a sleeper."""
NOTHING_STIRS_S = 7.0
PROBATION_S = 30.0
"""A long gust can pass for breathing once. Someone who was neither there at the start nor seen to lie
down must show it again after this."""
LYING_DOWN_S = 2.5
"""Nobody lies down faster."""
WAY_TO_BED_M = 0.45
STAYED = 0.2
"""Of the power that moved. So much new echo remains where it was a body, and stayed."""
GRAZED = 0.05
"""Of the power that moved. A range that saw less was only grazed."""
STRANGER_S = 12.0
"""Large movement for this long is more than someone walking past."""


class Vacancy:
    def __init__(self, room: Room, search: Search, settings: TrackerSettings, *, seen_empty: bool) -> None:
        self._room, self._search, self.settings = room, search, settings
        self._started_s = -math.inf if seen_empty else room.t_s
        self._looked_s = self._moved_s = self._moving_since_s = -math.inf
        self._movement_s = 0.0
        self._echo_before = room.mean.copy()
        self._moving_power = np.zeros(len(room.ranges_m))
        self.found: Sleeper | None = None

    def watch(self, step: Step) -> Cue | None:
        room, now_s = self._room, self._room.t_s
        if step.after_gap:
            self._started_s, self._echo_before = now_s, room.mean.copy()
        if (
            room.last_moved_s == now_s
            and self._note_movement()
            and now_s - self._moving_since_s >= STRANGER_S
        ):
            return Cue.MOVEMENT
        started_for_s, calm_for_s = now_s - self._started_s, now_s - self._moved_s
        expected = min(started_for_s, calm_for_s) < EXPECTED_S
        if now_s - self._looked_s < (0.75 if expected else 3.75):
            return None
        self._looked_s = now_s

        humps = [hump for hump in self._search.humps(SHORT_PROOF_S) if not self._search.is_other(hump)]
        if hump := self._arrival():
            self._adopt(hump).arrive()
        elif hump := self._search.nearest_breather(humps, expected):
            self._adopt(hump).proof_due_s = None if started_for_s < EXPECTED_S else now_s + PROBATION_S
        elif UNDECIDED_S - 1 <= started_for_s < EXPECTED_S and (
            hump := self._search.nearest_breather(humps, expected, Proof.LIKELY)
        ):
            self._adopt(hump).proof_due_s = now_s
        if self.found:
            return Cue.FOUND
        undecided = (
            started_for_s < (UNDECIDED_S if humps else NOTHING_STIRS_S) or calm_for_s < NOTHING_STIRS_S
        )
        return None if undecided else Cue.NOBODY

    def _adopt(self, hump: Hump) -> Sleeper:
        self.found = Sleeper(self._room, self._search, self.settings, hump.point)
        return self.found

    def _note_movement(self) -> bool:
        room, now_s = self._room, self._room.t_s
        moving = (room.moved_s == now_s) & self._search.zone & ~room.whirring() & ~self._search.taken()
        if not moving.any():
            return False
        np.maximum(self._moving_power, room.swing * moving, out=self._moving_power)
        if now_s - self._moved_s > FIRST_SIGN_S:
            self._moving_since_s = now_s
        self._moved_s = now_s
        self._movement_s += STEP_S
        return True

    def _arrival(self) -> Hump | None:
        """Large movement ended somewhere, and left a new echo that lives. It need not breathe."""
        room = self._room
        calm_for_s = room.t_s - room.moved_s
        settled = calm_for_s > GONE_AFTER_S
        self._echo_before[settled], self._moving_power[settled] = room.mean[settled], 0
        if room.t_s - self._moved_s > GONE_AFTER_S:
            self._movement_s = 0.0
        ended = (self._moving_power > GRAZED * self._moving_power.max()) & (calm_for_s >= FIRST_SIGN_S)
        if self._movement_s < LYING_DOWN_S or not ended.any():
            return None
        # A curtain can flap as fast, but it echoes weakly and gets nowhere.
        solid = (self._moving_power > FLIMSY_SNR * room.noise).any()
        if not solid and np.ptp(room.ranges_m[self._moving_power > 0]) < WAY_TO_BED_M:
            return None
        seconds = life_window_s(float(calm_for_s[ended].min()) - CALM_AFTER_S)
        for hump in self._search.humps(seconds):
            points = body_points(room, hump.point)
            if ended[hump.point] and calm_for_s[points].min() > seconds and not self._search.is_other(hump):
                new_echo = power(room.echo(seconds)[:, points] - self._echo_before[points]).mean(axis=0)
                if new_echo.sum() > STAYED * self._moving_power[points].sum():
                    return hump
        return None
