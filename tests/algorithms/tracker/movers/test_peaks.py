import pytest

from algorithms.tracker.movers.peaks import find_peaks
from algorithms.tracker.movers.tracks import Tracks
from tests.algorithms.tracker.reflectors import echo_after, echoes_of, furniture, point_at, reflector, swing

SLEEPER = reflector(0.72, travel=swing(12, 4))


def test_a_still_room_has_no_movers():
    assert find_peaks(echo_after(12, furniture()), 10, 1.0) == []


def test_each_mover_is_found_nearest_first_with_the_power_that_moves():
    echo = echo_after(12, furniture(), reflector(1.5, 200, swing(17, 4)), SLEEPER)
    near, far = find_peaks(echo, 10, 1.0)
    assert (near.range_m, far.range_m) == (0.72, 1.5)
    assert far.power / near.power == pytest.approx(2**2, rel=0.25)


def test_a_heartbeat_alone_is_a_mover():
    echo = echo_after(12, furniture(), reflector(0.9, travel=swing(60, 0.1)))
    assert [peak.range_m for peak in find_peaks(echo, 10, 1.0)] == [0.9]


def followed(*things):
    """The tracks and their last movers, after a look every 8 s at the sleeper and those things."""
    tracks = Tracks()
    for step, echo in enumerate(echoes_of(24, furniture(), SLEEPER, *things), 1):
        if step % 16 == 0:
            movers = tracks.update(echo, find_peaks(echo, 5, 1.0), 5, point_at(0.72))
    return tracks, movers


def test_a_mover_keeps_its_identity_and_a_newcomer_gets_its_own():
    _, movers = followed(reflector(1.5, travel=swing(17, 4, start_s=17)))
    assert [mover.first_s for mover in movers] == pytest.approx([8, 24], abs=0.1)


@pytest.mark.parametrize(("bpm", "companion"), [(19, True), (12, False)], ids=["partner", "own belly"])
def test_a_neighbour_is_a_companion_unless_it_keeps_step_with_the_sleeper(bpm, companion):
    _, movers = followed(reflector(1.14, 70, swing(bpm, 3)))
    assert [mover.companion for mover in movers] == [False, companion]


def test_a_companion_can_be_forgotten_without_the_others():
    tracks, _ = followed(reflector(1.2, 200, swing(19, 3)), reflector(1.8, travel=swing(25, 3)))
    assert tracks.strongest_companion().range_m == 1.2
    tracks.forget(1.2)
    assert tracks.strongest_companion().range_m == 1.8
    tracks.forget()
    assert tracks.strongest_companion() is None
