"""The recurrent network, one step at a time.

Each range cell goes through the same layers: a dense one, a convolution over its neighbours, and a GRU that
remembers what happened there. The cells are pooled by maximum and by attention, and a second GRU remembers
what happened to the bed.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from algorithms.tracker.detector.features import COUNT, Singles
from algorithms.tracker.detector.records import ASKED, STILL_S

WIDTH, MEMORY, HEADS = 24, 64, 2
_POOLED = (1 + HEADS) * WIDTH
_ZERO, _HALF = np.zeros((), np.float32), np.full((), 0.5, np.float32)
"""NumPy takes longer to convert a plain number than to apply it."""

SHAPES = {
    "first": (COUNT, WIDTH),
    "overall": (WIDTH, WIDTH),
    "near": (3 * WIDTH, WIDTH),
    "cell_in": (WIDTH, 3 * WIDTH),
    "cell_own": (WIDTH, 3 * WIDTH),
    "mixed": (3 * WIDTH, WIDTH),
    "marks": (WIDTH, HEADS + 1),
    "bed_in": (_POOLED, 3 * MEMORY),
    "bed_own": (MEMORY, 3 * MEMORY),
    "last": (MEMORY + _POOLED, MEMORY),
    "query": (MEMORY, WIDTH),
    "out": (MEMORY, len(ASKED) + len(STILL_S)),
}
"""The inputs and outputs of each layer. Beside each is its `_bias`."""


class Network:
    def __init__(self, weights: Mapping[str, Singles], cells: int) -> None:
        self._layers = {name: (weights[name], weights[f"{name}_bias"]) for name in SHAPES}
        self._padded = np.zeros((cells + 4, WIDTH), np.float32)
        self._neighbours = {apart: np.arange(2, cells + 2)[:, None] + (-apart, 0, apart) for apart in (1, 2)}
        self.forget()

    def forget(self) -> None:
        self._cells = np.zeros_like(self._padded[2:-2])
        self._bed = np.zeros(MEMORY, np.float32)

    def step(self, features: Singles) -> tuple[Singles, Singles, Singles]:
        """The logits of the outputs, and for each cell those of the sleeper's place and of a breather."""
        dense = self._dense
        first = np.maximum(dense("first", features), _ZERO)
        near = np.maximum(
            dense("near", self._beside(first, 1)) + dense("overall", np.maximum.reduce(first)), _ZERO
        )
        self._cells = _gru(dense("cell_in", near), dense("cell_own", self._cells), self._cells)
        mixed = np.maximum(dense("mixed", self._beside(self._cells, 2)) + near, _ZERO)
        marks = dense("marks", mixed).T
        attention = np.exp(marks[:HEADS] - marks[:HEADS].max(axis=1, keepdims=True))
        attended = attention.dot(mixed) / attention.sum(axis=1, keepdims=True)
        pooled = np.concatenate((np.maximum.reduce(mixed), attended.ravel()))
        self._bed = _gru(dense("bed_in", pooled), dense("bed_own", self._bed), self._bed)
        last = np.maximum(dense("last", np.concatenate((self._bed, pooled))), _ZERO)
        return dense("out", last), mixed.dot(dense("query", last)) + marks[0], marks[HEADS]

    def _dense(self, name: str, inputs: Singles) -> Singles:
        weights, bias = self._layers[name]
        outputs: Singles = inputs.dot(weights)
        outputs += bias
        return outputs

    def _beside(self, cells: Singles, apart: int) -> Singles:
        """Each cell between its two neighbours at that distance."""
        self._padded[2:-2] = cells
        return self._padded.take(self._neighbours[apart], axis=0).reshape(len(cells), -1)


def sigmoid(logits: Singles) -> Singles:
    odds: Singles = _HALF + _HALF * np.tanh(_HALF * logits)
    return odds


def _gru(given: Singles, own: Singles, state: Singles) -> Singles:
    width = state.shape[-1]
    gates = sigmoid(given + own)  # A third of them are not needed, but a slice would cost more.
    fresh = np.tanh(given[..., 2 * width :] + gates[..., width : 2 * width] * own[..., 2 * width :])
    mixed: Singles = fresh + gates[..., :width] * (state - fresh)
    return mixed
