import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from hw.simulator import INFANT, Scene, Simulation, Sleeper, a111_setup, a121_setup, ti_setup
from tests.support.frames import joined, liveliest, motion, read, strongest_bpm
from tests.support.outside import outside_file

QUIET = ti_setup()
"""So little noise that a heartbeat stands far above it."""


def play(scene, setup=None):
    return joined(Simulation(scene, setup).blocks())


def between(frames, start_s, end_s):
    return frames[(frames.t_s >= start_s) & (frames.t_s < end_s)]


def motion_at(frames, distance_m):
    return motion(frames)[np.abs(np.array(frames.setup.ranges_m) - distance_m) < 0.1].max()


@pytest.mark.parametrize(
    "setup",
    [
        a121_setup(),
        a121_setup(frame_rate_hz=5, sweeps=32),
        a121_setup(frame_rate_hz=100, sweeps=1),
        a121_setup(frame_rate_hz=12.3, start_m=0.6, end_m=0.96, step=48, profile=5),
        a111_setup(frame_rate_hz=20, downsampling=4),
        ti_setup(),
    ],
    ids=lambda setup: f"{setup.model}-{setup.frame_rate_hz}",
)
def test_every_radar_sees_the_breathing_where_the_sleeper_is(setup):
    frames = play(Scene(Sleeper(0.75, depth_mm=1.5)).breathe(40, 18, variability=0), setup)
    distance_m, travel_mm = liveliest(frames)
    assert len(frames) == round(40 * setup.frame_rate_hz)
    assert distance_m == pytest.approx(0.78, abs=0.13)
    assert strongest_bpm(travel_mm, setup.frame_rate_hz) == pytest.approx(18, abs=0.3)


def test_the_phase_tells_the_true_travel():
    scene = Scene(Sleeper(sway_mm=0, heart_mm=0, size_m=1.0)).breathe(20)
    frames = play(scene, QUIET)
    assert np.ptp(liveliest(frames)[1]) == pytest.approx(np.ptp(scene.chest_mm(frames.t_s)), rel=0.15)


def test_the_seed_alone_decides_the_frames():
    def frames(seed, seconds=20):
        return play(Scene(seed=seed).fan().breathe(10).turn(seconds=5).pause(seconds)).iq

    assert np.array_equal(frames(1), frames(1))
    assert np.abs(frames(1) - frames(2)).mean() > 20
    assert np.array_equal(frames(1)[:500], frames(1, 60)[:500])


def test_a_heart_beats_in_a_pause_and_nothing_in_an_arrest_or_an_empty_bed():
    scene = Scene(Sleeper(heart_bpm=47, sway_mm=0)).breathe(10).pause(30).arrest(10).leave(5).empty(10)
    frames = play(scene, QUIET)
    pause = between(frames, 10, 40)
    assert strongest_bpm(liveliest(pause)[1], 20) == pytest.approx(47, abs=1)
    # A heartbeat turns the phase and hardly changes the amplitude, so here both count.
    spreads = [between(frames, t_s, t_s + 10).iq.std(axis=0).max() for t_s in (30, 40, 55)]
    assert spreads[0] > 20
    assert max(spreads[1:]) < 4


def test_a_turn_changes_the_echo_and_a_fidget_does_not():
    frames = play(Scene().arrest(2).fidget(0.2).arrest(2).turn(seconds=2).arrest(2), QUIET)
    before, fidgeted, turned = (between(frames, t_s, t_s + 1).iq.mean(axis=0) for t_s in (0, 3, 7))
    assert np.abs(turned - before).max() > 5 * np.abs(fidgeted - before).max()


def test_an_infant_a_blanket_and_distance_weaken_the_signal():
    def strength(sleeper):
        return motion(play(Scene(sleeper).breathe(15), QUIET)).max()

    adult = strength(Sleeper())
    for sleeper in (replace(INFANT, distance_m=0.8), Sleeper(blanket=True), Sleeper(distance_m=2.5)):
        assert 2 < strength(sleeper) < 0.85 * adult


@pytest.mark.parametrize(
    "add",
    [
        lambda scene: scene.fan(1.4),
        lambda scene: scene.fan(1.4, swing_s=8),
        lambda scene: scene.curtain(1.4),
        lambda scene: scene.visitor(20, 1.4),
        lambda scene: scene.neighbour(Scene(Sleeper(1.4), seed=1).breathe(20)),
    ],
    ids=["fan", "swinging fan", "curtain", "visitor", "neighbour"],
)
def test_other_things_move_at_their_own_range(add):
    frames = between(play(add(Scene()).arrest(20), QUIET), 5, 15)
    assert motion_at(frames, 1.4) > 10
    assert motion_at(frames, 0.8) < 2


def test_a_visitor_comes_and_goes():
    frames = play(Scene().arrest(5).visitor(12, after_s=5).arrest(25), QUIET)
    moving = [motion(between(frames, *span_s)).max() > 2 for span_s in ((0, 10), (10, 22), (22, 30))]
    assert moving == [False, True, False]


def test_radar_faults():
    scene = Scene().breathe(5).drop_frames(5).breathe(8).freeze_frames(4).breathe(7).saturate(1).breathe(5)
    frames = play(scene.drop_frames(10, share=0.3).breathe(10))
    assert len(between(frames, 5, 10)) == 0
    frozen = between(frames, 12.9, 17.1).iq
    assert (frozen[1:] == frozen[:-1]).all(axis=(1, 2)).tolist() == [False, *[True] * 80, False, False]
    assert frames.t_s[frames.saturated] == pytest.approx(np.arange(20, 21, 0.05))
    assert 120 < len(between(frames, 25, 35)) < 160


def test_an_endless_scene_runs_in_constant_memory_and_stops_when_told():
    simulation = Simulation(Scene().breathe(30).repeat(), a121_setup(frame_rate_hz=5, sweeps=1))
    blocks = simulation.blocks()
    tracemalloc.start()
    try:
        held = []
        for _ in range(3):
            latest_s = max(block.t_s[-1] for block in islice(blocks, 1000))
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert (simulation.duration_s, latest_s) == (None, pytest.approx(1499.8))
    assert held[2] - held[0] < 50_000
    simulation.stop()
    assert list(blocks) == []


def test_the_noise_is_that_of_a_real_a121():
    def levels(frames):
        mean = frames.iq.mean(axis=1, keepdims=True)
        sweep_rad = np.angle((frames.iq * mean.conj()).sum(axis=2))
        frame_rad = np.angle(mean[:, 0, 0] / mean[:, 0, 0].mean())
        return {
            "thermal": np.diff(frames.iq[:, :, -3:].real, axis=1).std(),
            "phase a sweep": sweep_rad.std(axis=0).mean(),
            "phase a frame": np.diff(frame_rad).std(),
            "lag": sweep_rad[:, 0].mean(),
            "leakage": np.abs(mean[:, 0, 0]).mean(),
        }

    real = read(outside_file("recordings/a121-seated-1.h5"))
    assert levels(play(Scene(Sleeper(0.66)).breathe(40))) == pytest.approx(levels(real), rel=0.15)
