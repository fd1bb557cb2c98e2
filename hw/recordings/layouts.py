"""The entries that make a file one of the Exploration Tool's, worked out from a radar's set-up."""

from __future__ import annotations

import json
import math
from importlib.metadata import version
from itertools import accumulate
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Frames, RadarSetup
from hw import a111, a121
from hw.live.config import SensorConfig
from hw.live.plans import A121_COARSE_STEP

Columns = dict[str, NDArray[Any]]
"""The datasets that grow, each with a row a frame. The frames themselves come last."""

_ENTRY = "sessions/session_0/group_0/entry_0"
_TICKS_PER_S = 1_000_000
_INT16_COMPLEX = np.dtype([("real", "<i2"), ("imag", "<i2")])
_ROOM_TEMPERATURE_C = 25
"""The layout needs a temperature, and frames carry none."""


def a121_entries(setup: RadarSetup, sensor: SensorConfig) -> dict[str, Any]:
    base_step_m, subsweeps = _subsweeps(setup.ranges_m)
    counts = [subsweep["num_points"] for subsweep in subsweeps]
    shared = {
        "profile": _profile(a121.PROFILE_WIDTHS_M, setup),
        "hwaas": sensor.hwaas or 32,
        "receiver_gain": 16 if sensor.gain is None else int(sensor.gain),
        "prf": "PRF_15_6_MHz",
    }
    config = {
        "frame_rate": setup.frame_rate_hz,
        "sweeps_per_frame": setup.sweeps,
        "subsweeps": [subsweep | shared for subsweep in subsweeps],
    }
    metadata = {
        "frame_data_length": setup.sweeps * sum(counts),
        "sweep_data_length": sum(counts),
        "subsweep_data_offset": [0, *accumulate(counts[:-1])],
        "subsweep_data_length": counts,
        "calibration_temperature": _ROOM_TEMPERATURE_C,
        "tick_period": 0,
        "base_step_length_m": base_step_m,
        "max_sweep_rate": setup.sweep_rate_hz or 0.0,
    }
    server = {
        "rss_version": "a121-v1.0.0",  # Not known here; the first release stands for any.
        "sensor_count": 1,
        "ticks_per_second": _TICKS_PER_S,
        "sensor_infos": {"1": {"connected": True, "serial": None}},
    }
    return {
        "generation": "a121",
        "uuid": str(uuid4()),
        "lib_version": version("acconeer-exptool"),
        "client_info": json.dumps(dict.fromkeys(["socket", "serial", "usb", "mock"])),
        "server_info": json.dumps(server),
        "sessions/session_0/session_config": json.dumps(
            {"groups": [{"1": config}], "extended": False, "update_rate": None}
        ),
        f"{_ENTRY}/sensor_id": 1,
        f"{_ENTRY}/metadata": json.dumps(metadata),
    }


def a121_columns(frames: Frames, start_s: float) -> Columns:
    pairs = np.clip(np.rint(np.ascontiguousarray(frames.iq).view(np.float32)), -32768, 32767).astype("<i2")
    columns = {
        "tick": np.rint((frames.t_s - start_s) * _TICKS_PER_S).astype(np.int64),
        "data_saturated": frames.saturated,
        "frame_delayed": np.zeros(len(frames), bool),
        "calibration_needed": np.zeros(len(frames), bool),
        "temperature": np.full(len(frames), _ROOM_TEMPERATURE_C, np.int16),
        "frame": pairs.view(_INT16_COMPLEX),
    }
    return {f"{_ENTRY}/result/{name}": rows for name, rows in columns.items()}


def a111_entries(setup: RadarSetup, sensor: SensorConfig) -> dict[str, Any]:
    start_m, end_m = setup.ranges_m[0], setup.ranges_m[-1]
    step_m = (end_m - start_m) / max(len(setup.ranges_m) - 1, 1)
    config = {
        "mode": "IQ",
        "sensor": [1],
        "range_interval": [start_m, end_m],
        "profile": _profile(a111.PROFILE_WIDTHS_M, setup),
        "update_rate": setup.frame_rate_hz,
        "downsampling_factor": min((1, 2, 4), key=lambda factor: abs(factor * a111.BASE_STEP_M - step_m)),
        "hw_accelerated_average_samples": sensor.hwaas or 10,
        "gain": 0.6 if sensor.gain is None else sensor.gain,
    }
    session = {
        "range_start_m": start_m,
        "range_length_m": end_m - start_m,
        "data_length": len(setup.ranges_m),
        "stitch_count": 0,
        "step_length_m": step_m,
    }
    return {
        "mode": "iq",
        "lib_version": version("acconeer-exptool"),
        "sensor_config_dump": json.dumps(config),
        "session_info": json.dumps(session),
        "data_info": "[]",
    }


def a111_columns(frames: Frames, start_s: float) -> Columns:
    return {"sample_times": frames.t_s - start_s, "data_saturated": frames.saturated, "data": frames.iq}


def a111_data_info(saturated: NDArray[np.bool_]) -> str:
    """One text for all frames, so it can be written only at the end."""
    each = ('[{"data_saturated": false}]', '[{"data_saturated": true}]')
    return f"[{','.join(each[flag] for flag in saturated.tolist())}]"


def _profile(widths_m: dict[int, float], setup: RadarSetup) -> str:
    return f"PROFILE_{min(widths_m, key=lambda profile: abs(widths_m[profile] - setup.resolution_m))}"


def _subsweeps(ranges_m: tuple[float, ...]) -> tuple[float, list[dict[str, Any]]]:
    """The sensor's unit of range, and the runs of evenly spaced points."""
    base_step_m = a121.BASE_STEP_M
    if len(ranges_m) > 1:
        step_m = float(np.diff(ranges_m).min())
        own_m = step_m / max(1, round(step_m / base_step_m))
        base_step_m = base_step_m if math.isclose(own_m, base_step_m) else own_m
    runs: list[list[int]] = []
    for point in (round(range_m / base_step_m) for range_m in ranges_m):
        if runs and _continues(runs[-1], point):
            runs[-1].append(point)
        else:
            runs.append([point])
    return base_step_m, [
        {"start_point": run[0], "num_points": len(run), "step_length": run[1] - run[0] if run[1:] else 1}
        for run in runs
    ]


def _continues(run: list[int], point: int) -> bool:
    step = point - run[-1]
    if len(run) > 1:
        return step == run[1] - run[0]
    return step % A121_COARSE_STEP == 0 or A121_COARSE_STEP % step == 0
