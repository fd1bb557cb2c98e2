"""The detector's network in JAX, for many nights and steps at once. The product has it in NumPy."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from algorithms.tracker.detector.network import HEADS, MEMORY, SHAPES, WIDTH

Weights = dict[str, Array]
State = tuple[Array, Array]


def initial_weights(key: Array) -> Weights:
    weights = {}
    for (name, (inputs, outputs)), own in zip(
        SHAPES.items(), jax.random.split(key, len(SHAPES)), strict=True
    ):
        weights[name] = jax.random.normal(own, (inputs, outputs)) / inputs**0.5
        weights[f"{name}_bias"] = jnp.zeros(outputs)
    for name, width in (("cell_in", WIDTH), ("bed_in", MEMORY)):  # Memories start out at 1 s to a minute.
        weights[f"{name}_bias"] = weights[f"{name}_bias"].at[:width].set(jnp.linspace(0, 4.5, width))
    return weights


def initial_state(streams: int, cells: int) -> State:
    return jnp.zeros((streams, cells, WIDTH)), jnp.zeros((streams, MEMORY))


def _gru(inputs: Array, kept: Array, state: Array, recurrent: Array, bias: Array) -> tuple[Array, Array]:
    width = state.shape[-1]

    def step(state: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        given, keep = now
        state = state * keep
        own = state @ recurrent + bias
        gates = 0.5 + 0.5 * jnp.tanh(0.5 * (given[..., : 2 * width] + own[..., : 2 * width]))
        fresh = jnp.tanh(given[..., 2 * width :] + gates[..., width:] * own[..., 2 * width :])
        state = fresh + gates[..., :width] * (state - fresh)
        return state, state

    return jax.lax.scan(step, state, (inputs, kept))


def _with_neighbours(x: Array, apart: int) -> Array:
    padded = jnp.pad(x, ((0, 0), (0, 0), (apart, apart), (0, 0)))
    return jnp.concatenate((padded[:, :, : -2 * apart], x, padded[:, :, 2 * apart :]), axis=-1)


def forward(
    weights: Weights, state: State, features: Array, cells: Array, starts: Array
) -> tuple[State, tuple[Array, Array, Array]]:
    """Arrays are [step, stream, ...]. Gives the logits of the outputs, of the place and of the breathers."""

    def dense(name: str, x: Array) -> Array:
        return x @ weights[name] + weights[f"{name}_bias"]

    real, kept = cells[..., None].astype(jnp.float32), 1 - starts[..., None].astype(jnp.float32)
    first = jax.nn.relu(dense("first", features)) * real
    overall = dense("overall", first.max(axis=2, keepdims=True))
    near = jax.nn.relu(dense("near", _with_neighbours(first, 1)) + overall)
    cell_state, memory = _gru(
        dense("cell_in", near), kept[..., None], state[0], weights["cell_own"], weights["cell_own_bias"]
    )
    mixed = jax.nn.relu(dense("mixed", _with_neighbours(memory * real, 2)) + near) * real
    marks = dense("marks", mixed)
    padding = 1e4 * (real - 1)
    attention = jax.nn.softmax(marks[..., :HEADS] + padding, axis=2)
    attended = (attention[..., None] * mixed[:, :, :, None]).sum(axis=2).reshape(*mixed.shape[:2], -1)
    pooled = jnp.concatenate((mixed.max(axis=2), attended), axis=-1)
    bed_state, bed = _gru(
        dense("bed_in", pooled), kept, state[1], weights["bed_own"], weights["bed_own_bias"]
    )
    last = jax.nn.relu(dense("last", jnp.concatenate((bed, pooled), axis=-1)))
    place = (mixed * dense("query", last)[:, :, None]).sum(axis=-1) + marks[..., 0] + padding[..., 0]
    return (cell_state, bed_state), (dense("out", last), place, marks[..., HEADS])
