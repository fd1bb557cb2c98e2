import tracemalloc

import numpy as np
import pytest

from algorithms import TrackerSettings
from algorithms.tracker.movers.records import Proof
from algorithms.tracker.movers.rhythm import in_step, order, prove_breathing
from tests.algorithms.tracker.reflectors import echo_after, furniture, point_at, reflector, swing


def proof_of(seconds, *things, expected=True, infant=False):
    echo = echo_after(seconds, furniture(), *things)
    return prove_breathing(echo, point_at(0.9), TrackerSettings(infant=infant), expected=expected)


@pytest.mark.parametrize(
    ("bpm", "depth_mm", "infant"), [(8, 6, False), (15, 0.5, False), (30, 3, False), (60, 0.5, True)]
)
def test_breathing_proves_itself(bpm, depth_mm, infant):
    proof, seen_bpm = proof_of(29, reflector(0.9, travel=swing(bpm, depth_mm)), infant=infant)
    assert (proof, seen_bpm) == (Proof.SURE, pytest.approx(bpm, rel=0.25))


@pytest.mark.parametrize(("expected", "proof"), [(True, Proof.SURE), (False, Proof.NONE)])
def test_a_few_breaths_are_enough_only_where_someone_is_expected(expected, proof):
    assert proof_of(14, reflector(0.9, travel=swing(15, 4)), expected=expected)[0] is proof


@pytest.mark.parametrize(
    "travel",
    [
        pytest.param(swing(65, 0.4), id="a heartbeat"),
        pytest.param(lambda t_s: 0.6 * t_s, id="a creep, whose echo repeats 14 times a minute"),
        pytest.param(swing(8, 40), id="a fan's head"),
    ],
)
def test_other_rhythms_prove_nothing(travel):
    assert proof_of(29, reflector(0.9, travel=travel))[0] is Proof.NONE


@pytest.mark.parametrize("seed", range(3))
def test_cloth_whose_folds_each_go_their_own_way_is_never_sure(seed):
    rng = np.random.default_rng(seed)

    def fold(range_m):
        hz, phases = rng.uniform(0.1, 0.6, 5), rng.uniform(0, 2 * np.pi, 5)
        return reflector(range_m, 2, lambda t_s: np.sin(2 * np.pi * hz * t_s[..., None] + phases).sum(-1) / 2)

    assert proof_of(29, *map(fold, (0.8, 0.85, 0.9, 0.95, 1.0)))[0] is not Proof.SURE


@pytest.mark.parametrize(("other", "one_cause"), [(swing(12, -2), True), (swing(18, 4), False)])
def test_two_ranges_are_in_step_only_if_they_have_one_cause(other, one_cause):
    echo = echo_after(12, furniture(), reflector(0.72, travel=swing(12, 4)), reflector(1.5, 30, other))
    assert in_step(echo, point_at(0.72), point_at(1.5), 10) == one_cause


def test_an_echo_repeats_itself_at_the_length_of_a_breath():
    repeats, retraces, steadiness, _ = order(np.exp(1j * swing(15, 2)(np.arange(120) / 10))[:, None], 0.0)
    lag_s = (repeats.argmin() + 1) / 10
    assert (lag_s, repeats.min(), retraces) == pytest.approx((4, 0, 0), abs=1e-9)
    assert steadiness > 0.8


def test_a_proof_does_not_set_the_peak_memory():
    echo = np.random.default_rng(1).standard_normal((280, 14)).view(np.complex128)
    order(echo, noise=1.0)  # NumPy loads some of its modules on first use.
    tracemalloc.start()
    try:
        order(echo, noise=1.0)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 512 * 1024
