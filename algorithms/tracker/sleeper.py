"""While someone is in bed: the cue of each step, and where they are after they have moved."""

from __future__ import annotations

import math
from enum import Enum, auto

from algorithms.tracker import after_gap
from algorithms.tracker.breathing import FIT_OVER_S, Breathing
from algorithms.tracker.cues import Cue
from algorithms.tracker.movement import CALM_AFTER_S, Movement, Mover
from algorithms.tracker.recognition import Proof
from algorithms.tracker.room import Room
from algorithms.tracker.search import (
    APART_M,
    BED_REACH_M,
    SWAY_SHOWS_S,
    TURN_REACH_M,
    Hump,
    Search,
    body_points,
)
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import Step

FIRST_SIGN_S = 3.5
"""After movement or a gap, the least that shows anything."""
GONE_AFTER_S = 18.0
"""After movement. By then bedding has stopped sinking, and even a faint body's sway has shown."""
LIFE_OVER_S = 14.0
"""A dozen heartbeats, and enough of one sway."""
MOVEMENT_TAIL_S = 1.5
"""So much of a movement's end goes into the first fit: the body is in its new place by then."""
LOOK_EVERY_S = 1.75


def life_window_s(calm_for_s: float) -> float:
    """How far back to look for life after movement: not so far as to see its faint tail."""
    return min(max(0.6 * calm_for_s, FIRST_SIGN_S - CALM_AFTER_S), LIFE_OVER_S)


class Doubt(Enum):
    """What has yet to be settled about the sleeper."""

    NONE = auto()
    TURNED_OR_LEFT = auto()
    """After movement."""
    BREATH_UNPROVEN = auto()
    """After a gap, what moves there has yet to show that it is breathing. Until then it ends no alarm."""


