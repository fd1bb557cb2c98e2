"""The tracker: frames in, two observations a second out.

The stages meet only here. Each hands the next a frozen record, and whatever a later stage must tell an
earlier one is passed on by this file.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from algorithms.frames import Frames, RadarSetup
from algorithms.observation import MoverSeen, Observation, Status, Survey
from algorithms.tracker.bed.judge import Judge
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.echo.cleaning import Cleaner
from algorithms.tracker.echo.grid import Step
from algorithms.tracker.echo.records import SLOTS, STEP_S, Echo, View
from algorithms.tracker.echo.room import Room
from algorithms.tracker.movers.follower import Follower
from algorithms.tracker.movers.peaks import find_peaks
from algorithms.tracker.movers.records import APART_M, EXPECTED_S, FIRST_SIGN_S, Body, Mover, Sighting
from algorithms.tracker.movers.search import LOOK_AROUND_OVER_S, Search
from algorithms.tracker.movers.tracks import Tracks
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.vitals.baseline import FASTEST_BPM
from algorithms.tracker.vitals.breathing import Breathing
from algorithms.tracker.vitals.heart import Pulse
from algorithms.tracker.vitals.records import Breath
from algorithms.tracker.vitals.spells import Spells

SLOWEST_BPM = 6.0
_DEFAULTS = TrackerSettings()
_NO_TRAVEL = np.empty(0)


@dataclass(frozen=True)
class _Sleeper:
    """The parts that exist once for whoever is followed."""

    follower: Follower
    breathing: Breathing


class Tracker:
    """Finds the person in bed, and follows their breathing. It only looks backwards in time.

    `sleeper_m` says that someone was in bed at that distance before this tracker began. They then count
    as present from the start, and their stillness as a pause.
    """

    def __init__(
        self, setup: RadarSetup, settings: TrackerSettings = _DEFAULTS, *, sleeper_m: float | None = None
    ) -> None:
        self._settings = settings
        self._cleaner = Cleaner(setup)
        self._radar = radar = self._cleaner.radar
        self._room, self._tracks = Room(radar), Tracks()
        self._search = Search(radar, settings, self._tracks)
        self._pulse, self._spells = Pulse(settings.infant), Spells(settings.infant)
        self._judge = Judge(occupied=sleeper_m is not None)
        self._echo: Echo | None = None
        self._sleeper: _Sleeper | None = None
        if sleeper_m is not None:
            point = radar.nearest(sleeper_m)
            self._follow(Mover(point, float(radar.ranges_m[point]), power=0.0, first_s=0.0))

    def update(self, frames: Frames) -> list[Observation]:
        """Take usable frames only. Time without any is a gap, about which the tracker says nothing."""
        return [self._observe(step) for step in self._cleaner.cut(frames)]

    def _observe(self, step: Step) -> Observation:
        sleeper, judge, t_s = self._sleeper, self._judge, step.t_s
        if step.after_gap:
            judge.begin_blind(t_s)
            if sleeper and self._echo:
                sleeper.follower.before_gap(self._echo)

        echo = self._echo = self._cleaner.update(step, sleeper.follower.points if sleeper else slice(0))
        view = self._room.update(echo, sleeper.follower.range_m if sleeper else None)
        body = breath = None
        if sleeper:
            feedback = sleeper.breathing.feedback(in_doubt=judge.in_doubt, unproven=judge.unproven)
            body = sleeper.follower.update(echo, view, feedback)
            breath = sleeper.breathing.update(t_s, body)
        verdict = judge.update(t_s, view, self._look_around(echo, view, breath), body, breath)

        observation = self._describe(t_s, verdict, body, breath)
        self._feed_back(echo, verdict, breath)
        return observation

    def retune(self, settings: TrackerSettings) -> None:
        """It keeps the sleeper and a running pause. One outside a new zone is let go once they breathe."""
        before, self._settings = self._settings, settings
        self._search.retune(settings)
        if settings.infant != before.infant:
            self._pulse, self._spells = Pulse(settings.infant), Spells(settings.infant)
        if self._sleeper:
            self._sleeper.follower.retune(settings)
            self._sleeper.breathing.retune(settings)
        elif self._echo and (self._radar.zone(settings) != self._radar.zone(before)).any():
            self._search_anew(self._echo)

    def reset(self) -> None:
        """A person has checked the bed. Without a heartbeat or sway it is empty; with one, count anew.

        A changed view is accepted, unless the radar is covered.
        """
        echo, sleeper = self._echo, self._sleeper
        if echo is None:
            return
        was_lost = self._judge.out_of_sight
        in_sight = self._room.accept(even_if_covered=False)
        if sleeper:
            sleeper.breathing.count_anew(in_sight=in_sight)
        if not in_sight:
            self._judge.checked(echo.t_s, occupied=None)
        elif sleeper and (echo.t_s - echo.since_s < FIRST_SIGN_S or sleeper.follower.shows_life(echo)):
            self._judge.checked(echo.t_s, occupied=True)
        elif sleeper or was_lost:
            self._tracks.forget()  # The alarm may have come of taking the sleeper for a companion.
            self._sleeper = None
            self._judge.checked(echo.t_s, occupied=False)

    def lose_sight(self) -> None:
        """The radar had lost sight of the bed before this tracker began.

        Nothing is then known until breathing is seen, or until `reset`.
        """
        self._room.lose()
        self._judge.lose_sight()

    def survey(self) -> Survey:
        """What moves at each range, for someone who aims the radar."""
        echo, ranges_m = self._echo, self._radar.ranges_m
        if echo is None:
            return Survey(ranges_m, np.zeros(len(ranges_m)), ())
        motion, noise = echo.slow_motion(LOOK_AROUND_OVER_S, SLOTS // 2)
        motion_db = 10 * np.log10(np.maximum(1, motion / noise))
        peaks = find_peaks(echo, LOOK_AROUND_OVER_S, self._settings.presence_sensitivity)
        at_m = self._sleeper.follower.range_m if self._sleeper else np.inf
        own = min(peaks, key=lambda peak: abs(peak.range_m - at_m), default=None)
        movers = tuple(
            MoverSeen(
                peak.range_m,
                float(motion_db[peak.point]),
                peak is own and abs(peak.range_m - at_m) <= APART_M,
            )
            for peak in peaks
        )
        return Survey(ranges_m, motion_db, movers)

    def _look_around(self, echo: Echo, view: View, breath: Breath | None) -> Sighting | None:
        starting = echo.t_s - self._judge.searched_from_s < EXPECTED_S
        if self._sleeper is None or view is View.CHANGED:
            since_s = self._room.changed_s
            return self._search.for_a_sleeper(
                echo, since_s, expected=starting or echo.t_s - since_s < EXPECTED_S
            )
        follower = self._sleeper.follower
        return self._search.around(
            echo, follower.point if follower.placed and breath and breath.rate else None, expected=starting
        )

    def _feed_back(self, echo: Echo, verdict: Verdict, breath: Breath | None) -> None:
        if verdict.in_sight:
            self._room.accept(even_if_covered=True)
        sleeper = self._sleeper
        if verdict.follow:
            self._follow(verdict.follow)
        elif verdict.release:
            self._sleeper = None
            if self._judge.searched_from_s == echo.t_s:
                self._tracks.forget()
        elif sleeper and breath and breath.refit_is_better:
            sleeper.follower.adopt_refit()
        elif sleeper and verdict.sign_of_life == "breathing" and not sleeper.follower.in_zone:
            self._search_anew(echo)

    def _follow(self, mover: Mover) -> None:
        self._tracks.forget(mover.range_m)
        self._pulse = Pulse(self._settings.infant)
        follower = Follower(self._radar, mover, self._settings, self._tracks)
        self._sleeper = _Sleeper(follower, Breathing(self._settings))

    def _search_anew(self, echo: Echo) -> None:
        self._tracks.forget()
        self._sleeper = None
        self._judge.search_anew(echo.t_s)

    def _describe(
        self, t_s: float, verdict: Verdict, body: Body | None, breath: Breath | None
    ) -> Observation:
        status = verdict.status
        turn = body.turn if body and verdict.of_sleeper else None
        findings = tuple(finding for finding in (verdict.view_changed, turn) if finding)
        if not (verdict.of_sleeper and body and breath):
            self._pulse.update(_NO_TRAVEL, steady=False, breaths_bpm=None)
            pause_s = 0.0 if status is Status.SETTLING else None
            seen = Observation(t_s, status, pause_s=pause_s, unclear_s=verdict.unclear_s, findings=findings)
        else:
            rate = breath.rate if status is Status.BREATHING and not self._judge.unproven else None
            if rate and not SLOWEST_BPM <= rate.bpm <= FASTEST_BPM[self._settings.infant]:
                rate = None
            chest_mm = body.chest.latest_mm if body.chest else _NO_TRAVEL
            steady = status is not Status.MOVING and not self._judge.unproven
            seen = Observation(
                t_s,
                status,
                rate_bpm=rate.bpm if rate else None,
                confidence=rate.confidence if rate else None,
                distance_m=body.range_m,
                pause_s=breath.pause_s if status is Status.PAUSED else 0.0,
                counted_bpm=None if status is Status.SETTLING else breath.counted_bpm,
                sign_of_life=verdict.sign_of_life,
                unclear_s=verdict.unclear_s,
                ended_pause=breath.ended_pause,
                signal_db=breath.signal_db,
                chest_mm=chest_mm,
                heart_bpm=self._pulse.update(
                    chest_mm,
                    steady=steady,
                    breaths_bpm=rate.bpm if rate else None,
                    paused=status is Status.PAUSED,
                ),
                findings=findings,
            )
        swing = body.chest.change if body and body.chest else None
        spells = self._spells.update(
            seen, swing, altered=body is not None and t_s - body.altered_s < 2 * STEP_S
        )
        return replace(seen, findings=findings + spells) if spells else seen
