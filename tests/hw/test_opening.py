import subprocess
import sys

import pytest

import hw
from hw import BadSourceError, open_source


def test_the_public_names():
    assert hw.__all__ == ["BadSourceError", "SensorConfig", "Source", "SourceError", "open_source"]


@pytest.mark.parametrize(
    ("spec", "live", "duration_s"),
    [("sim", False, None), ("sim:demo", False, 180), ("a121", True, None), ("a111:/dev/ttyUSB9", True, None)],
)
def test_sources_by_name(spec, live, duration_s):
    source = open_source(spec)
    assert (source.name, source.live, source.duration_s) == (spec, live, duration_s)


def test_an_unknown_scene_lists_the_known():
    with pytest.raises(BadSourceError, match=r"'apnoea'.*calm, apnea, .*night"):
        open_source("sim:apnoea")


@pytest.mark.parametrize("name", ["a121-night.h5", "sim.h5", "a111.npz"])
def test_a_file_may_be_named_after_a_radar(name):
    with pytest.raises(BadSourceError, match="no such file"):
        open_source(name)


def test_files_and_simulations_need_neither_the_vendors_library_nor_scipy():
    code = "import sys, hw.simulator, hw.recordings.writing; print({'acconeer', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
