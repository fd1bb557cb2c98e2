"""A last movement and then nothing, against the same movement and an exit."""

import pytest

from algorithms import Status
from hw.simulator import Scene, Sleeper
from tests.algorithms.tracker.judging import ALARM_S, between, watch
from tests.algorithms.tracker.lived_in import asleep

MOVEMENTS = {
    "a turn": lambda scene: scene.turn("side", shift_m=0.08),
    "jerks": lambda scene: scene.fidget(1.5, 8).arrest(2).fidget(1, 10).arrest(3).fidget(2, 6),
    "a fit": lambda scene: scene.convulse(25).turn("prone", 3),
}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("movement", MOVEMENTS)
def test_a_death_in_a_movement_is_never_silent(movement, seed):
    scene = MOVEMENTS[movement](asleep(seed, 25))
    died_s = scene.now_s
    observations = watch(scene.arrest(70))
    assert Status.EMPTY not in {seen.status for seen in observations}
    late = between(observations, died_s + 65, died_s + 70)
    assert late
    assert all(seen.pause_s >= ALARM_S or seen.unclear_s >= 60 for seen in late)


@pytest.mark.parametrize("movement", MOVEMENTS)
def test_an_exit_after_it_raises_no_apnea(movement):
    observations = watch(MOVEMENTS[movement](asleep(4, 25)).leave().empty(30))
    assert max(seen.pause_s or 0 for seen in observations) < ALARM_S


def test_a_fit_is_violent_for_as_long_as_it_lasts_and_turns_are_not():
    assert max(seen.violent_s for seen in watch(asleep(1, 20).convulse(60))) == pytest.approx(60, abs=8)
    assert max(seen.violent_s for seen in watch(asleep(1, 20).turn().turn().turn().breathe(5))) < 20


@pytest.mark.parametrize("seed", [1, 2])
def test_a_nearer_sleeper_with_a_far_weaker_echo_is_the_one_who_is_watched(seed):
    further = Scene(Sleeper(distance_m=1.25, rate_bpm=19, echo=4), seed=seed + 1000).breathe(50)
    scene = Scene(Sleeper(distance_m=0.7, rate_bpm=11, echo=0.3), seed=seed).neighbour(further)
    assert watch(scene.breathe(45))[-1].distance_m == pytest.approx(0.7, abs=0.12)
