"""A121 recordings, as the Exploration Tool lays them out."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import count, takewhile
from typing import Any

import h5py
import numpy as np

from algorithms.frames import Floats
from hw.a121 import BASE_STEP_M, Geometry
from hw.recordings import hdf5
from hw.recordings.session import (
    LONGEST_GAP_S,
    RATE_FRAMES,
    Rows,
    Session,
    Steps,
    check_frame_size,
    even_steps,
    frame_rate_hz,
)
from hw.source import BadSourceError

_TICK_MODULUS = 2**32
_LONGEST_WRAP_GAP_S = 60.0
"""A counter that falls either wrapped or was reset. If a wrap would mean a longer gap, it was reset."""
_CALIBRATION_FRAMES = 100
"""The vendor's detectors calibrate in sessions of their own, of at most this many frames by default."""


def a121_sessions(file: h5py.File) -> list[Session]:
    """A short session that is of no use is passed over, as long as there is another."""
    names = list(takewhile(file.__contains__, (f"sessions/session_{index}" for index in count())))
    if not names and file.get("session") is not None:
        names = ["session"]  # The older layout has room for only one.
    ticks_per_s = json.loads(hdf5.text(file, "server_info"))["ticks_per_second"]
    sessions: list[Session] = []
    refusal = last_tick = None
    for name in names:
        ticks = hdf5.dataset(file[name], "group_0/entry_0/result/tick")
        if not len(ticks):
            continue
        try:
            sessions.append(_session(file[name], _Ticks(ticks, ticks_per_s, last_tick)))
            last_tick = int(ticks[-1])
        except BadSourceError as error:
            if len(ticks) > _CALIBRATION_FRAMES:
                raise
            refusal = error
    if refusal and not sessions:
        raise refusal
    return sessions


def _session(group: h5py.Group, ticks: _Ticks) -> Session:
    session_config = json.loads(hdf5.text(group, "session_config"))
    config = _only_sensor(session_config)
    entry = group["group_0/entry_0"]
    metadata = json.loads(hdf5.text(entry, "metadata"))
    data, saturated = hdf5.dataset(entry, "result/frame"), hdf5.dataset(entry, "result/data_saturated")
    shape = (config["sweeps_per_frame"], sum(subsweep["num_points"] for subsweep in config["subsweeps"]))
    check_frame_size(shape[0] * shape[1])
    if data.shape[1:] != shape or min(subsweep["num_points"] for subsweep in config["subsweeps"]) < 1:
        raise ValueError(f"frames of shape {data.shape[1:]} where the configuration says {shape}")
    if data.dtype.names != ("real", "imag") and data.dtype.kind != "c":
        raise ValueError(f"frames of {data.dtype}, which is not complex")
    # A killed recorder may have lengthened some of these and not the others.
    frames = min(len(data), len(saturated), ticks.count)
    first_steps_s = ticks.raw_steps_s(0, min(frames, RATE_FRAMES))[1:]
    rate_hz = frame_rate_hz(config.get("frame_rate") or session_config.get("update_rate"), first_steps_s)
    base_step_m = metadata.get("base_step_length_m") or BASE_STEP_M
    geometry = Geometry.of(config, base_step_m, metadata.get("max_sweep_rate"), rate_hz)

    def rows() -> Iterator[Rows]:
        for start, raw in hdf5.pieces(data, frames):
            yield geometry.arrange(raw), saturated[start : start + len(raw)].astype(bool)

    steps_s = ticks.steps_s(rate_hz) if first_steps_s.any() else even_steps(rate_hz)
    return Session(geometry.setup, frames, steps_s, rows)


def _only_sensor(session_config: dict[str, Any]) -> Any:
    configs = [config for group in session_config["groups"] for config in group.values()]
    if len(configs) != 1:
        raise BadSourceError(
            f"it is an extended session of {len(configs)} sensors or groups, and a bed is watched by one; "
            "record one sensor with one configuration (subsweeps are fine)"
        )
    return configs[0]


class _Ticks:
    """A 32-bit counter, which the vendor's client unwraps by taking every fall for a wrap."""

    def __init__(self, ticks: h5py.Dataset, per_s: int, before: int | None) -> None:
        if not per_s > 0:
            raise ValueError(f"{per_s} ticks a second")
        self.count = len(ticks)
        self._ticks, self._per_s, self._before = ticks, per_s, before

    def raw_steps_s(self, start: int, end: int) -> Floats:
        """NaN where the counter cannot be believed."""
        # Two ticks before and one after show whether a single tick is out of line.
        first = max(start - 2, 0)
        ticks = self._ticks[first : end + 1].astype(np.int64) % _TICK_MODULUS
        known = first == 0 and self._before is not None
        rises = np.diff(ticks, prepend=(self._before or 0) % _TICK_MODULUS if known else ticks[:1])
        steps = rises % _TICK_MODULUS
        steps_s: Floats = steps / self._per_s
        wrong = (steps > _TICK_MODULUS // 2) | (steps_s > LONGEST_GAP_S)
        wrong |= (rises < 0) & (steps_s > _LONGEST_WRAP_GAP_S)
        # One wrong tick makes two wrong steps, away and back, which together are short.
        pair_s = (steps[:-1] + steps[1:]) % _TICK_MODULUS / self._per_s
        detours = np.flatnonzero((wrong[:-1] | wrong[1:]) & (pair_s < 1))
        steps_s[wrong] = np.nan
        steps_s[detours] = steps_s[detours + 1] = np.nan
        if start == 0 and not steps_s[0]:
            steps_s[0] = np.nan
        return steps_s[start - first : end - first]

    def steps_s(self, rate_hz: float) -> Steps:
        return lambda start, end: np.nan_to_num(self.raw_steps_s(start, end), nan=1 / rate_hz)
