"""The odds of three hypotheses about the bed, kept by a forward filter.

Each step has two halves. An `Event` is something that could have changed the bed, and moves some probability
from one hypothesis to another. A `Sign` is something that was seen, and weighs each hypothesis by how likely
it makes that sign. The weights are reasoned, not fitted, and only their order of magnitude matters.

The point of `TRANSITIONS` is what it lacks: stillness is no event. A stopped chest looks just like an empty
bed, but nobody leaves a bed without large movement. A hypothesis that has been ruled out has no probability
left for any sign to multiply, so only an event can bring it back.
"""

from __future__ import annotations

from collections.abc import Collection
from enum import Enum, IntEnum, auto

RULED_OUT = 0.004
"""Four looks at a still bed, from even odds."""


class Hypothesis(IntEnum):
    EMPTY = 0
    IN_BED = 1
    OUT_OF_SIGHT = 2


class Event(Enum):
    MOVEMENT = auto()
    """The body moved far more, and faster, than a breath. They may have turned, or left."""
    SETTLING = auto()
    """A look soon after movement, which may have seen that movement's tail and no body."""
    UNSEEN = auto()
    """Frames were missing, or something hid the sleeper."""
    UNPROVEN = auto()
    """A look at a mover that has yet to prove that it breathes. It may be a curtain."""
    ARRIVAL = auto()
    FOUND_BREATHING = auto()
    ROOM_CHANGED = auto()
    ROOM_BACK = auto()


class Sign(Enum):
    BREATHS = auto()
    OSCILLATION = auto()
    FAINT_OSCILLATION = auto()
    SWAY = auto()
    CREEP = auto()
    STILL = auto()
    STILL_BRIEFLY = auto()
    """Or creep, in too few seconds for a faint heartbeat to have shown."""
    AS_BEFORE = auto()
    PAUSE_RUNS = auto()
    """The chest had stopped when sight of it was lost, and nothing has been seen to move it since."""
    NO_BODY = auto()


_E, _I, _O = Hypothesis

TRANSITIONS: dict[Event, tuple[tuple[Hypothesis, Hypothesis, float], ...]] = {
    Event.MOVEMENT: ((_I, _E, 0.5), (_E, _I, 0.5)),
    Event.SETTLING: ((_I, _E, 0.05),),
    Event.UNSEEN: ((_I, _E, 0.5),),
    Event.UNPROVEN: ((_I, _E, 0.2),),
    Event.ARRIVAL: ((_E, _I, 0.5),),
    Event.FOUND_BREATHING: ((_E, _I, 1.0), (_O, _I, 1.0)),
    Event.ROOM_CHANGED: ((_E, _O, 1.0), (_I, _O, 1.0)),
    Event.ROOM_BACK: ((_O, _E, 0.5), (_O, _I, 0.5)),
}
"""From, to, and the share of the probability that goes."""

LIKELIHOODS: dict[Sign, tuple[float, float, float]] = {
    # Empty, in bed, out of sight.
    Sign.BREATHS: (0.01, 1, 1),
    Sign.OSCILLATION: (0.01, 1, 1),
    Sign.FAINT_OSCILLATION: (0.4, 1, 1),
    Sign.SWAY: (0.5, 1, 1),
    Sign.CREEP: (1, 0.3, 1),
    Sign.STILL: (1, 0.25, 1),
    Sign.STILL_BRIEFLY: (1, 0.8, 1),
    Sign.AS_BEFORE: (0.01, 1, 1),
    Sign.PAUSE_RUNS: (0, 1, 1),
    Sign.NO_BODY: (1, 0, 1),
}


class Belief:
    def __init__(self, certain: Hypothesis) -> None:
        self._odds = [float(hypothesis is certain) for hypothesis in Hypothesis]

    def __getitem__(self, hypothesis: Hypothesis) -> float:
        return self._odds[hypothesis]

    def update(self, events: Collection[Event], signs: Collection[Sign]) -> None:
        odds = self._odds
        if not signs and not any(odds[source] for event in events for source, _, _ in TRANSITIONS[event]):
            return  # As it is for most of a night.
        for event in events:
            before = odds.copy()
            for source, target, share in TRANSITIONS[event]:
                odds[source] -= share * before[source]
                odds[target] += share * before[source]
        for sign in signs:
            weighed = [each * likelihood for each, likelihood in zip(odds, LIKELIHOODS[sign], strict=True)]
            odds = weighed if any(weighed) else odds
        least = RULED_OUT * sum(odds)
        odds = [each if each >= least else 0.0 for each in odds]
        self._odds = [each / sum(odds) for each in odds]
