import numpy as np
import pytest

from algorithms.frames import Frames, RadarSetup
from algorithms.screening import Screen

SETUP = RadarSetup("a121", 0.005, 20.0, (0.3, 0.4, 0.5, 0.6), 0.1, sweeps=2)


def noise(count=10):
    iq = np.random.default_rng(1).normal(size=(count, 2, 4, 2)) @ [1, 1j]
    return Frames(SETUP, np.arange(count) / 20, iq.astype(np.complex64), np.zeros(count, bool))


def kept(frames, block=100):
    screen = Screen()
    blocks = (screen.usable(frames[start : start + block]) for start in range(0, len(frames), block))
    return [round(t_s * 20) for usable in blocks for t_s in usable.t_s]


def test_good_frames_pass_without_a_copy():
    frames = noise()
    assert Screen().usable(frames) is frames


@pytest.mark.parametrize("block", [1, 3, 10])
def test_each_kind_of_bad_frame_is_dropped_whatever_the_blocks(block):
    frames = noise()
    frames.saturated[1] = True
    frames.iq[3] = frames.iq[2]
    frames.iq[4, 1, 2] = np.nan
    frames.iq[5, 0, 0] = complex(0, np.inf)
    frames.iq[6] = 0
    frames.iq[7] *= 1e30
    frames.t_s[8] = frames.t_s[2]
    assert kept(frames, block) == [0, 2, 9]


def test_a_driver_that_cycles_through_its_buffers_is_frozen_too():
    frames = noise(30)
    frames.iq[:] = np.tile(frames.iq[:3], (10, 1, 1))
    assert kept(frames) == [0, 1, 2]


def test_a_frame_that_differs_in_one_sample_is_a_measurement():
    frames = noise(2)
    frames.iq[1] = frames.iq[0]
    frames.iq[1, 1, 3] += 1
    assert kept(frames) == [0, 1]


def test_an_empty_block():
    assert len(Screen().usable(noise()[:0])) == 0
