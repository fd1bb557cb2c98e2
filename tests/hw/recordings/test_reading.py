import fcntl
import os
import subprocess
import sys

import h5py
import numpy as np
import pytest

from hw import BadSourceError, open_source
from tests.hw.recordings.samples import add_a121_session, save_a111
from tests.support.frames import read
from tests.support.outside import outside_file


def refusal(path):
    with pytest.raises(BadSourceError) as caught:
        open_source(str(path))
    assert str(caught.value).startswith(f"Can't read {path}: ")
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".bin", ""])
def test_what_is_no_file_of_frames(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    assert "no such file" in refusal(path)
    path.touch()
    assert "empty (0 bytes)" in refusal(path)
    path.write_text("<html>404</html>")
    assert ("a.cfg is missing" if suffix == ".bin" else "no radar recording") in refusal(path)
    path.unlink()
    os.mkfifo(path)
    assert "a device or a pipe" in refusal(path)
    path.unlink()
    path.mkdir()
    assert "is a folder" in refusal(path)


def test_other_peoples_hdf5_and_npz(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = np.zeros(5)
    np.savez(tmp_path / "a.npz", data=np.zeros(5))
    assert "HDF5, but no A121 or A111" in refusal(tmp_path / "a.h5")
    assert "archive, but no A111" in refusal(tmp_path / "a.npz")


@pytest.mark.parametrize("share", [0.001, 0.1, 0.999])
def test_a_file_that_is_cut_off(tmp_path, share):
    for path in (add_a121_session(tmp_path / "a.h5"), save_a111(tmp_path / "a.npz", np.arange(50) / 10)):
        os.truncate(path, int(share * path.stat().st_size))
        assert "cut off" in refusal(path)


def test_a_file_that_was_never_closed(tmp_path):
    code = "import h5py, os, sys; f = h5py.File(sys.argv[1], 'w'); f['a'] = [0] * 10**5; os._exit(0)"
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.h5"], check=True)
    assert "never closed" in refusal(tmp_path / "a.h5")


def test_a_file_that_another_program_is_writing(tmp_path):
    with add_a121_session(tmp_path / "a.h5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "still writing" in refusal(tmp_path / "a.h5")


def test_a_real_file_that_was_never_closed():
    assert "never closed" in refusal(outside_file("recordings/xm125-never-closed.h5"))


def test_a_later_format_is_refused(tmp_path):
    with h5py.File(add_a121_session(tmp_path / "a.h5"), "a") as file:
        file.attrs["breathwatch_format"] = 2
    assert "newer Breathwatch" in refusal(tmp_path / "a.h5")


def test_the_contents_count_and_not_the_name(tmp_path):
    assert len(read(add_a121_session(tmp_path / "natt på.H5.bak"))) == 200


def test_each_reading_starts_anew_and_closing_releases_the_file(tmp_path):
    source = open_source(str(add_a121_session(tmp_path / "a.h5")))
    open_files = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    for _ in range(2):
        blocks = source.blocks()
        assert next(blocks).t_s[0] == 0
        assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == open_files + 1
        blocks.close()
        assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == open_files
