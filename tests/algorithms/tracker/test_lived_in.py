import pytest

from tests.algorithms.tracker.judging_messages import judge_case
from tests.algorithms.tracker.lived_in import LIVED_IN

# What docs/tracker.md lists under "What it cannot do". Every other fault in these scenes still fails.
LIMITS = {
    "a partner lies down in front": ("false turned",),
    "a cat lies down in front of the sleeper": ("false turned",),
    "a carer stands in the way": ("false turned",),
    "the radar is knocked a little in a turn": ("missed turned",),
    "an infant's periodic breathing": ("false periodic",),
    "a jolt, a turn, an exit and a knock on an A111": ("loss of sight not told", "missed view_changed"),
}
# Draws with slumps that look like a heartbeat or a breath, with a room that has two static echoes, with a new
# view that is emptier than the old one, with a carer who dims the sleeper, and with sharp twitches.
RARE = [
    ("a duvet slumps after an exit", 2),
    ("a duvet slumps after an exit", 3),
    ("the radar is knocked away in an apnea", 2),
    ("the radar is covered by an empty bed", 2),
    ("a reset accepts a new view", 3),
    ("a carer stands in the way", 2),
    ("twitches in a pause", 2),
    ("twitches in a pause", 4),
]


@pytest.mark.parametrize(("name", "seed"), [(name, 1) for name in LIVED_IN] + RARE)
def test_the_messages_tell_the_truth(name, seed):
    faults = judge_case(LIVED_IN[name], seed).faults
    assert [fault for fault in faults if not fault.startswith(LIMITS.get(name, ()))] == []
