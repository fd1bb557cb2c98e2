"""The verdict of each step: the belief is updated, and the status read off it."""

from __future__ import annotations

import math
from typing import Literal

from algorithms.observation import Finding, Status
from algorithms.tracker.bed.belief import Belief, Event, Hypothesis, Sign
from algorithms.tracker.bed.choice import UNDECIDED_S, Rivals, first_sleeper
from algorithms.tracker.bed.evidence import events_of, of_the_room, signs_of
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.echo.records import View
from algorithms.tracker.movers.records import EXPECTED_S, Activity, Body, Mover, Proof, Sighting
from algorithms.tracker.vitals.records import Breath

LIKELY = 0.9
"""From these odds someone counts as having lain down, and their stillness as a pause."""
NOTHING_STIRS_S = 7.0
STRANGER_S = 12.0
"""Large movement for this long is more than someone walking past."""
PROBATION_S = 30.0
"""A long gust can pass for breathing once. Someone who was neither there at the start nor seen to lie
down must show it again after this."""


class Judge:
    def __init__(self, *, occupied: bool) -> None:
        self._belief = Belief(Hypothesis.IN_BED if occupied else Hypothesis.EMPTY)
        self._occupied, self._status = occupied, Status.SETTLING if occupied else Status.UNKNOWN
        self.searched_from_s = -math.inf
        """When the search began with no knowledge of the bed, so that someone may have been in it."""
        self._clear_s = 0.0
        self._proof_due_s: float | None = None
        """A likely sleeper is watched over, but given no rate until they breathe in order after this time."""
        self._rivals = Rivals(-math.inf, None)
        self._left_m: float | None = None
        self._stands_in = False
        """The one who is followed took the place of a sleeper who is still there."""

    @property
    def in_doubt(self) -> bool:
        return self._belief[Hypothesis.IN_BED] < 1

    @property
    def unproven(self) -> bool:
        return self._proof_due_s is not None

    @property
    def out_of_sight(self) -> bool:
        return bool(self._belief[Hypothesis.OUT_OF_SIGHT])

    def begin_blind(self, t_s: float) -> None:
        """Call at the start and after a gap. Gaps that keep restarting the counts are for the caller."""
        self.searched_from_s = t_s
        if not self.out_of_sight:
            self._clear_s = t_s

    def lose_sight(self) -> None:
        self._belief = Belief(Hypothesis.OUT_OF_SIGHT)

    def search_anew(self, t_s: float) -> None:
        """The zone has changed where to look."""
        self._belief, self._occupied, self._status = Belief(Hypothesis.EMPTY), False, Status.UNKNOWN
        self.searched_from_s, self._proof_due_s, self._left_m = t_s, None, None

    def checked(self, t_s: float, *, occupied: bool | None) -> None:
        """A person has looked at the bed. None says that the radar is still covered."""
        self._clear_s = t_s
        if occupied is not None:
            self.searched_from_s = t_s if self.out_of_sight else self.searched_from_s
            self._belief = Belief(Hypothesis.IN_BED if occupied else Hypothesis.EMPTY)
            self._status = Status.SETTLING if occupied else Status.EMPTY
            self._occupied, self._proof_due_s = occupied, self._proof_due_s if occupied else None

    def update(
        self, t_s: float, view: View, sighting: Sighting | None, body: Body | None, breath: Breath | None
    ) -> Verdict:
        was_in_sight = not self.out_of_sight
        follow = self._choose(t_s, sighting, body, in_sight=was_in_sight) if sighting else None
        events, signs = list(of_the_room(view)), [] if body or follow else [Sign.NO_BODY]
        if follow:
            events.append(Event.ARRIVAL if follow.arrived else Event.FOUND_BREATHING)
        elif body and breath:
            if body.proof is Proof.SURE and t_s >= (self._proof_due_s or 0):
                self._proof_due_s = None
            events += events_of(t_s, body, breath, unproven=self.unproven)
            signs += signs_of(t_s, body, breath, unproven=self.unproven)
            signs += [Sign.PAUSE_RUNS] * (breath.unseen_pause and not was_in_sight)
        self._belief.update(events, signs)

        if self.out_of_sight:
            self._status = (
                Status.PAUSED if breath and breath.unseen_pause and breath.paused else Status.UNKNOWN
            )
            changed = Finding("view_changed", t_s) if was_in_sight else None
            paused = self._status is Status.PAUSED
            return Verdict(
                self._status, t_s - self._clear_s, None, paused, view_changed=changed, in_sight=False
            )
        self._occupied |= self._belief[Hypothesis.IN_BED] >= LIKELY
        release = body is not None and not follow and self._is_gone(t_s, body)
        if follow or release or not (body and breath and self._occupied):
            if not self._occupied:
                self._status = self._status_of_nobody(t_s, sighting, release or not was_in_sight)
            elif self._status is not Status.BREATHING:
                self._status = Status.SETTLING
            self._clear_s = self._clear_s if view is View.SHAKEN else t_s
            return Verdict(self._status, follow=follow, release=release)
        sign_of_life = self._judge_sleeper(body, breath)
        is_plain = self._status in (Status.MOVING, Status.PAUSED)
        is_clear = view is not View.SHAKEN and (is_plain or breath.counted_bpm)
        if is_clear:  # A rate outlasts its last breath, from which any doubt is counted.
            self._clear_s = t_s if is_plain else max(self._clear_s, breath.active_s)
        return Verdict(self._status, 0.0 if is_clear else t_s - self._clear_s, sign_of_life, of_sleeper=True)

    def _choose(self, t_s: float, sighting: Sighting, body: Body | None, *, in_sight: bool) -> Mover | None:
        starting = t_s - self.searched_from_s < EXPECTED_S
        if not in_sight:
            mover = next((mover for mover in sighting.movers if mover.proof is Proof.SURE), None)
        elif body is None:
            mover = first_sleeper(sighting, t_s - self.searched_from_s)
        elif self._status is Status.BREATHING:
            mover = self._rivals.choose(t_s, sighting, body.range_m, starting=starting)
        else:
            mover = None
        if mover:
            expected = starting or mover.arrived or body is not None or not in_sight
            self._proof_due_s = (
                t_s if mover.proof is Proof.LIKELY else None if expected else t_s + PROBATION_S
            )
            self._stands_in = body is not None and in_sight and self._rivals.came_later(t_s, mover)
            self._rivals = Rivals(t_s, self._left_m)
        return mover

    def _is_gone(self, t_s: float, body: Body) -> bool:
        never_came = not self._occupied and t_s - body.calm_s > EXPECTED_S
        if self._belief[Hypothesis.IN_BED] and not never_came:
            return False
        if self._occupied:
            self._left_m = body.range_m
        if self._stands_in:
            self.searched_from_s = t_s
        self._occupied, self._proof_due_s = False, None
        return True

    def _status_of_nobody(self, t_s: float, sighting: Sighting | None, seen_empty: bool) -> Status:
        if seen_empty:
            return Status.EMPTY
        if sighting is None:
            return self._status
        calm_for_s = t_s - sighting.moved_until_s
        if calm_for_s < NOTHING_STIRS_S:
            return (
                Status.MOVING
                if sighting.moved_until_s - sighting.moved_from_s >= STRANGER_S
                else self._status
            )
        decided = t_s - self.searched_from_s >= (UNDECIDED_S if sighting.movers else NOTHING_STIRS_S)
        return Status.EMPTY if decided else self._status

    def _judge_sleeper(self, body: Body, breath: Breath) -> Literal["breathing", "movement"] | None:
        """Set the status of someone who is in bed and in sight. Returns what they were seen to do."""
        odds = self._belief[Hypothesis.IN_BED]
        if body.activity is Activity.MOVING:
            self._status = Status.MOVING
            return "movement"
        if breath.breathed and odds >= LIKELY:
            self._status = Status.BREATHING
            return "breathing"
        if breath.paused:
            tells = odds >= LIKELY and not breath.too_noisy and (breath.unseen_pause or not body.may_breathe)
            self._status = Status.PAUSED if tells else Status.SETTLING
        elif body.activity is not Activity.DISTURBED and not (
            body.chest and self._status is Status.BREATHING
        ):
            self._status = Status.SETTLING
        return None
