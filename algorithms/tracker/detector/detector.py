"""Features, network and a check that the weights know such an echo."""

from __future__ import annotations

import numpy as np

from algorithms.tracker.detector.features import LEVELS, SET_UP, Features
from algorithms.tracker.detector.network import Network, sigmoid
from algorithms.tracker.detector.records import Context, Odds
from algorithms.tracker.detector.weights import load_weights
from algorithms.tracker.echo.records import Echo, Radar, Step

SET_UP_MARGIN = 0.7
"""As a logarithm. A frame rate, a sweep time or a resolution may be twice as far out as any in training."""
LEVEL_MARGIN = 2.3
"""As a logarithm. A power may be 10 dB above any in training."""


class Detector:
    def __init__(self, radar: Radar) -> None:
        weights = load_weights()
        self._features = Features(radar)
        self._network = Network(weights, len(self._features.cells_m))
        self._least, self._most = weights["least"], weights["most"]
        self._highest = float(self._most[LEVELS].max()) + LEVEL_MARGIN
        self._knows_set_up, self._forgets = False, True

    def forget(self) -> None:
        """Judge from the next step on as if the radar had just been started."""
        self._forgets = True

    def update(self, step: Step, echo: Echo, context: Context) -> Odds:
        if self._forgets:
            step, self._forgets = step._replace(after_gap=True), False
        features, cells_m = self._features.update(step, echo, context), self._features.cells_m
        if step.after_gap:
            self._network.forget()
            beyond = np.maximum(self._least - features[0], features[0] - self._most)
            self._knows_set_up = bool(beyond[SET_UP].max() < SET_UP_MARGIN)
        logits, place, breathers = self._network.step(features)
        in_bed, left, alive, moving, violent, hidden, *still = sigmoid(logits).tolist()
        familiar = self._knows_set_up and bool(features.max() < self._highest)
        where = cells_m.item(place.argmax()), cells_m, breathers > 0
        return Odds(in_bed, left, alive, moving, violent, hidden, tuple(still), *where, familiar)
