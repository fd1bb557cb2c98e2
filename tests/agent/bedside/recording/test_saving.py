import contextlib
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from acconeer.exptool import a111, a121

from agent.cli import main
from hw import BadSourceError, open_source
from hw.simulator import Simulation, named_scene
from tests.support.emulator import EmulatedRadar
from tests.support.frames import joined, read
from tests.support.waiting import wait_until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.fixture
def record(capsys):
    def run(*args):
        status = main(["record", *map(str, args)])
        output = capsys.readouterr()
        assert (output.out + output.err).count("\n") == 1
        return status, output.err if status else output.out

    return run


@contextlib.contextmanager
def recording(*args, **options):
    command = [sys.executable, "-m", "agent", "record", *map(str, args)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def saved_s(path):
    try:
        return open_source(str(path)).duration_s
    except BadSourceError:
        return 0


def assert_is_start_of(path, scene):
    with a121.open_record(path) as vendors:
        assert vendors.num_frames == len(found := read(path))
    blocks = Simulation(named_scene(scene)).blocks()
    assert np.array_equal(found.iq, joined(next(blocks) for _ in range(len(found) // 10)).iq)


def test_a_simulation_is_saved_for_as_long_as_asked(path, record):
    assert record(path, "--source", "sim", "--duration", "0.5m") == (
        0,
        f"Saved 30.0 s (600 frames) to {path}.\n",
    )
    assert_is_start_of(path, "calm")


def test_a_live_a121_is_saved_with_its_set_up(path, record):
    with EmulatedRadar("calm", speed=20) as radar:
        status, _ = record(path, "--source", radar.spec, "--duration", "3.2", "--set", "hwaas=16")
    vendors = a121.load_record(path)
    assert (status, vendors.frames.shape) == (0, (64, 16, 21))
    assert vendors.session_config.sensor_config.hwaas == 16


def test_a_live_a111_is_saved(path, record):
    with EmulatedRadar("calm", model="a111") as radar:
        status, _ = record(path, "--source", radar.spec, "--duration", "1")
    assert status == 0
    assert np.array_equal(a111.recording.load(path).data, read(path).iq)


def test_a_radar_that_fails_leaves_what_came_before(path, record):
    with EmulatedRadar("calm", speed=20) as radar:
        radar.inject("unplugged", at_s=5)
        status, line = record(path, "--source", radar.spec)
    assert status == 1
    assert f"({len(read(path))} frames)" in line
    assert saved_s(path) == pytest.approx(5, abs=0.6)


def test_a_file_is_replaced_only_when_asked_and_only_by_frames(path, record):
    path.write_text("precious")
    status, line = record(path, "--source", "sim:empty")
    assert (status, "--overwrite" in line) == (2, True)
    assert record(path, "--source", f"a121:{path.parent}/no-port", "--overwrite")[0] == 1
    assert record(path, "--source", path, "--overwrite")[0] == 2
    assert path.read_text() == "precious"
    assert record(path, "--source", "sim", "--duration", "2", "--overwrite")[0] == 0
    assert saved_s(path) == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "duration", "message"),
    [
        ("a.npz", "1", "must end in .h5"),
        ("nowhere/a.h5", "1", "no folder"),
        ("", "1", "is a folder"),
        pytest.param("a" * 300 + ".h5", "1", "choose another name", id="too-long"),
        *(("a.h5", text, "no length of time") for text in ("0", "-5", "nan", "inf", "soon", "h", "")),
    ],
)
def test_wrong_usage(tmp_path, record, name, duration, message):
    status, line = record(tmp_path / name, "--source", "sim", "--duration", duration)
    assert (status, message in line) == (2, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_well(path, number):
    with recording(path, "--source", "sim") as process:
        wait_until(lambda: saved_s(path), "the first frames")
        process.send_signal(number)
        assert process.wait(60) == 0
        assert f"({len(read(path))} frames)" in process.stdout.read().decode()


@pytest.mark.parametrize("size", [300_000, 2_000_000, 5_000_000])
def test_a_kill_in_the_midst_of_writing_leaves_a_whole_file(path, size):
    with recording(path, "--source", "sim:night") as process:
        wait_until(lambda: saved_s(path), "the first frames")
        while path.stat().st_size < size and process.poll() is None:
            time.sleep(0.0005)
        process.kill()
    assert_is_start_of(path, "night")


def test_a_live_radar_is_saved_as_it_goes(path):
    with EmulatedRadar("calm") as radar, recording(path, "--source", radar.spec) as process:
        first_s = wait_until(lambda: saved_s(path), "the first frames")
        # Far too few frames to fill the recorder's buffer, so only the passing of time can save them.
        wait_until(lambda: saved_s(path) > first_s, "more frames", timeout_s=30)
        process.kill()
    assert a121.load_record(path).num_frames > 20 * first_s


def test_the_exploration_tool_opens_a_copy_of_a_killed_a111_file(path, record):
    with EmulatedRadar("calm", model="a111") as radar, recording(path, "--source", radar.spec) as process:
        wait_until(lambda: saved_s(path), "the first frames")
        process.kill()
    whole = path.with_name("whole.h5")
    assert record(whole, "--source", str(path))[0] == 0
    assert np.array_equal(a111.recording.load(whole).data, read(path).iq)


def test_a_full_disk_is_one_line_and_leaves_a_whole_file(path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    with recording(path, "--source", "sim:apnea", preexec_fn=limit) as process:
        assert process.wait(60) == 1
        (line,) = process.stdout.read().decode().splitlines()
    assert "Can't write" in line
    assert f"({len(read(path))} frames)" in line
