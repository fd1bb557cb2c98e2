import numpy as np
import pytest

from algorithms.tracker.movers.life import life_at
from algorithms.tracker.movers.records import Life
from tests.algorithms.tracker.reflectors import echo_after, furniture, point_at, reflector, swing, together


def life_of(*things, moves=True, at_s=18, over_s=14, **how):
    echo = echo_after(at_s, *things, **how)
    return life_at(echo, echo.radar.body(point_at(0.9)), over_s, 1.0, moves=moves)


def vibration(size_mm, top_hz):
    """Travel that is spread evenly up to that frequency. Other draws hold a line that passes for a heart."""
    rng = np.random.default_rng(3)
    hz, phases = rng.uniform(0, top_hz, 400), rng.uniform(0, 2 * np.pi, 400)
    return lambda t_s: size_mm / 200**0.5 * np.sin(2 * np.pi * hz * t_s[..., None] + phases).sum(axis=-1)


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


def test_a_vibration_is_no_sway_and_hides_none():
    shaken = vibration(0.024, 5)
    bedding, body = (reflector(0.9, 30, travel) for travel in (shaken, together(shaken, swing(7, 0.2))))
    assert life_of(bedding, alive=slice(None)) is Life.STILL
    assert life_of(body, alive=slice(None)) is Life.SWAY


def test_noise_makes_no_creep_of_a_faint_sway():
    body = reflector(0.9, 1, travel=swing(7, 0.2))
    assert {life_of(body, at_s=at_s, over_s=10, alive=slice(None)) for at_s in range(12, 42, 2)} == {
        Life.SWAY
    }


def test_noise_makes_no_sway_of_a_faint_creep():
    mattress = reflector(0.9, 2, travel=lambda t_s: 0.015 * t_s)
    looks = {life_of(mattress, at_s=at_s, alive=slice(None)) for at_s in range(16, 46, 2)}
    assert looks == {Life.CREEP}


def test_a_partners_breathing_gives_no_life_to_the_empty_side():
    assert life_of(furniture(), reflector(1.5, travel=swing(14, 4)), moves=False) is Life.STILL
