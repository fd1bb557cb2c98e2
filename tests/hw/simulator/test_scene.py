import math

import numpy as np
import pytest

from algorithms.observation import Pause, Status
from hw.simulator import SCENES, Scene, Sleeper, named_scene


def test_the_truth_follows_the_script():
    scene = Scene(Sleeper(distance_m=1.0), in_bed=False).empty(10).enter(5).breathe(60, 12, variability=0)
    scene.pause(10).arrest(5).turn("side", 4, shift_m=0.1).drop_frames(3).breathe(20).leave(6).empty(5)
    statuses = [scene.truth(t_s).status for t_s in (5, 12, 50, 80, 88, 92, 100, 116, 122)]
    assert " ".join(statuses) == "empty moving breathing paused paused moving breathing moving empty"
    assert scene.duration_s == 125
    assert scene.pauses == [Pause(75, 15)]
    assert scene.truth(88).for_s == 13
    assert scene.truth(50).rate_bpm == pytest.approx(12)
    assert scene.truth(80).rate_bpm is None
    assert [scene.truth(t_s).distance_m for t_s in (5, 50, 100)] == [None, 1.0, 1.1]
    assert [scene.truth(t_s).fault for t_s in (93, 95, 98)] == [False, True, False]


@pytest.mark.parametrize("rate_bpm", [4, 14.3, 80])
def test_the_true_rate_is_that_of_the_chest(rate_bpm):
    scene = Scene(seed=3).breathe(300, rate_bpm, variability=0.1)
    chest_mm = scene.chest_mm(np.arange(0, 300, 0.02))
    tops = ((chest_mm[1:-1] > chest_mm[:-2]) & (chest_mm[1:-1] >= chest_mm[2:])).sum()
    mean_bpm = np.mean([scene.truth(t_s).rate_bpm for t_s in range(20, 301, 20)])
    assert mean_bpm == pytest.approx(tops / 5)
    assert mean_bpm == pytest.approx(rate_bpm, rel=0.06)


def test_the_pace_glides():
    scene = Scene().breathe(200, 12, to_bpm=32, variability=0)
    assert scene.truth(110).rate_bpm == pytest.approx(22, abs=0.5)


def test_the_chest_never_jumps_and_rests_in_pauses():
    scene = Scene().breathe(13.7).pause(10).breath(3, 9).hold(10, 6).breathe(2).arrest(5)
    t_s = np.arange(0, scene.duration_s, 0.01)
    chest_mm = scene.chest_mm(t_s)
    assert np.abs(np.diff(chest_mm)).max() < 0.2
    assert chest_mm.max() == pytest.approx(9, abs=0.01)
    for pause, level_mm in zip(scene.pauses, (0, 6, 0), strict=True):
        during = (t_s > pause.start_s) & (t_s < pause.start_s + pause.duration_s)
        assert chest_mm[during] == pytest.approx(level_mm, abs=1e-6)


def test_a_script_that_makes_no_sense_is_refused():
    with pytest.raises(ValueError, match="leave"):
        Scene().breathe(10).empty(10)
    with pytest.raises(ValueError, match="enter"):
        Scene(in_bed=False).breathe(10)
    with pytest.raises(ValueError, match="positive"):
        Scene().pause(0)


def test_the_named_scenes():
    durations_s = {name: named_scene(name).duration_s for name in SCENES}
    assert [name for name, each in durations_s.items() if each == math.inf] == ["calm"]
    assert (durations_s["night"], durations_s["ten-nights"], durations_s["demo"]) == (28_800, 288_000, 180)
    assert named_scene("demo").pauses == [Pause(60, 30)]
    assert sum(pause.duration_s > 20 for pause in named_scene("night").pauses) == 3
    assert named_scene("calm").truth(1e6).status is Status.BREATHING
    assert named_scene("ten-nights").truth(9 * 28_800 + 5000) == named_scene("night").truth(5000)
