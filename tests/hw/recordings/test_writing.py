import errno
import os
from contextlib import closing

import numpy as np
import pytest
from acconeer.exptool import a111, a121
from acconeer.exptool.a121.algo import get_distances_m

from hw import BadSourceError, SensorConfig
from hw.recordings import writing
from hw.recordings.writing import Recorder
from hw.simulator import Scene, Simulation, a111_setup, a121_setup, ti_setup
from tests.hw.recordings.samples import add_a121_session, subsweep
from tests.support.frames import joined, read

A111 = a111_setup(frame_rate_hz=20, downsampling=4)


def simulated(setup=None):
    scene = Scene().breathe(3).drop_frames(2).breathe(4).saturate(1).breathe(5)
    return joined(Simulation(scene, setup).blocks())


def save(path, frames, sensor=SensorConfig()):  # noqa: B008
    with closing(Recorder(path, frames, sensor)) as recorder:
        recorder.save([frames[:7], frames[7:50]])
        recorder.save([frames[50:]])
    return path


def assert_same(found, expected):
    assert found.setup == expected.setup
    assert np.array_equal(found.iq, expected.iq)
    assert np.array_equal(found.saturated, expected.saturated)
    assert found.t_s == pytest.approx(expected.t_s, abs=1e-6)


@pytest.mark.parametrize("setup", [a121_setup(), a121_setup(frame_rate_hz=12.3, step=8, profile=1), A111])
def test_frames_come_back_as_they_were(tmp_path, setup):
    frames = simulated(setup)
    assert_same(read(save(tmp_path / "a.h5", frames)), frames)


def test_the_exploration_tool_opens_an_a121_file(tmp_path):
    frames = simulated()
    record = a121.load_record(save(tmp_path / "a.h5", frames, SensorConfig(hwaas=8, gain=12)))
    record.session_config.validate()
    config = record.session_config.sensor_config
    assert (config.hwaas, config.receiver_gain, config.profile.value, config.frame_rate) == (8, 12, 3, 20)
    assert tuple(get_distances_m(config, record.metadata)) == frames.setup.ranges_m
    assert np.array_equal(record.frames, frames.iq)
    assert [result.tick_time for result in record.results] == pytest.approx(frames.t_s)
    assert np.array_equal(record.stacked_results.data_saturated, frames.saturated)


def test_uneven_ranges_become_subsweeps(tmp_path):
    subsweeps = [subsweep(100, 1), subsweep(120, 3, 48), subsweep(256, 4, 120)]
    frames = read(add_a121_session(tmp_path / "old.h5", subsweeps=subsweeps))
    record = a121.load_record(save(tmp_path / "a.h5", frames))
    record.session_config.validate()
    config = record.session_config.sensor_config
    assert get_distances_m(config, record.metadata) == pytest.approx(frames.setup.ranges_m)


def test_the_exploration_tool_opens_an_a111_file(tmp_path):
    frames = simulated(A111)
    record = a111.recording.load(save(tmp_path / "a.h5", frames))
    assert (record.sensor_config.update_rate, record.sensor_config.downsampling_factor) == (20, 4)
    assert tuple(a111.get_range_depths(record.sensor_config, record.session_info)) == A111.ranges_m
    assert np.array_equal(record.data, frames.iq)
    assert [info[0]["data_saturated"] for info, _ in record] == frames.saturated.tolist()


def test_no_file_is_replaced_and_none_made_for_a_ti_radar(tmp_path):
    with pytest.raises(BadSourceError, match="TI capture"):
        save(tmp_path / "a.h5", simulated(ti_setup()))
    assert not list(tmp_path.iterdir())
    (tmp_path / "a.h5").write_text("precious")
    with pytest.raises(FileExistsError):
        save(tmp_path / "a.h5", simulated())
    assert (tmp_path / "a.h5").read_text() == "precious"


@pytest.mark.parametrize("setup", [a121_setup(sweeps=1), A111], ids=["a121", "a111"])
def test_the_file_is_whole_after_every_write(tmp_path, monkeypatch, setup):
    """With a chunk for each frame, an index node splits at frame 64, and then about every 57."""
    monkeypatch.setattr(writing, "_MOST_CHUNK_ROWS", 1)
    frames, path, seen = simulated(setup), tmp_path / "a.h5", []
    recorder = Recorder(path, frames, SensorConfig())
    recorder.save([frames[:63]])

    def write_and_look(descriptor, content, address, write=os.pwrite):
        written = write(descriptor, content, address)
        found = read(path)
        assert len(found) >= recorder.frames
        assert_same(found, frames[: len(found)])
        if setup.model == "a121" and address in recorder._disk.headers:
            assert np.array_equal(a121.load_record(path).frames, found.iq)
        seen.append(len(found))
        return written

    for start, end in ((63, 65), (120, 123)):
        if start > recorder.frames:
            recorder.save([frames[recorder.frames : start]])
        with monkeypatch.context() as patch:
            patch.setattr(os, "pwrite", write_and_look)
            recorder.save([frames[start:end]])
    recorder.close()
    assert set(seen) == {63, 65, 120, 123}


@pytest.mark.parametrize("setup", [a121_setup(), A111], ids=["a121", "a111"])
def test_a_full_disk_keeps_what_was_saved(tmp_path, monkeypatch, setup):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    frames = simulated(setup)
    recorder = Recorder(tmp_path / "a.h5", frames, SensorConfig())
    recorder.save([frames[:40]])
    monkeypatch.setattr(os, "pwrite", full)
    with pytest.raises(OSError, match="No space"):
        recorder.save([frames[40:]])
    with pytest.raises(OSError, match="No space"):
        recorder.close()
    assert_same(read(tmp_path / "a.h5"), frames[:40])
