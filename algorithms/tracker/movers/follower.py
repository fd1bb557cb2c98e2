"""One mover followed as the sleeper: through their own movements, other people's, and gaps in the frames."""

from __future__ import annotations

import math
from enum import Enum, auto

from algorithms.tracker.echo.records import GRID_HZ, STEP_S, Echo, Radar, View, power
from algorithms.tracker.movers.chest import FAR_WITHIN_S, FIT_OVER_S, ChestReader
from algorithms.tracker.movers.crosstalk import outweighs
from algorithms.tracker.movers.disturbance import CORE_REACH_M, UNTOUCHED, UNTURNED, Disturbance, Posture
from algorithms.tracker.movers.life import LIFE_OVER_S, life_at, pulse_window_s, window_s
from algorithms.tracker.movers.peaks import SWAY_SHOWS_S, find_peaks
from algorithms.tracker.movers.records import (
    APART_M,
    BED_REACH_M,
    CALM_AFTER_S,
    EXPECTED_S,
    FIRST_SIGN_S,
    LATELY_S,
    SETTLED_AFTER_S,
    TURN_REACH_M,
    Activity,
    Body,
    Feedback,
    Life,
    Mover,
    Proof,
)
from algorithms.tracker.movers.rhythm import (
    FAINTEST_SNR,
    LONG_PROOF_S,
    SHORT_PROOF_S,
    breathes_evenly,
    in_step,
    prove_breathing,
)
from algorithms.tracker.movers.tracks import Tracks
from algorithms.tracker.movers.turns import Turns
from algorithms.tracker.settings import TrackerSettings

LOOK_EVERY_S = 1.75
MOVEMENT_TAIL_S = 1.5
"""So much of a movement's end goes into the first fit: the body is in its new place by then."""
BEYOND_SWAY = 0.12
"""Of the whole echo's power, as its spread over 4 s. Sway seldom reaches a tenth."""
BRIEF_PROOF_S = 11.0
PROOF_TAKES_S = 18.0
"""A breath and a half of the slowest. Until then, whatever stirs may turn out to be breathing."""
PARTNER_WITHIN_M, LONGEST_TURN_S = 0.8, 10.0
"""Someone so near shares the bed. Their movement hides the chest for no longer than a turn takes."""
ARRIVES_S = 8.0
"""Whatever comes into the way is there by then. A chest that was seen to breathe for longer is not dimmed."""
UNDIMMED = 0.1
"""Of the body's power, as the echo's distance from its old path. Half the echo would be a quarter away."""
OBSTACLE = 25.0
"""Times the body's power: the echo of something as large on the night stand, at under half the range. Bedding
that is thrown back gives about as much as the body did."""
STAYED = 0.15
"""Of the strongest peak's power. With so much at the old place, the stronger one is someone who has come."""


class Phase(Enum):
    PLACED = auto()
    MOVED = auto()
    """They have turned, or left: the body is looked for near where it lay."""
    UNSEEN = auto()
    """After a gap or a change of view nothing is known of their breath, and a projection that is fitted to a
    heartbeat would make breaths of it. So there is none until the echo has proved that they breathe."""


