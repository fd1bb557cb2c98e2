import numpy as np
import pytest

from algorithms.tracker.echo.records import View
from algorithms.tracker.echo.room import Room
from tests.algorithms.tracker.reflectors import RANGES_M, during, echoes_of, furniture, reflector, swing

KNOCKED = furniture(gain=during(0, 10)), furniture(1, gain=during(10))
COVERED = (furniture(gain=during(10, inside=0.03, outside=1)),)


def views_of(seconds, *things, sleeper_m=None, at_20_s=lambda room: None):
    """The view at the end of each second, from the first."""
    room, views = None, []
    for echo in echoes_of(seconds, *things):
        room = room or Room(echo.radar)
        views.append(room.update(echo, sleeper_m))
        if len(views) == 40:
            at_20_s(room)
    return views[1::2]


def test_an_exit_leaves_the_room_as_it_was():
    sleeper = reflector(0.9, travel=swing(14, 4), gain=during(0, 10))
    assert set(views_of(20, furniture(), sleeper, sleeper_m=0.9)) == {View.SAME}


@pytest.mark.parametrize("sleeper_m", [None, 0.9])
@pytest.mark.parametrize("things", [KNOCKED, COVERED], ids=["knocked", "covered"])
def test_a_knock_or_a_cover_changes_the_view_within_5_s(things, sleeper_m):
    views = views_of(40, *things, sleeper_m=sleeper_m)
    assert set(views[:10]) == {View.SAME}
    assert not views[10].same_room
    assert set(views[14:]) == {View.CHANGED}


def test_the_old_view_is_known_when_it_comes_back():
    views = views_of(25, furniture(gain=during(10, 20, inside=0.03, outside=1)))
    assert views[19] is View.CHANGED
    assert set(views[21:]) == {View.SAME}


def test_a_lost_view_is_not_back_because_a_few_ranges_come_to_agree():
    old, new, alike = furniture(), furniture(1), abs(RANGES_M - 1.5) < 0.1

    def room(t_s):
        return np.where((t_s[..., None] < 10) | ((t_s[..., None] > 20) & alike), old(t_s), new(t_s))

    assert set(views_of(30, room)[14:]) == {View.CHANGED}


@pytest.mark.parametrize("gain", [0.5, 1j], ids=["thin cover", "new phase"])
def test_a_gain_that_all_ranges_share_is_the_same_room(gain):
    views = views_of(22, furniture(gain=during(10, inside=gain, outside=1)))
    assert View.CHANGED not in views
    assert views[-1] is View.SAME


def test_a_glass_in_front_of_the_sleeper_alters_the_same_room():
    things = furniture(), reflector(1.2, travel=swing(14, 4)), reflector(0.6, 300, gain=during(10.5))
    assert set(views_of(20, *things, sleeper_m=1.2)) == {View.SAME, View.ALTERED}


def test_a_slow_drift_is_followed():
    drifting = furniture(gain=lambda t_s: np.exp(-t_s / 50))
    assert View.CHANGED not in views_of(90, drifting)


@pytest.mark.parametrize(("things", "after"), [(KNOCKED, View.SAME), (COVERED, View.CHANGED)])
def test_a_new_view_can_be_accepted_and_a_cover_cannot(things, after):
    answers = []
    views = views_of(30, *things, at_20_s=lambda room: answers.append(room.accept(even_if_covered=False)))
    assert (answers, set(views[20:])) == ([after is View.SAME], {after})


def test_a_view_that_is_said_to_be_lost_stays_lost():
    assert set(views_of(30, furniture(), at_20_s=Room.lose)[20:]) == {View.CHANGED}
