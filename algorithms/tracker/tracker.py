"""The tracker: frames in, two observations a second out."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from algorithms.frames import Frames, RadarSetup
from algorithms.observation import MoverSeen, Observation, Status, Survey
from algorithms.tracker.cues import TRANSITIONS, Cue
from algorithms.tracker.room import Room
from algorithms.tracker.search import APART_M, Search, body_points
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.sleeper import FIRST_SIGN_S, Sleeper
from algorithms.tracker.steps import STEP_S, Step, Stepper
from algorithms.tracker.vacancy import EXPECTED_S, Vacancy

RATE_LIMITS_BPM = {False: (6.0, 60.0), True: (6.0, 80.0)}
"""For an adult and an infant."""
LOOK_AROUND_EVERY_S, LOOK_AROUND_OVER_S = 8.0, 5.0
VISIT_S = 600.0
"""Someone who breathes nearer than the sleeper is a visitor, until they have stayed for this long."""
_SIGNS_OF_LIFE: dict[Cue | None, Literal["breathing", "movement"]] = {
    Cue.BREATH: "breathing",
    Cue.MOVEMENT: "movement",
}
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
        self._room = room = Room(setup, self._stepper)
        self._search = search = Search(room, settings)
        self._clear_s = self._looked_around_s = -math.inf
        self._none_nearer_s = 0.0
        self._displaced: Sleeper | None = None
        """The sleeper who was watched until someone lay down nearer."""
        self._status = Status.UNKNOWN
        self._bed: Vacancy | Sleeper = Vacancy(room, search, settings, seen_empty=False)
        if sleeper_m is not None:
            self._bed = Sleeper(room, search, settings, int(np.abs(room.ranges_m - sleeper_m).argmin()))
            self._advance(Cue.FOUND)

    def update(self, frames: Frames) -> list[Observation]:
        """Take usable frames only. Time without any is a gap, about which the tracker says nothing."""
        return [self._observe(step) for step in self._stepper.cut(frames)]

    def retune(self, settings: TrackerSettings) -> None:
        """It keeps the sleeper and a running pause. One outside a new zone is let go once they breathe."""
        zone = self._search.zone
        self._settings = settings
        self._search.retune(settings)
        if isinstance(self._bed, Sleeper):
            self._bed.breathing.retune(settings)
        elif (zone == self._search.zone).all():
            self._bed.settings = settings
        else:
            self._search_anew()

    def reset(self) -> None:
        """A person has checked the bed. Without a heartbeat or sway it is empty; with one, count anew."""
        if not isinstance(self._bed, Sleeper):
            return
        if self._room.t_s - self._room.since_s < FIRST_SIGN_S or self._bed.shows_life():
            self._bed.breathing.count_anew()
            self._clear_s = self._room.t_s
            if self._status is Status.PAUSED:
                self._advance(Cue.UNDECIDED)
        else:
            self._search.forget_others(slice(None))  # The alarm may have come of taking the sleeper for one.
            self._vacate()

    def survey(self) -> Survey:
        """What moves at each range, for someone who aims the radar."""
        room, bed = self._room, self._bed
        if not room.t_s:
            return Survey(room.ranges_m, np.zeros(len(room.ranges_m)), ())
        motion, noise = room.stirring(LOOK_AROUND_OVER_S, 5)
        motion_db = 10 * np.log10(np.maximum(1, motion / noise))
        at_m = bed.distance_m if isinstance(bed, Sleeper) else math.inf
        movers = tuple(
            MoverSeen(hump.range_m, float(motion_db[hump.point]), abs(hump.range_m - at_m) < APART_M)
            for hump in self._search.humps(LOOK_AROUND_OVER_S, anywhere=True)
        )
        return Survey(room.ranges_m, motion_db, movers)

    def _advance(self, cue: Cue | None) -> None:
        if cue:
            self._status = TRANSITIONS[self._status].get(cue, self._status)

    def _observe(self, step: Step) -> Observation:
        bed = self._bed
        if step.after_gap:
            self._clear_s = step.t_s  # Gaps that keep restarting the counts are the caller's to report.
            if isinstance(bed, Sleeper):
                bed.before_gap(step.t_s - STEP_S)
        self._room.add(step, bed.points if isinstance(bed, Sleeper) else slice(0))
        cue = bed.watch(step)
        self._advance(cue)
        if isinstance(bed, Vacancy):
            if bed.found is None:
                return Observation(step.t_s, self._status)
            self._adopt(bed := bed.found)
        elif cue is Cue.NOBODY:
            self._vacate()
            return Observation(step.t_s, self._status)
        observation = self._describe(bed, cue)
        fresh = cue is Cue.BREATH or self._status is not Status.BREATHING
        if fresh and bed.placed and step.t_s - self._looked_around_s >= LOOK_AROUND_EVERY_S:
            self._look_around(bed, breathing=cue is Cue.BREATH)
        return observation

    def _describe(self, sleeper: Sleeper, cue: Cue | None) -> Observation:
        breathing, now_s = sleeper.breathing, self._room.t_s
        if breathing.counted_bpm or cue in (Cue.MOVEMENT, Cue.STILLNESS):
            self._clear_s = now_s
        rhythm = breathing.rhythm if self._status is Status.BREATHING and sleeper.proven else None
        slowest_bpm, fastest_bpm = RATE_LIMITS_BPM[self._settings.infant]
        if rhythm and not slowest_bpm <= rhythm.bpm <= fastest_bpm:
            rhythm = None
        ended_pause, chest_mm = breathing.news()
        return Observation(
            now_s,
            self._status,
            rate_bpm=rhythm.bpm if rhythm else None,
            confidence=rhythm.confidence if rhythm else None,
            distance_m=sleeper.distance_m,
            pause_s=breathing.pause_s if self._status is Status.PAUSED else 0.0,
            counted_bpm=breathing.counted_bpm,
            sign_of_life=_SIGNS_OF_LIFE.get(cue),
            unclear_s=now_s - self._clear_s,
            ended_pause=ended_pause,
            signal_db=breathing.yardstick.signal_db(breathing.lens) if breathing.lens else None,
            chest_mm=chest_mm,
        )

    def _adopt(self, sleeper: Sleeper) -> None:
        self._bed = sleeper
        self._clear_s = self._none_nearer_s = self._room.t_s
        self._search.forget_others(sleeper.points)

    def _vacate(self) -> None:
        if self._displaced:
            self._search.forget_others(self._displaced.points)
        self._bed = Vacancy(self._room, self._search, self._settings, seen_empty=self._displaced is None)
        self._displaced = None
        self._advance(Cue.NOBODY)

    def _search_anew(self) -> None:
        self._search.forget_others(slice(None))
        self._bed, self._displaced = Vacancy(self._room, self._search, self._settings, seen_empty=False), None
        self._advance(Cue.NEW_ZONE)

    def _look_around(self, sleeper: Sleeper, breathing: bool) -> None:
        """Note what else moves. While the sleeper breathes, also ask whether they are the right one."""
        room, search = self._room, self._search
        self._looked_around_s = room.t_s
        humps, at_m = search.humps(LOOK_AROUND_OVER_S), sleeper.distance_m
        search.note_others(humps, sleeper.points, at_m, LOOK_AROUND_OVER_S)
        if not breathing:
            return
        if not search.zone[sleeper.point]:
            self._search_anew()
            return
        if not humps or humps[0].range_m >= at_m - APART_M:
            self._none_nearer_s = room.t_s
            return
        starting = room.t_s - room.since_s < EXPECTED_S
        if not starting and room.t_s - self._none_nearer_s < VISIT_S:
            return
        whirring = room.whirring()
        humps = [hump for hump in humps if not whirring[body_points(room, hump.point)].any()]
        if hump := search.nearest_breather(humps, expected=starting, nearer_than_m=at_m - APART_M):
            self._displaced = None if starting else sleeper
            self._adopt(Sleeper(room, search, self._settings, hump.point))
