import numpy as np
import pytest

from algorithms import TrackerSettings
from algorithms.tracker.echo.records import View
from algorithms.tracker.movers.follower import Follower
from algorithms.tracker.movers.records import Activity, Feedback, Life, Mover, Proof
from algorithms.tracker.movers.tracks import Tracks
from tests.algorithms.tracker.reflectors import (
    during,
    echoes_of,
    furniture,
    point_at,
    reflector,
    swing,
    thrash,
    together,
)

BREATH, HEART = swing(15, 4), swing(60, 0.2)


def follow(seconds, *things, still_from_s=np.inf, doubt=(0, 0), lost=(0, 0)):
    """The body at each step, by its time. Someone at 0.9 m is followed from 12 s on."""
    follower, bodies = None, {}
    for echo in echoes_of(seconds, furniture(), *things, lost=lost):
        if echo.t_s > 12:
            mover = Mover(point_at(0.9), 0.9, power=0.0, first_s=0.0)
            follower = follower or Follower(echo.radar, mover, TrackerSettings(), Tracks())
            feedback = Feedback(max(0, echo.t_s - still_from_s), in_doubt=doubt[0] < echo.t_s < doubt[1])
            bodies[round(echo.t_s + 0.05, 1)] = follower.update(echo, View.SAME, feedback)
    return bodies


def times_of(activity, bodies):
    return [t_s for t_s, body in bodies.items() if body.activity is activity]


def turns(bodies):
    return {t_s: body.turn for t_s, body in bodies.items() if body.turn}


def test_a_calm_chest_is_traced_without_a_break():
    bodies = follow(28, reflector(0.9, travel=BREATH))
    assert times_of(Activity.CALM, bodies) == list(bodies)
    shown_mm = np.concatenate([body.chest.latest_mm for body in bodies.values()])
    assert len(shown_mm) == 160
    assert abs(np.diff(shown_mm)).max() < 0.5
    assert np.ptp(bodies[28].chest.trace.mm) == pytest.approx(4, rel=0.1)


def test_a_turn_is_movement_and_the_sleeper_is_found_in_their_new_place():
    travel = together(BREATH, thrash(20, 24))
    things = reflector(0.9, 100, travel, during(0, 23)), reflector(1.08, 100, travel, during(23))
    bodies = follow(48, *things, doubt=(20, 32))
    assert times_of(Activity.MOVING, bodies) == pytest.approx(np.arange(20.5, 24.1, 0.5))
    assert bodies[48].range_m == pytest.approx(1.08, abs=0.02)
    [(told_s, turn)] = turns(bodies).items()
    assert (turn.start_s, turn.duration_s) == pytest.approx((20, 4), abs=0.5)
    assert 18 <= told_s - 24 <= 20


def test_a_fidget_after_which_the_body_lies_as_before_is_no_turn():
    bodies = follow(48, reflector(0.9, travel=together(BREATH, thrash(20, 24))), doubt=(20, 32))
    assert times_of(Activity.MOVING, bodies)
    assert not turns(bodies)


def test_someone_elses_movement_at_another_range_leaves_the_trace_alone():
    bodies = follow(28, reflector(0.9, travel=BREATH), reflector(1.62, 200, thrash(16, 24)))
    assert times_of(Activity.CALM, bodies) == list(bodies)


@pytest.mark.parametrize(
    ("seconds", "shift_mm", "moves"),
    [(2, 0, False), (5, 0, True), (2, 1.25, True)],
    ids=["brief", "long", "brief, but the body lies otherwise"],
)
def test_in_a_pause_a_brief_jolt_that_leaves_the_body_as_it_lay_is_no_movement(seconds, shift_mm, moves):
    travel = together(swing(15, 4, end_s=16), HEART, thrash(28, 28 + seconds), during(29, inside=shift_mm))
    bodies = follow(36, reflector(0.9, travel=travel), still_from_s=16)
    assert bodies[29].activity is Activity.DISTURBED
    assert bool(times_of(Activity.MOVING, bodies)) == moves


def test_a_jolt_is_judged_only_when_the_mattress_has_come_back():
    def sags(t_s):
        return np.interp(t_s, (28, 28.5, 30.6, 31.2), (0, 1.25, 1.25, 0))

    travel = together(swing(15, 4, end_s=16), HEART, thrash(28, 29), sags)
    bodies = follow(36, reflector(0.9, travel=travel), still_from_s=16)
    assert (bodies[29].activity, bodies[34].activity) == (Activity.DISTURBED, Activity.CALM)
    assert not times_of(Activity.MOVING, bodies)


@pytest.mark.parametrize(("amplitude", "obstructed"), [(100, False), (700, True)], ids=["bedding", "a book"])
def test_a_strong_new_echo_in_front_may_hide_a_body_that_seems_to_have_left(amplitude, obstructed):
    sleeper = reflector(0.9, 100, together(BREATH, thrash(20, 24)), during(0, 24))
    bodies = follow(40, sleeper, reflector(0.42, amplitude, gain=during(23)), still_from_s=24, doubt=(20, 40))
    seen = {(body.life, body.obstructed) for t_s, body in bodies.items() if t_s > 32 and body.life}
    assert seen == {(Life.STILL, obstructed)}


@pytest.mark.parametrize(("stays_s", "life"), [(np.inf, Life.OSCILLATION), (24, Life.STILL)])
def test_the_heartbeat_tells_a_turn_into_a_pause_from_an_exit(stays_s, life):
    travel = together(swing(15, 4, end_s=20), HEART, thrash(20, 24))
    bodies = follow(40, reflector(0.9, 100, travel, during(0, stays_s)), still_from_s=24, doubt=(20, 40))
    assert {body.life for t_s, body in bodies.items() if t_s > 32 and body.life} == {life}


@pytest.mark.parametrize("breathes", [True, False])
def test_after_a_gap_only_proven_breathing_is_traced_and_never_the_heartbeat(breathes):
    travel = together(swing(15, 4, end_s=np.inf if breathes else 20), HEART)
    bodies = follow(45, reflector(0.9, travel=travel), lost=(20, 25))
    assert (bodies[25.5].activity, bodies[25.5].lost) == (Activity.GAP, True)
    assert any(body.proof is Proof.SURE for body in bodies.values()) == breathes
    assert (bodies[45].chest is not None) == breathes
