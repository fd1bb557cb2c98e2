"""While someone is in bed: whose movement it is, and where they are once it has ended."""

from __future__ import annotations

import math

import numpy as np

from algorithms.tracker.breathing import Breathing
from algorithms.tracker.cues import Cue
from algorithms.tracker.room import LARGE_MOVEMENT_MM_S, Room, power
from algorithms.tracker.search import Hump, Search, body_points
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import GRID_HZ, Echo, Step

FIDGET_MM_S = 12.0
"""Faster than any but panting breaths, for which the limit rises."""
CALM_AFTER_S = 1.0
"""A movement tails off below what can be told from a breath."""
TURN_REACH_M = 0.35
"""How far a turn can carry the body's echo."""
PASSING_S = 3.0
"""Someone who walks through the sleeper's range has done so by then."""
FIRST_SIGN_S = 3.5
GONE_AFTER_S = 8.0
"""A body's sway shows within this time, and the earliest apnea alarm is at 10 s."""
SETTLED_AFTER_S = 15.0
"""Bedding has stopped sinking by then. Whatever still stirs is a body, and only new movement can remove it."""
UNTOUCHED, UNTURNED = 0.02, 0.3
"""Of the body's power: how much its echo may change if nothing moved at all, and if it only swayed."""


class Sleeper:
    def __init__(
        self, room: Room, search: Search, settings: TrackerSettings, point: int, calm_s: float
    ) -> None:
        self._room, self._search = room, search
        self.breathing = Breathing(room, settings, calm_s)
        self._place(point)
        self._power = 0.0
        self._resting: Echo | None = None
        """The echo at the body's points before the latest disturbance."""
        self._stir_s = self._stirred_s = self.moved_s = self._located_s = -math.inf
        """When the latest disturbance began and ended, and when the sleeper's own movement ended."""
        self._passer_by = self._in_doubt = self._unseen = False

    def _place(self, point: int) -> None:
        self.point, self.points = point, body_points(self._room, point)
        self._core = self._room.around(point, 0.07)
        self._reach = self._room.around(point, TURN_REACH_M)

    @property
    def distance_m(self) -> float:
        lens = self.breathing.lens
        return lens.distance_m if lens else float(self._room.ranges_m[self.point])

    def arrive(self) -> None:
        """They have just lain down: the same doubt as after a turn."""
        self.moved_s = self.breathing.calm_s = self.breathing.active_s = float(
            self._room.moved_s[self.points].max()
        )
        self._in_doubt = True

    def shows_life(self, seconds: float) -> bool:
        at_m = self._room.ranges_m[self.point]
        return any(abs(hump.range_m - at_m) < TURN_REACH_M / 2 for hump in self._search.humps(seconds))

    def watch(self, step: Step) -> Cue | None:
        room, breathing = self._room, self.breathing
        if step.after_gap:
            self._after_gap()
        if self._stirs():
            return self._disturbed()
        if self._passer_by:
            if room.t_s - self._stirred_s <= CALM_AFTER_S:
                breathing.interrupt()
                return None
            self._passer_by = False
            if self._change() > UNTURNED:
                return self._moved()
        if room.t_s - self.moved_s <= CALM_AFTER_S:
            breathing.interrupt()
            return None
        if self._in_doubt and (cue := self._locate()):
            return cue
        if breathing.lens is None:
            if room.t_s - breathing.calm_s < FIRST_SIGN_S:
                return Cue.UNDECIDED
            breathing.fit(self.points, room.t_s - breathing.calm_s)

        if breathing.follow(len(step.echo)):
            self._unseen = False
            return Cue.BREATH
        if not breathing.paused:
            return Cue.UNDECIDED if self.moved_s >= breathing.active_s - 1e-6 else None
        if self._unseen:
            self._unseen = not self.shows_life(GONE_AFTER_S) and self._change() > UNTOUCHED
        return Cue.UNDECIDED if breathing.too_noisy or self._unseen else Cue.STILLNESS

    def _after_gap(self) -> None:
        """Anything may have happened unseen, so the pause is counted anew, and only over a visible body."""
        breathing = self.breathing
        self._unseen = breathing.lens is not None or self._in_doubt
        self._passer_by = self._in_doubt = False
        breathing.active_s = self._room.t_s
        breathing.moved(self._room.t_s)

    def remember_echo(self) -> None:
        """Call before a gap wipes the room's history."""
        if self.breathing.lens:
            self._power = self.breathing.lens.strength**2
            self._resting = self._room.echo(8)[:, self.points].copy()

    def _stirs(self) -> bool:
        room, lens = self._room, self.breathing.lens
        if room.t_s - self.moved_s <= CALM_AFTER_S:  # A turn may carry on beyond the body's old place.
            moving = room.moved_s[self._reach] == room.t_s
            if (moving & ~self._search.taken(self._reach)).any():
                return True
        blur = float(room.blur[self._core].sum())
        if not blur:
            return False
        speed_mm_s = min(max(FIDGET_MM_S, 3 * self.breathing.peak_speed_mm_s), LARGE_MOVEMENT_MM_S)
        if not self.breathing.usual_bpm:
            speed_mm_s = LARGE_MOVEMENT_MM_S
        # The floor keeps out the faint skirt of someone else's movement, which is all that moves in a pause.
        floor = 0.15 * (lens.strength**2 if lens else self._power)
        return blur > room.blur_at(speed_mm_s) * max(float(room.swing[self._core].sum()), floor)

    def _disturbed(self) -> Cue | None:
        room, now_s = self._room, self._room.t_s
        if now_s - self._stirred_s > CALM_AFTER_S:
            self._stir_s = now_s - 0.5
            if self.breathing.lens and not self._in_doubt:
                self._power = self.breathing.lens.strength**2
                self._resting = room.echo(8)[: -GRID_HZ or None, self.points].copy()
                # Movement that was elsewhere first is somebody else's.
                self._passer_by = bool(self._elsewhere_s > now_s - 2.25)
        self._stirred_s = now_s
        if self._passer_by and now_s - self._stir_s <= PASSING_S:
            self.breathing.interrupt()
            return None
        self._passer_by = False
        return self._moved()

    _elsewhere_s = -math.inf

    def note_elsewhere(self) -> None:
        room = self._room
        moving = room.moved_s == room.t_s
        if moving.any():
            moving[self.points] = False
            if moving.any():
                self._elsewhere_s = room.t_s

    def _moved(self) -> Cue:
        self.breathing.moved(self._stir_s)
        self.moved_s, self._in_doubt, self._unseen = self._room.t_s, True, False
        return Cue.MOVEMENT

    def _change(self) -> float:
        """How far the echo is from the nearest that it was before the disturbance, as a share of the body's."""
        if self._resting is None or not len(self._resting):
            return math.inf
        now = self._room.echo(0.5)[:, self.points].mean(axis=0)
        apart = power(self._resting - now).sum(axis=1).min() - self._room.noise[self.points].sum()
        return float(apart / self._power)

    def _locate(self) -> Cue | None:
        """After movement: a turn or an exit? Heartbeat and sway tell. None once a body has been found."""
        room, breathing = self._room, self.breathing
        since_s = room.t_s - self.moved_s
        if since_s < FIRST_SIGN_S:
            return Cue.UNDECIDED
        if breathing.lens and room.t_s - self._located_s < 1.75:
            return None
        self._located_s = room.t_s
        hump = self._body(min(since_s, GONE_AFTER_S) - CALM_AFTER_S)
        if hump is None and self._change() > UNTOUCHED:
            if since_s >= GONE_AFTER_S:
                return Cue.NOBODY
            return None if breathing.lens else Cue.UNDECIDED
        if hump and hump.point != self.point:
            self._place(hump.point)
            self._resting = None
        # The movement spun the body's echo all around the static one: the best view of the centre there is.
        if since_s < GONE_AFTER_S or breathing.lens is None or breathing.lens.points != self.points:
            breathing.fit(self.points, since_s + 1.5)
        self._in_doubt = since_s < SETTLED_AFTER_S
        return None

    def _body(self, seconds: float) -> Hump | None:
        room = self._room
        at_m = room.ranges_m[self.point]
        humps = [
            hump
            for hump in self._search.humps(seconds)
            if abs(hump.range_m - at_m) <= TURN_REACH_M
            and room.moved_s[hump.point] < room.t_s - seconds
            and not self._search.is_other(hump)
        ]
        return max(humps, key=lambda hump: hump.power, default=None)
