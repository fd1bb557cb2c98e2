import pytest

from algorithms.tracker.survey import survey_of
from tests.algorithms.tracker.reflectors import echo_after, furniture, reflector, swing


def movers(*things, sleeper_m=None):
    return survey_of(echo_after(12, furniture(), *things), sleeper_m, 1.0).movers


def test_a_still_room_has_no_movers():
    assert movers() == ()


def test_each_mover_is_found_nearest_first_and_one_is_the_sleeper():
    near, far = movers(reflector(1.5, 200, swing(17, 4)), reflector(0.72, travel=swing(12, 4)), sleeper_m=0.8)
    assert (near.range_m, near.is_sleeper, far.range_m, far.is_sleeper) == (0.72, True, 1.5, False)
    assert near.motion_db == pytest.approx(far.motion_db, abs=8)


def test_a_heartbeat_alone_is_a_mover():
    assert [each.range_m for each in movers(reflector(0.9, travel=swing(60, 0.1)))] == [0.9]
