"""A111 recordings, which hold the same entries in an `.h5` as in an `.npz`."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterator
from typing import Any
from zipfile import ZipFile

import h5py
import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats
from hw.a111 import setup_of
from hw.recordings import hdf5
from hw.recordings.npz import Member
from hw.recordings.session import (
    LONGEST_GAP_S,
    RATE_FRAMES,
    Rows,
    Session,
    check_frame_size,
    even_steps,
    frame_rate_hz,
)
from hw.source import BadSourceError

ENTRIES = ("mode", "sensor_config_dump", "session_info", "data")

_SHORTEST_STEP_S = 1e-5
"""For frames that arrived together, and so have one time."""


def a111_hdf5_session(file: h5py.File) -> Session:
    data = hdf5.dataset(file, "data")
    times_s = hdf5.dataset(file, "sample_times") if "sample_times" in file else None
    # Breathwatch keeps the flags in a list that can grow, and fills in the vendor's one text when it closes.
    saturated = hdf5.dataset(file, "data_saturated") if hdf5.FORMAT_ATTRIBUTE in file.attrs else None
    return _session(
        lambda name: hdf5.text(file, name), data, lambda count: hdf5.pieces(data, count), times_s, saturated
    )


def a111_npz_session(archive: ZipFile) -> Session:
    data = Member(archive, "data")
    times_s = Member(archive, "sample_times").whole() if "sample_times.npy" in archive.namelist() else None
    return _session(lambda name: Member(archive, name).text(), data, data.pieces, times_s, None)


def _session(
    text: Callable[[str], bytes],
    data: h5py.Dataset | Member,
    pieces: Callable[[int], Iterator[tuple[int, NDArray[Any]]]],
    times_s: Any,
    saturated: Any,
) -> Session:
    if (service := text("mode").decode().lower()) != "iq":
        raise BadSourceError(
            f"it is from the A111's {service[:20]} service, which has no phase; record with the IQ service"
        )
    if not data.shape[0]:
        raise BadSourceError("it has no frames; record anew")
    config, info = json.loads(text("sensor_config_dump")), json.loads(text("session_info"))
    check_frame_size(math.prod(data.shape[1:]))
    if data.shape[2:] != (info["data_length"],) or data.dtype.kind != "c":
        raise ValueError(f"{data.dtype} of shape {data.shape} for {info['data_length']} complex points")
    if data.shape[1] != 1:
        raise BadSourceError(
            f"it has {data.shape[1]} sensors, and a bed is watched by one; record one sensor"
        )
    if saturated is None:
        saturated = _saturation(text("data_info"), data.shape[0])
    frames = min(data.shape[0], len(saturated), len(saturated if times_s is None else times_s))
    first_times_s = np.empty(0) if times_s is None else times_s[:RATE_FRAMES]
    rate_hz = frame_rate_hz(config.get("update_rate"), np.diff(first_times_s))

    def steps_s(start: int, end: int) -> Floats:
        """The times are the computer's clock, which may have been set meanwhile."""
        steps = np.diff(times_s[start:end], prepend=times_s[start - 1] if start else np.nan)
        believable = (steps >= 0) & (steps < LONGEST_GAP_S)
        return np.where(believable, np.maximum(steps, _SHORTEST_STEP_S), 1 / rate_hz)

    def rows() -> Iterator[Rows]:
        for start, raw in pieces(frames):
            yield raw.astype(np.complex64), saturated[start : start + len(raw)]

    timed = np.diff(first_times_s).any()
    return Session(setup_of(config, info, rate_hz), frames, steps_s if timed else even_steps(rate_hz), rows)


def _saturation(data_info: bytes, frames: int) -> NDArray[np.bool_]:
    """Searched rather than parsed: as Python objects, an hour's flags would take 100 MB."""
    found = re.finditer(rb'"data_saturated":\s*(true|1)?', data_info)
    flags = np.fromiter((match[1] is not None for match in found), bool)
    return flags if len(flags) == frames else np.zeros(frames, bool)