class Follower:
    def __init__(self, radar: Radar, mover: Mover, settings: TrackerSettings, tracks: Tracks) -> None:
        self._radar, self._tracks = radar, tracks
        self.point, self.points = mover.point, radar.body(mover.point)
        self.retune(settings)
        self._lay_m = mover.range_m
        """Where they last lay for certain."""
        self._disturbance, self._chest = Disturbance(radar, mover.point), ChestReader()
        self._calm_s = -math.inf
        self._phase, self._looked_s, self._view = (
            Phase.MOVED if mover.arrived else Phase.PLACED,
            -math.inf,
            View.SAME,
        )
        self._before: Posture | None = None
        """How they lay while that was last known, kept while anything may have changed it."""
        self._altered_from_s = self._altered_s = -math.inf
        """When the view began to alter, and when it last did."""
        self._shaken_from_s, self._looks_briefly = math.inf, False
        self._turns = Turns()

    def retune(self, settings: TrackerSettings) -> None:
        self._settings, self._zone = settings, self._radar.zone(settings)

    @property
    def range_m(self) -> float:
        projection = self._chest.projection
        return projection.distance_m if projection else float(self._radar.ranges_m[self.point])

    @property
    def in_zone(self) -> bool:
        return bool(self._zone[self.point])

    @property
    def placed(self) -> bool:
        """It is known where they lie, so that what moves elsewhere is something else."""
        return self._phase is Phase.PLACED

    def adopt_refit(self) -> None:
        self._chest.adopt_refit()

    def before_gap(self, echo: Echo) -> None:
        """Call with the last echo before a gap, while its history is still valid."""
        if self._phase is Phase.PLACED and (body_power := self._body_power):
            self._before = Posture(echo, self.points, body_power, echo.t_s)

    def shows_life(self, echo: Echo) -> bool:
        return self._life(echo, LIFE_OVER_S, self._near(echo, LIFE_OVER_S)) not in (Life.STILL, Life.CREEP)

    def update(self, echo: Echo, view: View, feedback: Feedback) -> Body:
        if self._calm_s == -math.inf:
            self._take_up(echo)
        activity, lost = self._activity(echo, view, feedback), False
        if activity is not Activity.CALM:
            self._calm_s = echo.t_s - STEP_S * (activity is Activity.GAP)
        if activity not in (Activity.CALM, Activity.DISTURBED):
            lost = activity is not Activity.MOVING and self._chest.projection is not None
            self._phase = Phase.MOVED if activity is Activity.MOVING else Phase.UNSEEN
            self._chest.forget()
        moved = self._disturbance
        body = Body(
            self.range_m,
            activity,
            self._calm_s,
            moved.began_s,
            moved.moved_until_s,
            self._altered_from_s,
            lost,
            may_breathe=self._chest.may_be_dimmed(echo.t_s) and not self._in_plain_view(echo),
        )
        if activity is not Activity.CALM:
            return body
        calm_for_s = echo.t_s - self._calm_s
        if echo.t_s - self._looked_s >= LOOK_EVERY_S and calm_for_s >= FIRST_SIGN_S - CALM_AFTER_S:
            self._looked_s = echo.t_s
            body = self._look(echo, body, calm_for_s, feedback)
        if self._phase is Phase.UNSEEN:
            stirs = calm_for_s < PROOF_TAKES_S and echo.motion_snr(self.points, SWAY_SHOWS_S) > FAINTEST_SNR
            return body._replace(may_breathe=stirs)
        return body._replace(
            chest=self._chest.read(echo, self._calm_s, feedback, self._tracks.strongest_companion()),
            turn=self._turns.calm(echo, self._before, placed=self.placed),
        )

    def _take_up(self, echo: Echo) -> None:
        """At the first step: how much of the history already shows this mover at rest."""
        if self._phase is Phase.MOVED:
            self._disturbance.moved_until_s = min(echo.t_s, float(echo.moved_s[self.points].max()))
            self._calm_s = self._disturbance.moved_until_s + CALM_AFTER_S
        else:
            self._calm_s = max(echo.t_s - FIT_OVER_S[1], echo.since_s, float(echo.moved_s[self.point]))

    @property
    def _body_power(self) -> float:
        projection = self._chest.projection
        return projection.strength**2 if projection else 0.0

    def _activity(self, echo: Echo, view: View, feedback: Feedback) -> Activity:
        was_changed, self._view = self._view is View.CHANGED, view
        if echo.after_gap:
            return Activity.GAP
        body_power, fast = self._body_power, echo.last_moved_s == echo.t_s
        in_pause = feedback.still_s >= LATELY_S
        taken = self._tracks.taken(echo) if fast else None
        settled_power = body_power if self._phase is Phase.PLACED or in_pause else 0.0
        activity = self._disturbance.update(echo, view, settled_power, taken, in_pause=in_pause)
        if activity is Activity.MOVING:
            if self._phase is Phase.PLACED:
                self._before = self._disturbance.before
            self._turns.moving(self._disturbance.began_s, echo.t_s)
            return activity
        if view is not View.SAME:
            if self._phase is Phase.PLACED and body_power and echo.t_s - self._altered_s >= LATELY_S:
                self._before = Posture(echo, self.points, body_power, echo.t_s - 3 * STEP_S)
            self._altered_from_s = (
                self._altered_from_s if echo.t_s - self._altered_s < LATELY_S else echo.t_s - STEP_S
            )
            self._altered_s = echo.t_s
        if was_changed != (view is View.CHANGED) and not (was_changed and self._phase is Phase.PLACED):
            self._altered_from_s = echo.t_s if was_changed else self._altered_from_s
            return Activity.DISPLACED
        if in_pause and (view in (View.SHAKEN, View.ALTERED) or self._shares_a_moving_bed(echo)):
            return Activity.DISTURBED
        return (
            Activity.DISPLACED if activity is Activity.CALM and self._is_hidden(echo, feedback) else activity
        )

    def _shares_a_moving_bed(self, echo: Echo) -> bool:
        """A partner turns, and the mattress carries that to the sleeper."""
        if echo.t_s - echo.last_moved_s > CALM_AFTER_S:
            self._shaken_from_s = math.inf
            return False
        self._shaken_from_s = min(self._shaken_from_s, echo.t_s)
        partner = self._tracks.strongest_companion()
        if (
            partner is None
            or abs(partner.range_m - self._lay_m) > PARTNER_WITHIN_M
            or echo.machines()[partner.point]
        ):
            return False
        moved_s = echo.moved_s[self._radar.body(partner.point)].max()
        return bool(echo.t_s - moved_s <= CALM_AFTER_S and echo.t_s - self._shaken_from_s < LONGEST_TURN_S)

    def _is_hidden(self, echo: Echo, feedback: Feedback) -> bool:
        """The chest went still just as the view altered. If no life is left either, it has been hidden."""
        still_from_s = echo.t_s - feedback.still_s
        coincides = self._altered_from_s - LATELY_S < still_from_s < self._altered_s + LATELY_S
        if self._phase is Phase.UNSEEN or feedback.still_s < LATELY_S or not coincides:
            return False
        own_doing = self._altered_from_s < self._disturbance.moved_until_s + LATELY_S
        if still_from_s < self._altered_from_s + ARRIVES_S and not own_doing:
            self._chest.doubt_strength(self._altered_s)
        due = LIFE_OVER_S - STEP_S <= echo.t_s - self._altered_s - CALM_AFTER_S < LIFE_OVER_S
        return (
            due and self.placed and self._life(echo, LIFE_OVER_S, self._near(echo, LIFE_OVER_S)) is Life.STILL
        )

    def _in_plain_view(self, echo: Echo) -> bool:
        """Whatever altered the view has gone again, or never came between the radar and the body."""
        settled = echo.t_s - max(self._calm_s, self._altered_s) > FIT_OVER_S[0]
        return settled and self._before is not None and self._before.change(echo) < UNDIMMED

    def _look(self, echo: Echo, body: Body, calm_for_s: float, feedback: Feedback) -> Body:
        """Whatever is in doubt about the sleeper, settle what can be settled by now."""
        if self._phase is Phase.PLACED:
            self._lay_m = float(self._radar.ranges_m[self.point])
            if self._chest.projection is None:
                self._chest.fit(echo, self.points, min(calm_for_s, FIT_OVER_S[1]), feedback)
            if not (feedback.in_doubt or feedback.unproven):
                return body
        seconds = SWAY_SHOWS_S if feedback.unproven else window_s(calm_for_s)
        peak = None if self._phase is Phase.MOVED else self._near(echo, seconds)
        if peak is None and self._phase is not Phase.PLACED:
            peak = self._relocated(echo, seconds)
        as_before = self._before is not None and self._before.change(echo, 1.0) < UNTOUCHED
        in_front = slice(int(self._radar.ranges_m.searchsorted(self._lay_m - APART_M)))
        body = body._replace(
            life=self._life(echo, seconds if feedback.unproven else pulse_window_s(calm_for_s), peak),
            as_before=as_before,
            obstructed=self._before is not None and self._before.new_echo(echo, in_front) > OBSTACLE,
        )
        if self._phase is Phase.UNSEEN:
            return self._listen(echo, body, calm_for_s, feedback)
        if self._phase is Phase.MOVED:
            self._settle(echo, found=peak is not None or as_before, feedback=feedback)
        if feedback.unproven and feedback.still_s < LATELY_S:
            body = body._replace(proof=prove_breathing(echo, self.point, self._settings, expected=True)[0])
        return body

    def _settle(self, echo: Echo, *, found: bool, feedback: Feedback) -> None:
        since_s = echo.t_s - self._disturbance.moved_until_s
        if not found and feedback.in_doubt:
            self._chest.forget()
        elif self._chest.projection is None or since_s < SWAY_SHOWS_S:
            # The movement spun the body's echo all around the static one, which shows the centre.
            self._chest.fit(echo, self.points, min(since_s + MOVEMENT_TAIL_S, FIT_OVER_S[1]), feedback)
        if since_s >= (SETTLED_AFTER_S if found else EXPECTED_S) and not feedback.in_doubt:
            self._phase = Phase.PLACED

    def _listen(self, echo: Echo, body: Body, calm_for_s: float, feedback: Feedback) -> Body:
        """The echo's motion is judged against the whole echo, of which a still body is part."""
        motion, noise = echo.slow_motion(min(FAR_WITHIN_S, calm_for_s), GRID_HZ)
        whole = power(echo.mean[self.points]).sum()
        far = bool((motion - 3 * noise)[self.points].sum() > BEYOND_SWAY * whole)
        # By turns: a short look soon leaves a pause behind, and a long one holds slow breaths.
        self._looks_briefly = not self._looks_briefly
        seconds = min(calm_for_s, BRIEF_PROOF_S if self._looks_briefly else LONG_PROOF_S)
        proof, _ = prove_breathing(
            echo, self.point, self._settings, expected=True, since_s=echo.t_s - seconds
        )
        if proof is Proof.NONE or not (far or breathes_evenly(echo, self.points, seconds, self._settings)):
            return body._replace(travels_far=far and body.life is not Life.CREEP)
        companion = self._tracks.strongest_companion()
        if (
            companion
            and outweighs(echo, companion, self.points)
            and in_step(echo, self.point, companion.point, min(calm_for_s, SHORT_PROOF_S))
        ):
            return body  # Their image in a wall, or their breath through the mattress.
        self._chest.fit(echo, self.points, seconds, feedback)
        self._phase = Phase.PLACED
        return body._replace(proof=Proof.SURE)

    def _life(self, echo: Echo, seconds: float, peak: Mover | None) -> Life:
        sensitivity = self._settings.presence_sensitivity
        return life_at(echo, self.points, seconds, sensitivity, moves=peak is not None)

    def _near(self, echo: Echo, seconds: float) -> Mover | None:
        peaks = find_peaks(echo, seconds, self._settings.presence_sensitivity)
        at_m = self._radar.ranges_m[self.point]
        return next((peak for peak in peaks if abs(peak.range_m - at_m) <= APART_M), None)

    def _relocated(self, echo: Echo, seconds: float) -> Mover | None:
        """The peak that is most likely the sleeper's. They are followed to it."""
        zone = self._zone | (
            not self.in_zone
        )  # A new zone must not hide their life until they have been let go.
        peaks = find_peaks(echo, seconds, self._settings.presence_sensitivity)
        peaks = [peak for peak in peaks if zone[peak.point] and self._could_be(echo, peak, seconds)]
        peaks = [peak for peak in peaks if abs(peak.range_m - self._lay_m) <= TURN_REACH_M] or peaks
        least = STAYED * max((peak.power for peak in peaks), default=0.0)
        strong = (peak for peak in peaks if peak.power >= least)
        peak = min(strong, key=lambda peak: abs(peak.range_m - self._lay_m), default=None)
        # A projection that was fitted to the movement's tail is better than any that a pause would give.
        kept_m = CORE_REACH_M if self._chest.projection and seconds > SWAY_SHOWS_S else 0.0
        if peak and abs(peak.range_m - self._radar.ranges_m[self.point]) > kept_m:
            self.point, self.points = peak.point, self._radar.body(peak.point)
            self._disturbance.place(peak.point)
            self._chest.forget()
        return peak

    def _could_be(self, echo: Echo, peak: Mover, seconds: float) -> bool:
        apart_m, moved_s = abs(peak.range_m - self._lay_m), echo.moved_s[peak.point]
        if self._tracks.is_companion(peak) or (moved_s >= echo.t_s - seconds and peak.point != self.point):
            return False
        if apart_m <= TURN_REACH_M:
            return True
        # Further off, it must be where the movement took the echo, or plainly breathe.
        if apart_m > BED_REACH_M or self._phase is not Phase.MOVED or not moved_s > self._disturbance.began_s:
            return False
        if self._before and self._before.new_echo(echo, self._radar.body(peak.point)) > UNTURNED:
            return True
        return prove_breathing(echo, peak.point, self._settings, expected=True)[0] is Proof.SURE
