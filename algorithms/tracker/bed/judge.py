"""The verdict of each step: whether the bed is in sight, whether it has a sleeper, and who that is."""

from __future__ import annotations

import math
from dataclasses import replace

from algorithms.observation import Finding, Status
from algorithms.tracker.bed.activity import AFTER_BLINDNESS, AFTER_MOVEMENT, Activity
from algorithms.tracker.bed.occupancy import Occupancy
from algorithms.tracker.bed.places import Places
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.bed.sight import Sight
from algorithms.tracker.bed.stillness import SHORTEST_PAUSE_S
from algorithms.tracker.detector.records import Context, Odds
from algorithms.tracker.echo.records import STEP_S, Echo, View
from algorithms.tracker.settings import TrackerSettings

FOUND_S = 30.0
"""For so long after they have moved, a sleeper may be found at another range."""
EXPECTED_S = 40.0
"""For so long after the start, someone may turn out to have been in bed all along."""


class Judge:
    def __init__(self, settings: TrackerSettings, sleeper_m: float | None) -> None:
        self._settings = self._in_force = settings
        self._sight, self._occupancy, self._places = Sight(), Occupancy(), Places(sleeper_m)
        self._activity = None if sleeper_m is None else Activity(0.0, 0.0, blind=True)
        """None while the bed has no sleeper."""
        self._choice_is_open, self._fresh_start = sleeper_m is None, False
        self._now_s = self._searched_from_s = -math.inf
        self._clear_s = self._alive = 0.0

    @property
    def context(self) -> Context:
        return Context(self._in_force, self._places.sleeper_m)

    @property
    def sleeper_m(self) -> float | None:
        return self._places.sleeper_m if self._activity else None

    @property
    def out_of_sight(self) -> bool:
        return self._sight.lost

    @property
    def shows_life(self) -> bool:
        return self._alive > 0.4

    def take_fresh_start(self) -> bool:
        """True once, when what has been learnt so far is of another sleeper or another view."""
        due, self._fresh_start = self._fresh_start, False
        return due

    def retune(self, settings: TrackerSettings) -> None:
        """A zone or `infant` waits for a sleeper to breathe, since either could end a pause."""
        waiting = {name: getattr(self._in_force, name) for name in ("zone_min_m", "zone_max_m", "infant")}
        self._settings, self._in_force = settings, replace(settings, **waiting)

    def lose_sight(self) -> None:
        self._sight.lost = True

    def count_anew(self) -> None:
        self._clear_s = max(self._now_s, 0.0)
        if self._activity:
            self._activity.count_anew(self._clear_s)

    def checked(self) -> None:
        """A person has looked at the bed, and the view is the right one."""
        if self._activity and self.shows_life and not self._sight.lost:
            self._activity.needed_odds = 0.0
            self._in_force = replace(self._in_force, infant=self._settings.infant)
        elif self._activity or self._sight.lost:
            self._sight.regain()
            self._search_anew()  # The alarm may have come of taking the sleeper for a companion.
            self._occupancy.status = Status.EMPTY

    def update(self, echo: Echo, view: View, odds: Odds) -> Verdict:
        t_s, sight, was_lost = echo.t_s, self._sight, self._sight.lost
        if echo.after_gap:
            self._begin_blind(t_s - STEP_S)
        self._now_s = t_s
        self._alive += 0.3 * ((odds.alive if odds.familiar else 1) - self._alive)
        sight.update(echo, view, odds, occupied=self._activity is not None)
        breathes = self._activity is not None and self._activity.status is Status.BREATHING
        if self._in_force is not self._settings and (breathes or not self._activity):
            self._take_settings()
        if odds.familiar:
            self._choose_sleeper(echo, odds)
        activity, place_m = self._activity, self._places.sleeper_m
        if sight.lost or not odds.familiar:
            self._occupancy.forget()
            unseen = activity.unseen(t_s, sight) if activity else Verdict(Status.UNKNOWN, t_s - self._clear_s)
            return unseen._replace(
                view_changed=Finding("view_changed", t_s) if sight.lost > was_lost else None
            )
        if was_lost:
            self._searched_from_s, self._choice_is_open = t_s, False
            if activity and activity.status is Status.PAUSED:
                # The detector has seen the radar put back, and may have taken that for life.
                activity.stillness.watched_s, self._fresh_start = t_s, True
        self._clear_s = t_s
        self._occupancy.note(t_s, odds)
        if activity and place_m:
            return self._of_sleeper(echo, view, odds, activity, place_m)
        return self._of_nobody(echo, odds)

    def _begin_blind(self, t_s: float) -> None:
        first, in_sight = self._now_s == -math.inf, not self._sight.lost
        self._searched_from_s, self._choice_is_open = t_s, first and self._choice_is_open
        self._occupancy.forget()
        if in_sight or first:
            self._clear_s = t_s
        if self._activity:
            self._activity.count_anew(t_s, gap=not first, in_sight=in_sight or first)

    def _take_settings(self) -> None:
        zone_changed, self._in_force = self._in_force.zone_m != self._settings.zone_m, self._settings
        near_m, far_m = self._settings.zone_m
        if zone_changed and not near_m <= (self.sleeper_m or -1) <= far_m:
            self._search_anew()

    def _search_anew(self) -> None:
        self._places, self._occupancy, self._activity = Places(None), Occupancy(), None
        self._searched_from_s, self._choice_is_open, self._fresh_start = self._now_s, True, True

    def _choose_sleeper(self, echo: Echo, odds: Odds) -> None:
        t_s, places, activity, zone_m = echo.t_s, self._places, self._activity, self._in_force.zone_m
        breathes = (
            activity is not None
            and activity.status is Status.BREATHING
            and activity.needed_odds < AFTER_BLINDNESS
        )
        if not places.count(t_s, odds, sleeper_breathes=breathes):
            return
        other_m = None
        if breathes:
            starting = self._choice_is_open and t_s - self._searched_from_s < EXPECTED_S
            other_m = places.rival_m(odds, zone_m, starting=starting)
        elif activity is None or (self._sight.lost and activity.status is not Status.PAUSED):
            other_m = places.newcomer_m(t_s, odds, zone_m)
        if other_m and echo.moves_at(other_m):
            places.move_to(other_m)
            self._sight.regain()
            self._activity, self._fresh_start = Activity(t_s, AFTER_BLINDNESS, blind=False), True

    def _of_nobody(self, echo: Echo, odds: Odds) -> Verdict:
        t_s, occupancy, places, settings = echo.t_s, self._occupancy, self._places, self._in_force
        searched_s, (near_m, far_m) = t_s - self._searched_from_s, settings.zone_m
        in_zone = near_m - 0.04 <= odds.range_m <= far_m + 0.04
        if odds.moving < 0.5 and not (in_zone and places.could_be(t_s, odds.range_m, moved=True)):
            odds = odds._replace(in_bed=0.0)
        if not occupancy.has_entered(
            echo, odds, settings.presence_sensitivity, expected=searched_s < EXPECTED_S
        ):
            return Verdict(occupancy.status_of_nobody(echo, odds, searched_s))
        places.follow(odds.range_m)
        still_from_s = max(occupancy.stirred_s, t_s - SHORTEST_PAUSE_S + 1)
        self._activity = Activity(still_from_s, AFTER_MOVEMENT, blind=False)
        return Verdict(Status.SETTLING, place_m=places.sleeper_m)

    def _of_sleeper(self, echo: Echo, view: View, odds: Odds, activity: Activity, place_m: float) -> Verdict:
        t_s, sensitivity, paused = (
            echo.t_s,
            self._in_force.presence_sensitivity,
            activity.status is Status.PAUSED,
        )
        in_sight = odds.hidden < 0.5 and view.same_room
        if in_sight and self._occupancy.has_left(echo, odds, place_m, sensitivity, paused=paused):
            self._activity, self._places.left_s = None, t_s
            return Verdict(Status.EMPTY, sign_of_life="movement" if activity.stillness.may_be_long else None)
        verdict = activity.update(echo, view, odds, self._sight, place_m)
        moved = t_s - activity.unsettled_s < FOUND_S
        if verdict.sign_of_life == "breathing" and self._places.could_be(t_s, odds.range_m, moved=moved):
            self._places.follow(odds.range_m)
        return verdict
