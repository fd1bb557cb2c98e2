import pytest

from tests.algorithms.tracker.cases import CASES
from tests.algorithms.tracker.judging import judge, watch

# Draws in which the trace creeps further than the breaths are deep, a fan's blades hardly show, a sensor's
# warm-up stands out of the noise, a turn changes most of the room, and a heartbeat has an image further off.
RARE = [
    ("fast and shallow", 103),
    ("fast and shallow", 203),
    ("an infant at 75 a minute", 203),
    ("only a swinging fan", 102),
    ("A121 at 100 frames/s", 205),
    ("A121 at 12 frames/s", 3),
    ("TI at 77 GHz", 2),
]


@pytest.mark.parametrize(("name", "seed"), [(name, 1) for name in CASES] + RARE)
def test_the_tracker_tells_the_truth(name, seed):
    make_scene, setup = CASES[name]
    scene = make_scene(seed)
    verdict = judge(scene, watch(scene, setup))
    assert not verdict.faults
    assert max(verdict.length_errors_s, default=0) < 3.5
    if verdict.rate_errors_bpm:
        assert verdict.coverage > 0.8
        assert verdict.rate_error_bpm < 0.5
