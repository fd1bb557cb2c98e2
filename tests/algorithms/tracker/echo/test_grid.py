from dataclasses import replace

import numpy as np
import pytest

from algorithms.tracker.echo.grid import Grid
from algorithms.tracker.echo.records import GRID_HZ, SLOTS
from tests.algorithms.tracker.reflectors import SETUP, WAVELENGTH_MM, frames_of, point_at, reflector

POINT = point_at(0.9)


def steps_of(frames):
    return list(Grid(frames.setup).cut(frames))


@pytest.mark.parametrize("frame_rate_hz", [5, 12, 20, 33, 100])
def test_any_frame_rate_gives_two_steps_a_second_on_one_grid(frame_rate_hz):
    setup = replace(SETUP, frame_rate_hz=frame_rate_hz)
    steps = steps_of(frames_of(10, reflector(0.9, travel=lambda t_s: t_s), setup=setup))
    assert len(steps) == pytest.approx(20, abs=1)
    assert {len(step.echo) for step in steps} == {SLOTS}
    phase = np.unwrap(np.angle(np.concatenate([step.echo[:, POINT] for step in steps])))
    speed_mm_s = np.polyfit(np.arange(len(phase)) / GRID_HZ, phase, 1)[0] * WAVELENGTH_MM / (4 * np.pi)
    assert speed_mm_s == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("size", [1, 3, 7])
def test_the_steps_owe_nothing_to_the_blocks(size):
    frames = frames_of(4, reflector(0.9), setup=replace(SETUP, frame_rate_hz=13))
    grid = Grid(frames.setup)
    steps = [step for at in range(0, len(frames), size) for step in grid.cut(frames[at : at + size])]
    whole = steps_of(frames)
    assert [step.t_s for step in steps] == [step.t_s for step in whole]
    assert np.array_equal([step.echo for step in steps], [step.echo for step in whole])


def test_a_gap_of_under_2_s_is_filled():
    steps = steps_of(frames_of(10, reflector(0.9), lost=(4, 5.8)))
    assert not any(step.after_gap for step in steps[1:])
    echo = np.concatenate([step.echo[:, POINT] for step in steps])
    assert echo == pytest.approx(np.full(10 * GRID_HZ, 100), abs=2)


def test_a_longer_gap_is_told_and_not_filled():
    steps = steps_of(frames_of(10, reflector(0.9), lost=(4, 6.5)))
    assert [step.t_s for step in steps if step.after_gap] == pytest.approx([0.45, 6.95])
    assert sum(len(step.echo) for step in steps) == 7.5 * GRID_HZ


@pytest.mark.parametrize("sweeps", [1, 2, 8])
def test_the_noise_is_that_of_a_frame(sweeps):
    steps = steps_of(frames_of(10, reflector(0.9), setup=replace(SETUP, sweeps=sweeps), noise=3))
    assert np.mean([step.noise for step in steps]) == pytest.approx(3**2 / sweeps, rel=0.05)


@pytest.mark.parametrize("speed_mm_s", [10, 40])
def test_the_blur_measures_speed(speed_mm_s):
    frames = frames_of(1, reflector(0.9, travel=lambda t_s: speed_mm_s * t_s), noise=0)
    turn_rad = 4 * np.pi * speed_mm_s * Grid(SETUP).blur_lag_s / WAVELENGTH_MM
    assert steps_of(frames)[-1].blur[POINT] == pytest.approx((100 * turn_rad) ** 2, rel=0.05)


def test_close_range_points_are_thinned():
    grid = Grid(replace(SETUP, ranges_m=tuple(np.arange(50, 100) / 100)))
    assert grid.ranges_m == pytest.approx(np.arange(50, 100, 3) / 100)
