"""A clip as 1.1.0 wrote it. The builder spells the layout out, so no change of the writer reaches it."""

import json

import h5py
import numpy as np

from agent.tools.clips.scoring import score_clips
from hw.simulator import Scene, Simulation, a121_setup
from tests.agent.bedside.recording.support import EVENING, Bedside, raised_by_analyze, run
from tests.support.frames import joined, read

NAME = "000001-20260114T031500Z-apnea.h5"
ENTRY = "sessions/session_0/group_0/entry_0"
SUBSWEEP = {"start_point": 119, "num_points": 21, "step_length": 24, "profile": "PROFILE_3"}
SUBSWEEP |= {"hwaas": 32, "receiver_gain": 16, "prf": "PRF_15_6_MHz"}
ENTRIES = {
    "client_info": {"socket": None, "serial": None, "usb": None, "mock": None},
    "generation": "a121",
    "lib_version": "7.18.2",
    "server_info": {
        "rss_version": "a121-v1.0.0",
        "sensor_count": 1,
        "ticks_per_second": 1000000,
        "sensor_infos": {"1": {"connected": True, "serial": None}},
    },
    f"{ENTRY}/metadata": {
        "frame_data_length": 168,
        "sweep_data_length": 21,
        "subsweep_data_offset": [0],
        "subsweep_data_length": [21],
        "calibration_temperature": 25,
        "tick_period": 0,
        "base_step_length_m": 0.00250227400101721,
        "max_sweep_rate": 1373.0,
    },
    f"{ENTRY}/sensor_id": 1,
    "sessions/session_0/session_config": {
        "groups": [{"1": {"frame_rate": 10.0, "sweeps_per_frame": 8, "subsweeps": [SUBSWEEP]}}],
        "extended": False,
        "update_rate": None,
    },
    "timestamp": "2026-01-14T04:15:10",
    "uuid": "1946202a-49bd-4b73-ad4f-32a72907c6e6",
}


def write_as_1_1_0(path, frames):
    pairs = np.empty(frames.iq.shape, [("real", "<i2"), ("imag", "<i2")])
    pairs["real"], pairs["imag"] = frames.iq.real, frames.iq.imag
    columns = {
        **dict.fromkeys(("calibration_needed", "data_saturated", "frame_delayed"), frames.saturated),
        "frame": pairs,
        "temperature": np.full(len(frames), 25, np.int16),
        "tick": np.rint(frames.t_s * 10**6).astype(np.int64),
    }
    with h5py.File(path, "w", libver="earliest") as file:
        file.attrs["breathwatch_format"] = 1
        for name, value in ENTRIES.items():
            file[name] = json.dumps(value) if isinstance(value, dict) else value
        for name, rows in columns.items():
            row = rows.shape[1:]
            file.create_dataset(
                f"{ENTRY}/result/{name}", data=rows, chunks=(97 if row else 1024, *row), maxshape=(None, *row)
            )


def test_a_clip_of_1_1_0_opens_whole_is_dated_and_can_be_packed_and_erased(tmp_path, capsys):
    scene = Scene().breathe(30).pause(30)
    frames = joined(Simulation(scene, a121_setup(frame_rate_hz=10, sweeps=8)).blocks())
    (tmp_path / "clips").mkdir()
    write_as_1_1_0(path := tmp_path / "clips" / NAME, frames)
    assert np.array_equal(read(path).iq, frames.iq)
    assert [alarm.kind for alarm in raised_by_analyze(capsys, path)] == ["apnea"]
    assert "2026-01-14 04:14:10+01:00" in run(capsys, "clips", "pack", path, "-o", tmp_path / "a.zip")[1]
    assert [score.agrees for score in score_clips([path])] == [None]
    for span, left in (({"since": EVENING}, [path]), ({"until": EVENING}, [])):
        with Bedside(tmp_path) as bed:
            bed.command("erase", **span)
        assert bed.clips == left