class Sleeper:
    def __init__(self, room: Room, search: Search, settings: TrackerSettings, point: int) -> None:
        self._room, self._search = room, search
        self.point, self.points = point, body_points(room, point)
        self._lay_m = float(room.ranges_m[point])
        """Where they last lay for certain."""
        self.movement = Movement(room, search, point)
        calm_s = max(room.t_s - FIT_OVER_S[1], room.since_s, float(room.moved_s[point]))
        self.breathing = Breathing(room, settings, calm_s)
        self.proof_due_s: float | None = None
        """A likely sleeper is watched over, but given no rate until they breathe in order after this time."""
        self._looked_s = -math.inf
        self._doubt = Doubt.NONE
        self._may_have_left = False
        """After a gap, neither life nor the old echo has been seen: they may have left meanwhile."""

    @property
    def distance_m(self) -> float:
        lens = self.breathing.lens
        return lens.distance_m if lens else float(self._room.ranges_m[self.point])

    @property
    def proven(self) -> bool:
        return self.proof_due_s is None

    @property
    def placed(self) -> bool:
        """It is known where they lie, so that what moves elsewhere is something else."""
        return self._doubt is Doubt.NONE

    def arrive(self) -> None:
        """They have just lain down, which leaves the same doubt as a turn."""
        ended_s = float(self._room.moved_s[self.points].max())
        self.movement.ended_s = self.breathing.active_s = ended_s
        self.breathing.interrupt(ended_s + CALM_AFTER_S)
        self._doubt = Doubt.TURNED_OR_LEFT

    def before_gap(self, next_s: float) -> None:
        """Call while the room still has its history. Anything may happen unseen, so count a pause anew."""
        breathing = self.breathing
        if breathing.lens:
            self.movement.remember(breathing.lens.strength**2)
        self._may_have_left |= breathing.lens is not None or self._doubt is Doubt.TURNED_OR_LEFT
        self._doubt = Doubt.BREATH_UNPROVEN
        breathing.start_over(next_s)

    def shows_life(self, seconds: float = LIFE_OVER_S) -> bool:
        at_m = self._room.ranges_m[self.point]
        return any(abs(hump.range_m - at_m) <= APART_M for hump in self._humps(seconds))

    def _humps(self, seconds: float) -> list[Hump]:
        """A new zone that leaves the sleeper out must not hide their life until they have been let go."""
        return self._search.humps(seconds, anywhere=not self._search.zone[self.point])

    def watch(self, step: Step) -> Cue | None:
        room, breathing = self._room, self.breathing
        settled = breathing.lens is not None and self._doubt is not Doubt.TURNED_OR_LEFT
        mover = self.movement.mover(breathing.lens.strength**2 if breathing.lens and settled else None)
        if mover is Mover.SLEEPER:
            breathing.moved(self.movement.began_s)
            self._doubt, self._may_have_left = Doubt.TURNED_OR_LEFT, False
            return Cue.MOVEMENT
        if mover:
            breathing.blinded()
            return None
        if self.placed:
            self._lay_m = float(room.ranges_m[self.point])
        if room.t_s - self._looked_s >= LOOK_EVERY_S and (cue := self._look()):
            return cue
        if self._doubt is Doubt.TURNED_OR_LEFT and breathing.lens is None:
            return Cue.UNDECIDED

        if breathing.follow(len(step.echo)):
            self._may_have_left = False
            return Cue.BREATH
        if breathing.paused:
            return Cue.STILLNESS if self._stillness_tells() else Cue.UNDECIDED
        no_breath_yet = breathing.lens is None or self.movement.ended_s >= breathing.active_s
        return Cue.UNDECIDED if no_breath_yet else None

    def _stillness_tells(self) -> bool:
        lens = self.breathing.lens
        too_noisy = lens is not None and self.breathing.yardstick.too_noisy(lens)
        if too_noisy or self._may_have_left:
            return False
        return self._doubt is not Doubt.BREATH_UNPROVEN or not after_gap.may_yet_breathe(
            self._room, self.points
        )

    def _look(self) -> Cue | None:
        """Whatever is in doubt about the sleeper, settle what can be settled by now."""
        room, breathing = self._room, self.breathing
        calm_for_s = room.t_s - breathing.calm_s
        if calm_for_s < FIRST_SIGN_S - CALM_AFTER_S:
            return None
        self._looked_s = room.t_s
        if self._doubt is Doubt.TURNED_OR_LEFT:
            return self._locate()
        if self._doubt is Doubt.BREATH_UNPROVEN:
            self._listen(calm_for_s)
        elif breathing.lens is None:
            breathing.fit(self.points, min(calm_for_s, FIT_OVER_S[1]))
        if self._may_have_left:
            self._may_have_left = not (self.movement.untouched() or self.shows_life())
        if self.proof_due_s is not None:
            if room.t_s >= self.proof_due_s and self._search.proof(self.point, expected=True) is Proof.SURE:
                self.proof_due_s = None
            # A gust dies at once. What has lived on in a pause has a heart, even if that stops later.
            if breathing.pause_s < LIFE_OVER_S and not self.shows_life(SWAY_SHOWS_S):
                return Cue.NOBODY
        return None

    def _listen(self, calm_for_s: float) -> None:
        """After a gap or a restart. They may have turned meanwhile, or stopped moving altogether."""
        room, breathing = self._room, self.breathing
        if not self.shows_life(SWAY_SHOWS_S) and (hump := self._body(min(calm_for_s, SWAY_SHOWS_S))):
            self._place(hump.point)
        if after_gap.breathes(room, self._search, self.point, breathing.yardstick.settings):
            breathing.fit(self.points, min(calm_for_s, FIT_OVER_S[1]))
            self._doubt = Doubt.NONE
        elif after_gap.moves_far(room, self.points):
            breathing.count_anew()

    def _place(self, point: int) -> None:
        self.point, self.points, self.breathing.lens = point, body_points(self._room, point), None
        self.movement.place(point)

    def _locate(self) -> Cue | None:
        """After movement: a turn or an exit? Heartbeat and sway tell."""
        room, breathing = self._room, self.breathing
        since_s = room.t_s - self.movement.ended_s
        hump = self._body(life_window_s(room.t_s - breathing.calm_s))
        if hump is None and not self.movement.untouched():
            breathing.lens = None
            return Cue.NOBODY if since_s >= GONE_AFTER_S else None
        if hump and hump.point != self.point:
            self._place(hump.point)
        if breathing.lens is None or since_s < SWAY_SHOWS_S:
            # The movement spun the body's echo all around the static one, which shows the centre.
            breathing.fit(self.points, since_s + MOVEMENT_TAIL_S)
        if since_s >= GONE_AFTER_S:
            self._doubt = Doubt.NONE
        return None

    def _body(self, seconds: float) -> Hump | None:
        room, search = self._room, self._search

        def could_be(hump: Hump) -> bool:
            apart_m, moved_s = abs(hump.range_m - self._lay_m), room.moved_s[hump.point]
            if search.is_other(hump) or (moved_s >= room.t_s - seconds and hump.point != self.point):
                return False
            if apart_m <= TURN_REACH_M:
                return True
            # Further off, it must be where the movement took the echo, or plainly breathe.
            if apart_m > BED_REACH_M or not moved_s > self.movement.began_s:
                return False
            carried = self.movement.carried_to(body_points(room, hump.point))
            return carried or search.proof(hump.point, expected=True) is Proof.SURE

        def rank(hump: Hump) -> tuple[bool, float]:
            return abs(hump.range_m - self._lay_m) <= TURN_REACH_M, hump.power

        return max(filter(could_be, self._humps(seconds)), key=rank, default=None)
