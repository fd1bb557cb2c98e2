import jax
import numpy as np
import pytest

from algorithms.tracker.detector import weights
from algorithms.tracker.detector.features import COUNT
from algorithms.tracker.detector.network import SHAPES, Network
from algorithms.tracker.detector.records import ASKED
from training import fitting
from training.examples import CELLS, of_episode, of_night
from training.network import forward, initial_state


def test_the_products_forward_pass_equals_the_trainers():
    shipped, rng, cells, steps = weights.load_weights(), np.random.default_rng(1), CELLS - 5, 40
    features = rng.uniform(shipped["least"], shipped["most"], (steps, 1, CELLS, COUNT)).astype(np.float32) / 3
    real, starts = (
        np.broadcast_to(np.arange(CELLS) < cells, (steps, 1, CELLS)),
        np.arange(steps)[:, None] == 25,
    )
    _, trained = jax.jit(forward)(dict(shipped), initial_state(1, CELLS), features, real, starts)
    network = Network(shipped, cells)
    for step in range(steps):
        if starts[step]:
            network.forget()
        for ours, theirs in zip(network.step(features[step, 0, :cells]), trained, strict=True):
            assert ours == pytest.approx(np.asarray(theirs)[step, 0, : len(ours)], abs=2e-3, rel=2e-3)


def test_an_example_comes_of_its_seed_alone_and_a_few_updates_make_weights_that_load(monkeypatch, tmp_path):
    assert all(np.array_equal(one, two) for one, two in zip(of_episode(3), of_episode(3), strict=True))
    night = of_night(3)
    assert np.isfinite(night.features).all()
    assert 0 < night.truth[:, ASKED.index("moving")].mean() < 0.5

    for name, value in {"STREAMS": 2, "SPAN": 20, "REPORT_EVERY": 30}.items():
        monkeypatch.setattr(fitting, name, value)
    losses = []
    arrays = fitting.fit([night], 120, 0, lambda _, each: losses.append(each.sum()))
    assert losses[-1] < 0.8 * losses[0]
    weights.save(tmp_path / "weights.npz", arrays)
    with weights.using(tmp_path / "weights.npz"):
        assert all(np.array_equal(weights.load_weights()[name], arrays[name]) for name in SHAPES)
