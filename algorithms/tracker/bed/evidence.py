"""What the earlier stages saw in one step, as the events and signs that the belief is updated with."""

from __future__ import annotations

from collections.abc import Iterator

from algorithms.tracker.bed.belief import Event, Sign
from algorithms.tracker.echo.records import View
from algorithms.tracker.movers.records import EXPECTED_S, SETTLED_AFTER_S, Activity, Body, Life, Proof
from algorithms.tracker.vitals.records import Breath

PULSE_SHOWS_S = 10.0
"""After movement. Only from then on is a look long enough to find a faint heartbeat."""
HAS_A_HEART_S = 14.0
"""A gust dies at once. What has lived on for so long in a pause has a heart, even if that stops later."""
OWN_BREATH_MM = 0.4
"""A partner's breathing reaches an empty side of the bed through the mattress, but never so deep."""

_SIGNS = {
    Life.STILL: Sign.STILL,
    Life.CREEP: Sign.CREEP,
    Life.SWAY: Sign.SWAY,
    Life.FAINT_OSCILLATION: Sign.FAINT_OSCILLATION,
    Life.OSCILLATION: Sign.OSCILLATION,
}


def of_the_room(view: View) -> Iterator[Event]:
    if view is not View.SHAKEN:
        yield Event.ROOM_BACK if view.same_room else Event.ROOM_CHANGED


def events_of(t_s: float, body: Body, breath: Breath, *, unproven: bool) -> Iterator[Event]:
    if body.activity is Activity.MOVING:
        yield Event.MOVEMENT
    if body.lost and not breath.unseen_pause:
        yield Event.UNSEEN
    if body.life and t_s - body.moved_until_s < SETTLED_AFTER_S:
        yield Event.SETTLING
    if body.life and unproven and breath.pause_s < HAS_A_HEART_S:
        yield Event.UNPROVEN
    if body.proof is Proof.SURE:
        yield Event.FOUND_BREATHING


def signs_of(t_s: float, body: Body, breath: Breath, *, unproven: bool) -> Iterator[Sign]:
    if body.life is None:
        return
    rate = breath.rate if body.life is not Life.CREEP else None  # An echo that creeps in circles has one too.
    if rate and rate.clean and rate.depth_mm > OWN_BREATH_MM:
        yield Sign.BREATHS
    if body.as_before:
        yield Sign.AS_BEFORE
    if body.life is Life.SWAY and t_s - body.calm_s > EXPECTED_S:
        return  # More of the same sway is no new evidence.
    if body.life not in (Life.STILL, Life.CREEP):
        yield _SIGNS[body.life]
    elif unproven or (t_s - body.moved_until_s < EXPECTED_S and not body.obstructed):
        # Otherwise a lack of life may be a heart that has stopped, or one that is hidden.
        yield _SIGNS[body.life] if t_s - body.calm_s >= PULSE_SHOWS_S else Sign.STILL_BRIEFLY
