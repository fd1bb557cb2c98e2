import pytest

from tests.algorithms.tracker.cases import CASES
from tests.algorithms.tracker.judging import judge, watch


@pytest.mark.parametrize("name", CASES)
def test_the_tracker_tells_the_truth(name):
    make_scene, setup = CASES[name]
    scene = make_scene(seed=1)
    verdict = judge(scene, watch(scene, setup))
    assert not verdict.faults
    assert max(verdict.length_errors_s, default=0) < 3.5
    if verdict.rate_errors_bpm:
        assert verdict.coverage > 0.8
        assert verdict.rate_error_bpm < 0.5
