"""The five rules, against a detector that says anything at all. The echo and all other stages are real."""

from functools import cache

import numpy as np
import pytest

from algorithms import Status, Tracker, TrackerSettings
from algorithms.tracker.bed.activity import MEASURED_AFTER_S
from algorithms.tracker.detector.detector import Detector
from algorithms.tracker.detector.records import ASKED, STILL_S, Odds
from hw.simulator import Scene, Simulation, Sleeper, a121_setup

SETUP = a121_setup(frame_rate_hz=10, sweeps=8)
CELLS_M = np.array(SETUP.ranges_m)
SEEDS = range(6)
SCENES = {
    "arrest": lambda: Scene(Sleeper(sway_mm=0), seed=1).breathe(15).arrest(185),
    "turn": lambda: Scene(seed=2).breathe(15).turn("side").arrest(85),
    "cover": lambda: Scene(seed=3).breathe(15).pause(12).cover().pause(70),
    "exit": lambda: Scene(seed=4).breathe(15).leave().empty(180),
    "empty": lambda: Scene(seed=5, in_bed=False).empty(120),
}


@cache
def frames_of(name):
    return list(Simulation(SCENES[name](), SETUP).pieces())


def odds(still_s=0.0, **values):
    """By default, of a sleeper in plain view."""
    usual = dict.fromkeys(ASKED, 0.0) | {"in_bed": 1.0, "alive": 1.0}
    still = tuple(float(still_s >= each) for each in STILL_S)
    return Odds(**usual | values, still=still, range_m=0.8, cells_m=CELLS_M, breathers=CELLS_M < 0)


def anything(seed, **fixed):
    """Each opinion is often a certainty, and lasts from one step to half a minute."""
    rng, said, until_s = np.random.default_rng(seed), None, 0.0

    def say(t_s):
        nonlocal said, until_s
        if t_s >= until_s:
            values = np.clip(rng.uniform(-1, 2, len(ASKED) + len(STILL_S)), 0, 1).tolist()
            said = Odds(
                *values[: len(ASKED)],
                tuple(values[len(ASKED) :]),
                rng.choice(CELLS_M),
                CELLS_M,
                rng.random(len(CELLS_M)) < rng.random(),
            )._replace(**fixed)
            until_s = t_s + np.exp(rng.uniform(-1, 3.4))
        return said

    return say


@pytest.fixture
def watch(monkeypatch):
    def play(name, say, sleeper_m=0.8, **settings):
        monkeypatch.setattr(Detector, "update", lambda _, step, *__: say(step.t_s))
        tracker = Tracker(SETUP, TrackerSettings(**settings), sleeper_m=sleeper_m)
        return [seen for frames in frames_of(name) for seen in tracker.update(frames)]

    return play


def after(observations, t_s):
    return [seen for seen in observations if seen.t_s > t_s]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fixed", [{}, {"in_bed": 0.0, "left": 1.0, "hidden": 0.0}])
def test_stillness_never_empties_a_bed(watch, seed, fixed):
    assert Status.EMPTY not in {seen.status for seen in watch("arrest", anything(seed, **fixed))}


@pytest.mark.parametrize("seed", SEEDS)
def test_movement_that_ends_with_neither_an_exit_nor_life_is_never_silent(watch, seed):
    later = anything(seed, left=0.0, moving=0.0, alive=0.0, still=(1.0,) * len(STILL_S))
    observations = after(
        watch("turn", lambda t_s: odds(moving=float(t_s > 15)) if t_s < 20 else later(t_s)), 81
    )
    assert all((seen.pause_s or 0) >= 20 or seen.unclear_s >= 60 for seen in observations)


@pytest.mark.parametrize(("in_bed", "status"), [(0.8, Status.PAUSED), (0.3, Status.SETTLING)])
def test_that_is_a_pause_if_the_body_is_likely_there_and_else_unclear(watch, in_bed, status):
    def say(t_s):
        return odds(moving=float(t_s > 15)) if t_s < 20 else odds(t_s - 20, in_bed=in_bed, alive=0.0)

    assert {seen.status for seen in after(watch("turn", say), 30)} == {status}


@pytest.mark.parametrize(("sensitivity", "status"), [(0.5, Status.EMPTY), (1, Status.SETTLING)])
def test_presence_sensitivity_moves_the_proof_that_an_exit_takes(watch, sensitivity, status):
    def say(t_s):
        return odds(moving=float(t_s > 15)) if t_s < 23 else odds(t_s - 23, in_bed=0.15, alive=0.0, left=0.85)

    assert watch("exit", say, presence_sensitivity=sensitivity)[-1].status is status


@pytest.mark.parametrize("seed", SEEDS)
def test_losing_sight_never_ends_a_pause(watch, seed):
    later = anything(seed)

    def say(t_s):
        return odds(t_s - 15, hidden=float(t_s > 27)) if t_s < 35 else later(t_s)

    for seen in after(watch("cover", say), 24):
        assert (seen.status, seen.pause_s) == (Status.PAUSED, pytest.approx(seen.t_s - 15, abs=3))
        assert seen.sign_of_life is None


@pytest.mark.parametrize("seed", SEEDS)
def test_a_long_arrest_holds_however_the_detector_drifts(watch, seed):
    later, drifts_s = anything(seed), 16 + MEASURED_AFTER_S
    for seen in after(
        watch("arrest", lambda t_s: odds(t_s - 15) if t_s < drifts_s else later(t_s)), drifts_s
    ):
        assert (seen.status, seen.sign_of_life) == (Status.PAUSED, None)
        assert seen.pause_s > seen.t_s - 30


@pytest.mark.parametrize("seed", SEEDS)
def test_so_does_an_empty_bed(watch, seed):
    observations = watch("empty", anything(seed), sleeper_m=None)
    assert {seen.status for seen in after(observations, 21)} == {Status.EMPTY}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("sleeper_m", [None, 0.8])
def test_an_unfamiliar_echo_is_unclear_and_nothing_is_guessed(watch, seed, sleeper_m):
    observations = watch("turn", anything(seed, familiar=False), sleeper_m)
    assert {seen.status for seen in observations} <= {Status.UNKNOWN, Status.SETTLING}
    assert not any(seen.rate_bpm or seen.sign_of_life for seen in observations)
    assert observations[-1].unclear_s > 100
