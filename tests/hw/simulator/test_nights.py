import numpy as np
import pytest

from algorithms import Status
from hw import BadSourceError, open_source
from hw.simulator import Simulation
from hw.simulator.nights import compose, draw_radar, episode


def first_frames(night):
    setup, levels = draw_radar(night.dice, night.sleeper, night.snr_db)
    return next(Simulation(night.scene, setup, levels=levels).pieces())


@pytest.mark.parametrize("make", [lambda seed: compose(seed, 60), episode])
def test_each_seed_has_frames_of_its_own_on_every_kind_of_radar(make):
    frames = [first_frames(make(seed)) for seed in range(40)]
    assert all(np.isfinite(each.iq).all() for each in frames)
    assert len({each.iq.tobytes() for each in frames}) == len(frames)
    assert {each.setup.model for each in frames} == {"a121", "a111", "ti"}
    assert np.array_equal(first_frames(make(5)).iq, frames[5].iq)


def test_a_random_night_is_mostly_sleep_and_takes_a_seed():
    scene = open_source("sim:random:7").scene
    assert scene.duration_s >= 8 * 3600
    assert scene.has_status(np.arange(0, scene.duration_s, 5.0), Status.BREATHING).mean() > 0.8
    with pytest.raises(BadSourceError, match="choose from"):
        open_source("sim:random:x")
