import h5py
import numpy as np
import pytest
from acconeer.exptool import a121
from acconeer.exptool.a121.algo import get_distances_m

from hw import BadSourceError, open_source
from hw.recordings import hdf5
from tests.hw.recordings.samples import RESULT, add_a121_session, subsweep
from tests.support.frames import read
from tests.support.outside import outside_file

STEP = 50_000
EVEN = np.arange(200) * STEP
LATER = np.arange(200) >= 100


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


@pytest.fixture(params=[None, 10, 990, 1010], ids=lambda values: f"pieces of {values}")
def any_pieces(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(hdf5, "PIECE_VALUES", request.param)


@pytest.mark.parametrize("name", [None, "session"], ids=["new layout", "old layout"])
def test_frames_come_as_they_were_stored(path, name, any_pieces):
    frames = read(add_a121_session(path, EVEN + 123, name=name, saturated=[7, 150]))
    assert np.array_equal(frames.iq[:, 1], np.arange(200)[:, None] + 1j * np.arange(5))
    assert np.array_equal(frames.t_s, EVEN / 1e6)
    assert np.flatnonzero(frames.saturated).tolist() == [7, 150]
    assert frames.setup.ranges_m == pytest.approx([0.3, 0.36, 0.42, 0.48, 0.54])
    assert (frames.setup.resolution_m, frames.setup.sweep_rate_hz) == (0.14, 1000)
    assert open_source(str(path)).duration_s == pytest.approx(10)


@pytest.mark.parametrize(
    "ticks",
    [
        pytest.param((EVEN - 99.5 * STEP) % 2**32, id="wraps"),
        pytest.param(EVEN - 99.5 * STEP + 2**32, id="wraps and was unwrapped"),
        pytest.param(EVEN + 10**7 - LATER * 10**6, id="steps back"),
        pytest.param(EVEN + 10**7 + LATER * (2**32 - 10**6), id="steps back and was unwrapped"),
        pytest.param(np.where(LATER, EVEN - 100 * STEP + 2**32, EVEN + 3 * 10**9), id="is reset late"),
        pytest.param(EVEN + 10**8 - (np.arange(200) == 100) * 10**7, id="one is early"),
        pytest.param(EVEN + (np.arange(200) == 100) * 10**7, id="one is late"),
        pytest.param(np.zeros(200), id="never runs"),
    ],
)
def test_a_faulty_counter_leaves_time_even(path, ticks, any_pieces):
    assert read(add_a121_session(path, ticks)).t_s == pytest.approx(EVEN / 1e6)


def test_lost_frames_leave_a_gap_and_repeats_are_dropped(path):
    ticks = EVEN + LATER * 90 * 10**6
    ticks[20:30] = ticks[19]
    frames = read(add_a121_session(path, ticks))
    assert frames.t_s == pytest.approx(np.unique(ticks) / 1e6)
    assert frames.setup.frame_rate_hz == 20


@pytest.mark.parametrize(
    ("set_hz", "step_ms", "rate_hz", "count"),
    [(None, 80, 12.5, 200), (50, 40, 25, 200), (5, 200, 5, 200), (100, 10, 100, 200), (None, 2, 100, 40)],
)
def test_the_frame_rate_is_the_real_one_and_at_most_100(path, set_hz, step_ms, rate_hz, count):
    frames = read(add_a121_session(path, np.arange(200) * step_ms, rate_hz=set_hz, per_s=1000))
    assert (frames.setup.frame_rate_hz, len(frames)) == (rate_hz, count)
    assert np.diff(frames.t_s) == pytest.approx(1 / rate_hz)


def test_subsweeps_are_sorted_and_overlaps_and_loopback_left_out(path):
    subsweeps = [subsweep(200, 4, 48, 5), subsweep(0, 2, 1, enable_loopback=True), subsweep(100, 6, 24)]
    frames = read(add_a121_session(path, subsweeps=subsweeps))
    points = np.array([100, 124, 148, 172, 196, 220, 248, 296, 344])
    assert frames.setup.ranges_m == pytest.approx(points * 0.0025)
    assert frames.iq[0, 0].imag.tolist() == [6, 7, 8, 9, 10, 11, 1, 2, 3]


def test_sessions_follow_one_another_and_calibrations_are_passed_over(path):
    add_a121_session(path, [0], [subsweep(0, 3, enable_tx=False)], rate_hz=None)
    add_a121_session(path, EVEN + 10**6)
    add_a121_session(path, [])
    add_a121_session(path, EVEN + 31 * 10**6, [subsweep(100, 7)])
    source = open_source(str(path))
    blocks = list(source.blocks())
    assert np.concatenate([block.t_s for block in blocks]) == pytest.approx(np.r_[EVEN, EVEN + 30e6] / 1e6)
    assert [len(block.setup.ranges_m) for block in blocks] == [5] * 20 + [7] * 20
    assert source.duration_s == pytest.approx(40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": 2}, "extended session of 2 sensors"),
        ({"ticks": EVEN * 20, "rate_hz": 1}, "1 frames a second, and breathing needs 5"),
        ({"ticks": []}, "no frames"),
        ({"ticks": [5], "rate_hz": None}, "neither a frame rate nor frame times"),
        ({"subsweeps": [subsweep(100, 4, enable_tx=False)]}, "transmitter off"),
        ({"subsweeps": [subsweep(10**9, 4)]}, "damaged .ranges from"),
        ({"per_s": 0}, "damaged .0 ticks a second"),
    ],
)
def test_what_cannot_be_used_is_named(path, options, message):
    with pytest.raises(BadSourceError, match=message):
        open_source(str(add_a121_session(path, **options)))


def test_a_claim_of_a_trillion_frames_is_refused(path):
    with h5py.File(add_a121_session(path), "a") as file:
        file[f"{RESULT}/frame"].resize(10**12, axis=0)
    with pytest.raises(BadSourceError, match="claims 40,000,000,000,000 bytes"):
        open_source(str(path))


def test_damage_in_the_frames_is_one_error_when_they_are_reached(path):
    with h5py.File(add_a121_session(path)) as file:
        address = file[f"{RESULT}/frame"].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as file:
        file.seek(address + 10)
        file.write(b"\xff" * 20)
    source = open_source(str(path))
    with pytest.raises(BadSourceError, match="damaged"):
        list(source.blocks())


@pytest.mark.parametrize("name", ["a121-seated-1", "a121-subsweeps", "a121-nobody", "xm125-seated"])
def test_real_files_read_as_the_vendor_reads_them(name):
    path = outside_file(f"recordings/{name}.h5")
    frames, record = read(path), a121.load_record(path)
    assert np.array_equal(frames.iq, record.frames)
    assert frames.t_s == pytest.approx(record.stacked_results.tick_time - record.stacked_results.tick_time[0])
    assert frames.setup.ranges_m == tuple(
        get_distances_m(record.session_config.sensor_config, record.metadata)
    )


def test_a_real_extended_session_of_one_sensor_is_read():
    frames = read(outside_file("recordings/a121-extended.h5"))
    assert (len(frames), frames.setup.frame_rate_hz) == (113, 50)
