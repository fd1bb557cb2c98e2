import random

import pytest

from algorithms.tracker.bed.belief import Belief, Event, Hypothesis, Sign

EMPTY, IN_BED, OUT_OF_SIGHT = Hypothesis


def odds(belief):
    return [belief[hypothesis] for hypothesis in Hypothesis]


@pytest.mark.parametrize("certain", Hypothesis)
@pytest.mark.parametrize("sign", Sign)
def test_no_sign_alone_moves_a_certainty(certain, sign):
    belief = Belief(certain)
    for _ in range(100):
        belief.update([], [sign])
    assert belief[certain] == 1


def test_after_movement_signs_weigh_by_bayes_rule():
    belief = Belief(IN_BED)
    belief.update([Event.MOVEMENT], [])
    assert odds(belief) == [0.5, 0.5, 0]
    belief.update([], [Sign.STILL])
    once = belief[IN_BED] / belief[EMPTY]
    belief.update([], [Sign.STILL])
    assert once < 1
    assert belief[IN_BED] / belief[EMPTY] == pytest.approx(once**2)


@pytest.mark.parametrize(
    ("sign", "outcome"), [(Sign.STILL, EMPTY), (Sign.CREEP, EMPTY), (Sign.OSCILLATION, IN_BED)]
)
def test_no_single_look_settles_the_doubt_after_movement_and_six_do(sign, outcome):
    belief = Belief(IN_BED)
    belief.update([Event.MOVEMENT], [sign])
    assert 0.5 < belief[outcome] < 1
    belief.update([], [sign] * 5)
    assert belief[outcome] == 1


@pytest.mark.parametrize("certain", Hypothesis)
def test_a_changed_room_outweighs_all_that_is_seen_in_it_but_proven_breathing(certain):
    belief = Belief(certain)
    belief.update([Event.ROOM_CHANGED, Event.MOVEMENT, Event.ARRIVAL], Sign)
    assert belief[OUT_OF_SIGHT] == 1
    belief.update([Event.FOUND_BREATHING], [])
    assert belief[IN_BED] == 1


def test_whatever_is_seen_the_odds_are_probabilities():
    rng, belief = random.Random(1), Belief(EMPTY)
    for _ in range(2000):
        belief.update(rng.sample(list(Event), rng.randrange(3)), rng.sample(list(Sign), rng.randrange(4)))
        assert min(odds(belief)) >= 0
        assert sum(odds(belief)) == pytest.approx(1)
