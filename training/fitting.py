"""Fitting the network: truncated back-propagation through streams of nights, with the state carried on."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import NDArray

from algorithms.tracker.detector.features import COUNT, Singles
from training.examples import CELLS, Example
from training.network import State, Weights, forward, initial_state, initial_weights

STREAMS, SPAN = 16, 80
"""Each update sees so many nights, for so many steps."""
LEARNING_RATE, DECAY = 0.008, 0.04
PLACE_WEIGHT, BREATHERS_WEIGHT = 0.15, 0.12
JITTER = 0.07
"""Of each feature's spread. Such offsets keep the network from knowing a night by its exact levels."""
REPORT_EVERY = 250


def batches(examples: Sequence[Example], rng: np.random.Generator) -> Iterator[Example]:
    """Arrays of [step, stream, ...]. Each stream runs on from one batch to the next, night after night."""

    def shuffled() -> Iterator[Example]:
        while True:
            yield from (examples[index] for index in rng.permutation(len(examples)))

    nights = shuffled()
    streams = [next(nights) for _ in range(STREAMS)]
    while True:
        parts = []
        for index, rest in enumerate(streams):
            while len(rest.starts) < SPAN:
                rest = Example._make(map(np.concatenate, zip(rest, next(nights), strict=True)))
            parts.append([field[:SPAN] for field in rest])
            streams[index] = Example._make(field[SPAN:] for field in rest)
        yield Example(*(np.stack(fields, axis=1) for fields in zip(*parts, strict=True)))


def losses(
    weights: Weights, state: State, batch: Example, scale: NDArray[Any], offsets: Singles
) -> tuple[Array, State]:
    """[output] The cross-entropy of each output, then of the place, then of the breathers."""
    features = (jnp.asarray(batch.features, jnp.float32) - scale[0]) / scale[1] + offsets
    cells, starts = jnp.asarray(batch.cells), jnp.asarray(batch.starts)
    state, (logits, place, breathers) = forward(weights, state, features, cells, starts)
    outputs = optax.sigmoid_binary_cross_entropy(logits, batch.truth.astype(np.float32)) * batch.weights
    placed = -(jax.nn.log_softmax(place) * batch.place * cells).sum(axis=-1)
    others = (optax.sigmoid_binary_cross_entropy(breathers, batch.breathers.astype(np.float32)) * cells).sum(
        -1
    )
    rest = jnp.array([PLACE_WEIGHT * placed.mean(), BREATHERS_WEIGHT * others.mean()])
    return jnp.concatenate((outputs.mean(axis=(0, 1)), rest)), state


def fit(
    examples: Sequence[Example], updates: int, seed: int, report: Callable[[int, Singles], object]
) -> dict[str, Singles]:
    """The weights as the product reads them. `report` gets the mean losses every so often."""
    sample = np.concatenate([each.features[each.cells][::97] for each in examples]).astype(np.float32)
    scale = np.array([sample.mean(axis=0, dtype=float), sample.std(axis=0, dtype=float) + 0.05], np.float32)
    schedule = optax.join_schedules(
        [
            optax.linear_schedule(0, LEARNING_RATE, 100),
            optax.linear_schedule(LEARNING_RATE, 0, updates - 100),
        ],
        [100],
    )
    # Muon reaches a given loss in fewer updates than Adam, which counts on two cores.
    optimiser = optax.chain(optax.clip_by_global_norm(2.0), optax.contrib.muon(schedule, weight_decay=DECAY))

    @jax.jit
    def update(
        weights: Weights, moments: Any, state: State, batch: Example, offsets: Singles
    ) -> tuple[Weights, Any, State, Array]:
        def total(weights: Weights) -> tuple[Array, tuple[Array, State]]:
            each, after = losses(weights, state, batch, scale, offsets)
            return each.sum(), (each, after)

        gradients, (each, after) = jax.grad(total, has_aux=True)(weights)
        changes, moments = optimiser.update(gradients, moments, weights)
        return optax.apply_updates(weights, changes), moments, after, each

    weights, state, recent = initial_weights(jax.random.key(seed)), initial_state(STREAMS, CELLS), []
    moments, rng = optimiser.init(weights), np.random.default_rng(seed)
    for done, batch in zip(range(1, updates + 1), batches(examples, rng), strict=False):
        offsets = JITTER * rng.standard_normal((STREAMS, 1, COUNT), np.float32)
        weights, moments, state, each = update(weights, moments, state, batch, offsets)
        recent.append(np.asarray(each))
        if done % REPORT_EVERY == 0 or done == updates:
            report(done, np.mean(recent, axis=0))
            recent.clear()
    return exported(weights, scale) | {"least": sample.min(axis=0), "most": sample.max(axis=0)}


def exported(weights: Weights, scale: NDArray[Any]) -> dict[str, Singles]:
    """With the features' mean and spread folded into the first layer."""
    arrays = {name: np.asarray(array) for name, array in weights.items()}
    arrays["first"] = arrays["first"] / scale[1][:, None]
    arrays["first_bias"] = arrays["first_bias"] - scale[0] @ arrays["first"]
    return arrays
