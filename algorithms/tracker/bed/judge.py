"""The verdict of each step: whether the bed is in sight, whether it has a sleeper, and who that is."""

from __future__ import annotations

import math
from dataclasses import replace

from algorithms.observation import Finding, Status
from algorithms.tracker.bed.activity import AFTER_BLINDNESS, AFTER_MOVEMENT, SURELY_ALIVE, Activity
from algorithms.tracker.bed.occupancy import Occupancy
from algorithms.tracker.bed.places import CREEPS_M, JUST_LEFT_S, TURN_M, Places
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.bed.rhythm import could_be_a_body, creeps
from algorithms.tracker.bed.sight import Sight
from algorithms.tracker.bed.stillness import BY_CLOCK_S, SHORTEST_PAUSE_S
from algorithms.tracker.detector.records import Context, Odds
from algorithms.tracker.echo.records import APART_M, STEP_S, Echo, View
from algorithms.tracker.settings import TrackerSettings

ZONE_EDGE_M = 0.04
"""The detector gives a range to within this."""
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
        self.doubted_m: float | None = None
        """Where the detector is to get a second opinion."""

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
        verdict = self._judge(echo, view, odds)
        doubted_m = None if self._sight.lost or not odds.familiar else self._doubt(echo, odds)
        self.doubted_m = None if doubted_m and creeps(echo, doubted_m) else doubted_m
        return verdict

    def _doubt(self, echo: Echo, odds: Odds) -> float | None:
        """Life has gone from view, or someone nearer may have been overlooked at the start."""
        activity, place_m, t_s = self._activity, self._places.sleeper_m, echo.t_s
        if activity is None or place_m is None:
            if t_s - self._places.left_s < JUST_LEFT_S:
                return place_m
            stirs = self._alive > 1 - SURELY_ALIVE and self._may_lie_at(t_s, odds.range_m)
            expected = t_s - max(self._searched_from_s, echo.moved_at_s(odds.range_m)) < EXPECTED_S
            return odds.range_m if stirs and expected else None
        if activity.status is Status.BREATHING and self._is_starting(t_s):
            within_m = place_m - APART_M - CREEPS_M / 2
            if self.doubted_m and self.doubted_m < within_m:
                return self.doubted_m
            return echo.nearest_motion_m(self._in_force.zone_m[0], within_m)
        is_open = activity.status is not Status.PAUSED or activity.stillness.seconds < BY_CLOCK_S
        unsure = self._alive < SURELY_ALIVE or (self.doubted_m and self._alive < (1 + SURELY_ALIVE) / 2)
        if not (unsure and is_open) or activity.status is Status.MOVING:
            return None
        moved = t_s - activity.unsettled_s < FOUND_S and abs(odds.range_m - place_m) < TURN_M
        return odds.range_m if self._places.could_be(t_s, odds.range_m, moved=moved) else place_m

    def _may_lie_at(self, t_s: float, range_m: float) -> bool:
        near_m, far_m = self._in_force.zone_m
        return near_m - ZONE_EDGE_M <= range_m <= far_m + ZONE_EDGE_M and self._places.could_be(
            t_s, range_m, moved=True
        )

    def _is_starting(self, t_s: float) -> bool:
        return self._choice_is_open and t_s - self._searched_from_s < EXPECTED_S

    def _judge(self, echo: Echo, view: View, odds: Odds) -> Verdict:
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
        counted, other_m = places.count(t_s, odds, sleeper_breathes=breathes), None
        if odds.took_over and (activity is None or abs(odds.range_m - (places.sleeper_m or 0)) > APART_M):
            other_m = odds.range_m
        elif not counted:
            return
        elif breathes:
            other_m = places.rival_m(odds, zone_m, starting=self._is_starting(t_s))
        elif activity is None or (self._sight.lost and activity.status is not Status.PAUSED):
            other_m = places.newcomer_m(t_s, odds, zone_m)
        if other_m and could_be_a_body(echo, other_m):
            places.move_to(other_m)
            self._sight.regain()
            self._activity, self._fresh_start = Activity(t_s, AFTER_BLINDNESS, blind=False), True
            self.doubted_m = None

    def _of_nobody(self, echo: Echo, odds: Odds) -> Verdict:
        t_s, occupancy, places, settings = echo.t_s, self._occupancy, self._places, self._in_force
        searched_s = t_s - self._searched_from_s
        if odds.moving < 0.5 and not self._may_lie_at(t_s, odds.range_m):
            odds = odds._replace(in_bed=0.0)
        elif places.sleeper_m is None:  # Where nobody has lain yet, a pet or a bag changes the echo as much.
            odds = odds._replace(in_bed=min(odds.in_bed, odds.alive + 1 - SURELY_ALIVE))
        if not occupancy.has_entered(
            echo, odds, settings.presence_sensitivity, expected=searched_s < EXPECTED_S
        ):
            return Verdict(occupancy.status_of_nobody(echo, odds, searched_s))
        places.follow(odds)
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
        if not self._in_force.infant:
            odds = activity.without_pulse(echo, odds, place_m)
        verdict = activity.update(echo, view, odds, self._sight, place_m, alone=self._places.is_alone(t_s))
        moved = t_s - activity.unsettled_s < FOUND_S
        if verdict.sign_of_life == "breathing" and self._places.could_be(t_s, odds.range_m, moved=moved):
            self._places.follow(odds)
        return verdict
