"""The tracker: frames in, two observations a second out."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from algorithms.frames import Frames, RadarSetup
from algorithms.observation import Observation, Status
from algorithms.tracker.breathing import FIT_OVER_S
from algorithms.tracker.cues import TRANSITIONS, Cue
from algorithms.tracker.rhythm import WINDOW_S
from algorithms.tracker.room import Room
from algorithms.tracker.search import APART_M, ECHO_OF_ANOTHER, Search
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.sleeper import FIRST_SIGN_S, GONE_AFTER_S, Sleeper
from algorithms.tracker.steps import Step, Stepper
from algorithms.tracker.vacancy import FIRST_LOOK_S, Vacancy

RATE_LIMITS_BPM = {False: (6.0, 60.0), True: (6.0, 80.0)}
"""For an adult and an infant."""
LOOK_AROUND_EVERY_S = 4.0
_DEFAULTS = TrackerSettings()


class Tracker:
    """Finds the person in bed, and follows their breathing. It only looks backwards in time.

    `sleeper_m` says that someone was in bed at that distance before this tracker began. They then count
    as present from the start, and their stillness as a pause.
    """

    def __init__(
        self, setup: RadarSetup, settings: TrackerSettings = _DEFAULTS, *, sleeper_m: float | None = None
    ) -> None:
        self._settings = settings
        self._stepper = Stepper(setup)
        self._room = Room(setup, self._stepper)
        self._search = Search(self._room, settings)
        self._status = Status.UNKNOWN
        self._bed: Vacancy | Sleeper = Vacancy(self._room, self._search, fresh=True)
        self._clear_s = self._looked_around_s = self._found_s = -math.inf
        self._displaced: Sleeper | None = None
        if sleeper_m is not None:
            self._adopt(int(np.abs(self._room.ranges_m - sleeper_m).argmin()), 0.0)
            self._status = Status.SETTLING

    def update(self, frames: Frames) -> list[Observation]:
        """Take usable frames only. Time without any is a gap, about which the tracker says nothing."""
        return [self._observe(step) for step in self._stepper.cut(frames)]

    def retune(self, settings: TrackerSettings) -> None:
        zone = self._search.zone
        self._settings = settings
        self._search.retune(settings)
        if isinstance(self._bed, Sleeper):
            self._bed.breathing.retune(settings)
        elif (zone != self._search.zone).any():
            self._search.forget_others()
            self._bed = Vacancy(self._room, self._search, fresh=True)

    def reset(self) -> None:
        """A person has checked the bed. Without a heartbeat or sway it is empty; with one, count anew."""
        if not isinstance(self._bed, Sleeper):
            return
        seen_s = self._room.t_s - self._room.since_s
        if seen_s < FIRST_SIGN_S or self._bed.shows_life(min(seen_s, GONE_AFTER_S)):
            self._bed.breathing.active_s = self._clear_s = self._room.t_s
            if self._status is Status.PAUSED:
                self._advance(Cue.UNDECIDED)
        else:
            self._vacate()
            self._advance(Cue.NOBODY)

    def _advance(self, cue: Cue | None) -> None:
        if cue:
            self._status = TRANSITIONS[self._status].get(cue, self._status)

    def _observe(self, step: Step) -> Observation:
        bed = self._bed
        if step.after_gap and isinstance(bed, Sleeper):
            bed.remember_echo()
        self._room.add(step, bed.points if isinstance(bed, Sleeper) else slice(0))
        if step.after_gap:
            self._clear_s = step.t_s
        if isinstance(bed, Sleeper):
            return self._follow(bed, step)
        self._advance(bed.watch(step.after_gap))
        if bed.found is None:
            return Observation(step.t_s, self._status)
        hump, arrived = bed.found
        sleeper = self._adopt(hump.point, FIT_OVER_S if not arrived else 0.0)
        if arrived:
            sleeper.arrive()
        return Observation(step.t_s, self._status, distance_m=sleeper.distance_m, pause_s=0.0)

    def _adopt(self, point: int, seen_for_s: float) -> Sleeper:
        room = self._room
        calm_s = max(room.t_s - seen_for_s, room.since_s, float(room.moved_s[point]))
        self._bed = Sleeper(room, self._search, self._settings, point, calm_s)
        self._search.forget_others(self._bed.points)
        self._clear_s = self._found_s = room.t_s
        return self._bed

    def _vacate(self, fresh: bool = False) -> None:
        if self._displaced:
            self._search.forget_others(self._displaced.points)
        self._bed, self._displaced = Vacancy(self._room, self._search, fresh), None

    def _follow(self, sleeper: Sleeper, step: Step) -> Observation:
        breathing, now_s = sleeper.breathing, step.t_s
        breathing.ended_pause, breathing.chest_mm = None, np.empty(0)
        cue = sleeper.watch(step)
        sleeper.note_elsewhere()
        self._advance(cue)
        if cue is Cue.NOBODY:
            self._vacate()
            return Observation(now_s, self._status)

        rhythm = breathing.rhythm if self._status is Status.BREATHING else None
        if rhythm or breathing.counted_bpm or cue in (Cue.MOVEMENT, Cue.STILLNESS):
            self._clear_s = now_s
        slowest, fastest = RATE_LIMITS_BPM[self._settings.infant]
        if rhythm and not slowest <= round(rhythm.bpm, 1) <= fastest:
            rhythm = None
        signs: dict[Cue | None, Literal["breathing", "movement"]] = {
            Cue.BREATH: "breathing",
            Cue.MOVEMENT: "movement",
        }
        observation = Observation(
            now_s,
            self._status,
            rate_bpm=rhythm and rhythm.bpm,
            confidence=rhythm and rhythm.confidence,
            distance_m=sleeper.distance_m,
            pause_s=now_s - breathing.active_s if self._status is Status.PAUSED else 0.0,
            counted_bpm=breathing.counted_bpm,
            sign_of_life=signs.get(cue),
            unclear_s=now_s - self._clear_s,
            ended_pause=breathing.ended_pause,
            signal_db=breathing.signal_db,
            chest_mm=breathing.chest_mm,
        )
        if now_s - self._looked_around_s >= LOOK_AROUND_EVERY_S and now_s - sleeper.moved_s > GONE_AFTER_S:
            self._look_around(sleeper, breathing=cue is Cue.BREATH)
        return observation

    def _look_around(self, sleeper: Sleeper, breathing: bool) -> None:
        """Note what else moves. While the sleeper breathes, also ask whether they are the right one."""
        room, search = self._room, self._search
        self._looked_around_s = room.t_s
        humps, at_m = search.humps(GONE_AFTER_S - 1), sleeper.distance_m
        search.note_others(humps, at_m)
        if not breathing:
            return
        if not search.zone[sleeper.point]:
            search.forget_others()
            self._vacate(fresh=True)
            self._status = Status.UNKNOWN
            return
        least = ECHO_OF_ANOTHER * max((hump.power for hump in humps), default=0)
        nearer = [hump for hump in humps if hump.range_m < at_m - APART_M and hump.power > least]
        if hump := search.nearest_breather(nearer, -math.inf, sure=room.t_s - room.since_s > FIRST_LOOK_S):
            if room.t_s - room.since_s > FIRST_LOOK_S + WINDOW_S:
                self._displaced = sleeper
            self._adopt(hump.point, FIT_OVER_S)
