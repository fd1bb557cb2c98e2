"""The tracker: frames in, two observations a second out.

The stages meet only here. Each hands the next a frozen record, and whatever a later stage must tell an
earlier one is passed on by this file.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from algorithms.frames import Frames, RadarSetup
from algorithms.observation import Observation, Status, Survey
from algorithms.tracker.bed.judge import Judge
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.detector.detector import Detector
from algorithms.tracker.echo.cleaning import Cleaner
from algorithms.tracker.echo.grid import LONGEST_BRIDGED_GAP_S
from algorithms.tracker.echo.records import Echo, Step, View
from algorithms.tracker.echo.room import Room
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.survey import survey_of
from algorithms.tracker.vitals.sleeper import Sleeper
from algorithms.tracker.vitals.spells import Spells

FIRST_LOOK_S = 6.0
"""Of frames, after a start or a gap. It takes so long to tell a living body from an empty bed."""
CHECK_HOLDS_S = 20.0
"""Someone's word that they have checked the bed says nothing about the bed much later."""
_DEFAULTS = TrackerSettings()


class Tracker:
    """Finds the person in bed, and follows their breathing. It only looks backwards in time.

    `sleeper_m` says that someone was in bed at that distance before this tracker began. They then count
    as present from the start, and their stillness as a pause.
    """

    def __init__(
        self, setup: RadarSetup, settings: TrackerSettings = _DEFAULTS, *, sleeper_m: float | None = None
    ) -> None:
        self._cleaner = Cleaner(setup)
        self._radar = radar = self._cleaner.radar
        self._room, self._detector, self._judge = Room(radar), Detector(radar), Judge(settings, sleeper_m)
        self._spells = Spells(settings.infant)
        self._sleeper: Sleeper | None = None
        self._echo: Echo | None = None
        self._checked_s = -math.inf

    def update(self, frames: Frames) -> list[Observation]:
        """Take usable frames only. Time without any is a gap, about which the tracker says nothing."""
        return [self._observe(step) for step in self._cleaner.cut(frames)]

    def _observe(self, step: Step) -> Observation:
        judge, context = self._judge, self._judge.context
        echo = self._echo = self._cleaner.update(step, context.place_m)
        view = self._room.update(echo, judge.sleeper_m)
        if judge.take_fresh_start():
            self._detector.forget()
            self._sleeper = None
        verdict = judge.update(echo, view, self._detector.update(step, echo, context, judge.doubted_m))
        if view is View.CHANGED and not judge.out_of_sight:
            self._room.accept(even_if_covered=True)
        seen = self._measure(echo, view, verdict, context.settings.infant)
        if step.t_s - self._checked_s < CHECK_HOLDS_S and step.t_s - echo.since_s >= FIRST_LOOK_S:
            self._take_check()
        return seen

    def _measure(self, echo: Echo, view: View, verdict: Verdict, infant: bool) -> Observation:
        status = verdict.status
        in_bed = self._judge.sleeper_m is not None and status is not Status.UNKNOWN
        seen = Observation(
            echo.t_s,
            status,
            distance_m=verdict.place_m,
            pause_s=verdict.still_s * (status is Status.PAUSED) if in_bed else None,
            sign_of_life=verdict.sign_of_life,
            unclear_s=verdict.unclear_s,
            ended_pause=verdict.ended_pause,
            findings=(verdict.view_changed,) if verdict.view_changed else (),
            violent_s=verdict.violent_s,
        )
        if infant != self._spells.infant:
            self._spells, self._sleeper = Spells(infant), None
        sleeper = self._sleeper = (self._sleeper or Sleeper(infant)) if verdict.place_m else None
        if sleeper:
            seen = sleeper.measure(echo, verdict, seen, alive=self._judge.shows_life)
        spells = self._spells.update(seen, sleeper.swing if sleeper else None, altered=view is not View.SAME)
        return replace(seen, findings=seen.findings + spells) if spells else seen

    def retune(self, settings: TrackerSettings) -> None:
        """It keeps the sleeper and a running pause. One outside a new zone is let go once they breathe."""
        self._judge.retune(settings)

    def reset(self) -> None:
        """A person has checked the bed. Without a heartbeat or sway it is empty; with one, count anew.

        A changed view is accepted, unless the radar is covered. Where the frames have yet to show enough,
        that is judged a few seconds after they come.
        """
        self.reset_at(0.0)

    def reset_at(self, t_s: float) -> None:
        """The same, at a sensor time that may be long after the last frame."""
        echo = self._echo
        seen_s = echo.t_s if echo else 0.0
        self._checked_s = max(seen_s, t_s)
        self._judge.count_anew()
        if (
            echo
            and seen_s - echo.since_s >= FIRST_LOOK_S
            and self._checked_s - seen_s < LONGEST_BRIDGED_GAP_S
        ):
            self._take_check()

    def _take_check(self) -> None:
        self._checked_s = -math.inf
        if self._room.accept(even_if_covered=False):
            self._judge.checked()

    def lose_sight(self) -> None:
        """The radar had lost sight of the bed before this tracker began.

        Nothing is then known until breathing is seen, or until `reset`.
        """
        self._room.lose()
        self._judge.lose_sight()

    def survey(self) -> Survey:
        """What moves at each range, for someone who aims the radar."""
        if self._echo is None:
            return Survey(self._radar.ranges_m, np.zeros(len(self._radar.ranges_m)), ())
        return survey_of(self._echo, self._judge.sleeper_m, self._judge.context.settings.presence_sensitivity)
