import numpy as np
import pytest

from algorithms.tracker.movers.life import life_at
from algorithms.tracker.movers.records import Life
from tests.algorithms.tracker.reflectors import echo_after, furniture, point_at, reflector, swing


def life_of(*things, moves=True):
    echo = echo_after(18, *things)
    return life_at(echo, echo.radar.body(point_at(0.9)), 14, 1.0, moves=moves)


@pytest.mark.parametrize(
    ("travel", "life"),
    [
        pytest.param(swing(14, 4), Life.OSCILLATION, id="breath"),
        pytest.param(swing(45, 0.1), Life.OSCILLATION, id="slow heart"),
        pytest.param(swing(150, 0.05), Life.OSCILLATION, id="an infant's heart"),
        pytest.param(swing(7, 0.2), Life.SWAY, id="sway"),
        pytest.param(lambda t_s: 3 * np.exp(-t_s / 15), Life.CREEP, id="a duvet sinks"),
        pytest.param(lambda t_s: 2 * t_s, Life.CREEP, id="a mattress fills, with a Doppler shift of 48/min"),
    ],
)
def test_only_what_goes_to_and_fro_is_alive(travel, life):
    assert life_of(furniture(), reflector(0.9, travel=travel)) is life


def test_a_strong_echo_that_does_not_move_is_still():
    assert life_of(furniture(), reflector(0.9, 1000), moves=False) is Life.STILL


def test_a_shaking_that_shows_at_every_range_is_no_heartbeat():
    shaken = (reflector(range_m, travel=swing(70, 0.3)) for range_m in (0.42, 0.9, 1.5, 1.92))
    assert life_of(*shaken, moves=False) is Life.STILL


def test_a_partners_breathing_gives_no_life_to_the_empty_side():
    assert life_of(furniture(), reflector(1.5, travel=swing(14, 4)), moves=False) is Life.STILL
