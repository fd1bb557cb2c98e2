"""Features, network, a check that the weights know such an echo, and a second opinion."""

from __future__ import annotations

import numpy as np

from algorithms.tracker.detector.features import LEVELS, SET_UP, Features
from algorithms.tracker.detector.network import Network, sigmoid
from algorithms.tracker.detector.records import Context, Odds
from algorithms.tracker.detector.weights import load_weights
from algorithms.tracker.echo.records import APART_M, STEP_S, Echo, Radar, Step

SET_UP_MARGIN = 0.7
"""As a logarithm. A frame rate, a sweep time or a resolution may be twice as far out as any in training."""
LEVEL_MARGIN = 2.3
"""As a logarithm. A power may be 10 dB above any in training."""
OPINION_S = (5.0, 24.0)
"""A second opinion counts from the first of these, and is dropped at the second."""
DOUBTS, CONVINCED_S = 0.25, 3.0
"""It takes over after so many seconds of certain breathing. With these odds against that, none are added."""


class _Opinion:
    """The network, with what it remembers since it was started."""

    def __init__(self, radar: Radar) -> None:
        weights = load_weights()
        self._features = Features(radar)
        self._network = Network(weights, len(self._features.cells_m))
        self._least, self._most = weights["least"], weights["most"]
        self._highest = float(self._most[LEVELS].max()) + LEVEL_MARGIN
        self._knows_set_up, self.age_s = False, 0.0

    def update(self, step: Step, echo: Echo, context: Context) -> Odds:
        if not self.age_s:
            step = step._replace(after_gap=True)
        self.age_s += STEP_S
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


class Detector:
    """The network's memory can mislead it: it may have taken a dimmed sleeper for gone, or for a visitor.

    So a second one can be started afresh beside it, and takes over if it plainly sees breathing.
    """

    def __init__(self, radar: Radar) -> None:
        self._radar, self._first = radar, _Opinion(radar)
        self._second: tuple[_Opinion, float] | None = None
        self._convinced_s = 0.0

    def forget(self) -> None:
        """Judge from the next step on as if the radar had just been started."""
        self._first.age_s, self._second = 0.0, None

    def update(self, step: Step, echo: Echo, context: Context, doubted_m: float | None) -> Odds:
        """`doubted_m` is where a second opinion is wanted, for as long as it is."""
        odds = self._first.update(step, echo, context)
        if doubted_m is None or step.after_gap:
            self._second = None
            return odds
        if (
            self._second is None
            or self._second[0].age_s > OPINION_S[1]
            or abs(self._second[1] - doubted_m) > APART_M
        ):
            self._second, self._convinced_s = (_Opinion(self._radar), doubted_m), 0.0
        second, at_m = self._second
        other = second.update(step, echo, context._replace(place_m=at_m))
        if second.age_s >= OPINION_S[0]:
            against = max(other.still[1], other.moving, 1 - other.alive, abs(other.range_m - at_m) > APART_M)
            self._convinced_s = max(0.0, self._convinced_s + STEP_S * (1 - against / DOUBTS))
        if self._convinced_s < CONVINCED_S or not other.familiar:
            return odds
        self._first, self._second = second, None
        return other._replace(took_over=True)
