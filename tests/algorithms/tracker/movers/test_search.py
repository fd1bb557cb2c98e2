import numpy as np
import pytest

from algorithms import TrackerSettings
from algorithms.tracker.movers.records import Proof
from algorithms.tracker.movers.search import Search
from algorithms.tracker.movers.tracks import Tracks
from tests.algorithms.tracker.reflectors import (
    during,
    echoes_of,
    furniture,
    reflector,
    swing,
    thrash,
    together,
)

SLEEPER = reflector(1.2, travel=swing(13, 4))


def last_sighting(seconds, *things, **settings):
    search = last = None
    for echo in echoes_of(seconds, furniture(), *things):
        search = search or Search(echo.radar, TrackerSettings(**settings), Tracks())
        last = search.for_a_sleeper(echo, -np.inf, expected=True) or last
    return last


def sure_m(*things, **settings):
    movers = last_sighting(14, *things, **settings).movers
    return [mover.range_m for mover in movers if mover.proof is Proof.SURE]


def test_the_nearest_who_breathes_is_proved():
    assert sure_m(reflector(0.6, 70, swing(19, 4)), SLEEPER) == [0.6]


def test_the_zone_leaves_the_nearer_one_out():
    assert sure_m(reflector(0.6, 70, swing(19, 4)), SLEEPER, zone_min_m=0.9) == [1.2]


@pytest.mark.parametrize("travel", [swing(28, 2), swing(13, 1)], ids=["a cat", "the sleeper's arm"])
def test_something_small_in_front_is_passed_over(travel):
    assert sure_m(reflector(0.72, 25, travel), SLEEPER) == [1.2]


def test_large_movement_that_leaves_a_body_behind_is_an_arrival_before_any_breath():
    sighting = last_sighting(16, reflector(0.9, 100, together(thrash(5, 10), swing(60, 0.3)), during(5)))
    assert (sighting.moved_from_s, sighting.moved_until_s) == pytest.approx((5, 10), abs=0.6)
    assert [mover.range_m for mover in sighting.movers if mover.arrived] == [0.9]


def test_large_movement_that_leaves_nothing_behind_is_none():
    sighting = last_sighting(16, reflector(0.9, 100, thrash(5, 10), during(5, 10)))
    assert sighting.moved_until_s == pytest.approx(10, abs=0.6)
    assert not any(mover.arrived for mover in sighting.movers)
