import io
import os
import zipfile

import numpy as np
import pytest
from acconeer.exptool import a111

from hw import BadSourceError, open_source
from tests.hw.recordings.samples import save_a111
from tests.support.frames import read
from tests.support.outside import outside_file

TIMES_S = 1.7e9 + np.arange(300) * 0.098


@pytest.fixture(params=["h5", "npz"])
def path(tmp_path, request):
    return tmp_path / f"a.{request.param}"


def replace_member(path, name, content):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()} | {name: content}
    with zipfile.ZipFile(path, "w") as archive:
        for each, data in members.items():
            archive.writestr(each, data)


def test_frames_come_on_their_real_times(path):
    frames = read(save_a111(path, TIMES_S, saturated=[3, 299]))
    assert np.array_equal(frames.iq[:, 0], np.arange(300)[:, None] + 1j * np.arange(401))
    assert frames.t_s == pytest.approx(np.arange(300) * 0.098, abs=1e-5)
    assert np.flatnonzero(frames.saturated).tolist() == [3, 299]
    assert frames.setup.ranges_m[::200] == pytest.approx([0.4, 0.5, 0.6])
    assert (frames.setup.model, frames.setup.frame_rate_hz) == ("a111", 10)


@pytest.mark.parametrize("step_s", [-3600, 1e9])
def test_setting_the_computers_clock_changes_no_duration(path, step_s):
    frames = read(save_a111(path, TIMES_S + step_s * (np.arange(300) > 30)))
    assert frames.t_s[-1] == pytest.approx(299 * 0.098, abs=0.01)


def test_frames_that_arrived_in_bunches_are_all_kept(path):
    frames = read(save_a111(path, np.repeat(TIMES_S[::3], 3)))
    assert (len(frames), frames.setup.frame_rate_hz) == (300, 10)


def test_either_the_times_or_the_rate_may_be_missing(path):
    assert read(save_a111(path, None, frames=50)).t_s == pytest.approx(np.arange(50) / 10)
    assert read(save_a111(path, TIMES_S, rate_hz=None)).setup.frame_rate_hz == 10.2


def test_another_service_or_several_sensors_are_named(path):
    with pytest.raises(BadSourceError, match=r"envelope service.*IQ service"):
        open_source(str(save_a111(path, TIMES_S, config=a111.EnvelopeServiceConfig())))
    with pytest.raises(BadSourceError, match="2 sensors"):
        open_source(str(save_a111(path, TIMES_S, sensors=2)))


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(content := io.BytesIO(), np.array([Trap()]), allow_pickle=True)
    replace_member(path := save_a111(tmp_path / "a.npz", TIMES_S), "session_info.npy", content.getvalue())
    with pytest.raises(BadSourceError, match="pickled"):
        open_source(str(path))
    assert not (tmp_path / "sprung").exists()


def test_a_claim_of_a_trillion_frames_is_refused(tmp_path):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 1, 401)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
    replace_member(path := save_a111(tmp_path / "a.npz", TIMES_S), "data.npy", content.getvalue())
    with pytest.raises(BadSourceError, match="claims 6,416,000,000,000,000 bytes"):
        open_source(str(path))


def test_a_garbled_array_header_is_damage(tmp_path):
    replace_member(path := save_a111(tmp_path / "a.npz", TIMES_S), "data.npy", b"\x93NUMPY\1\0\4\0{((\n")
    with pytest.raises(BadSourceError, match="damaged"):
        open_source(str(path))


def test_a_real_file_reads_as_the_vendor_reads_it():
    path = outside_file("recordings/a111-iq.h5")
    frames, record = read(path), a111.recording.load(path)
    assert np.allclose(frames.iq, record.data)
    assert frames.t_s == pytest.approx(record.sample_times - record.sample_times[0], abs=1e-6)
    assert frames.setup.ranges_m == tuple(a111.get_range_depths(record.sensor_config, record.session_info))


def test_a_real_sparse_file_is_named():
    with pytest.raises(BadSourceError, match=r"sparse service.*IQ service"):
        open_source(str(outside_file("recordings/a111-sparse.h5")))
