"""Writing frames to an `.h5` that the Exploration Tool opens, and that outlives a killed recorder."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from algorithms.frames import Frames, RadarSetup
from hw.live.config import SensorConfig
from hw.recordings import hdf5, layouts, metadata
from hw.recordings.ordered import OrderedFile
from hw.source import BadSourceError

_CHUNK_BYTES = 64 * 1024
_MOST_CHUNK_ROWS = 1024
_INDEX_CACHE_BYTES = 128 * 1024
"""Room for the nodes that a save changes in all datasets, so that they are written at the flush."""


def check_recordable(setup: RadarSetup) -> None:
    if setup.model == "ti":
        raise BadSourceError("An .h5 holds only an A121's or an A111's frames; keep the TI capture as it is")


def bytes_a_frame(setup: RadarSetup) -> int:
    """In a file, with the frame's time, flags and share of the index; a little over."""
    return setup.sweeps * len(setup.ranges_m) * (4 if setup.model == "a121" else 8) * 101 // 100 + 40


class Recorder:
    """Creates `path`, which must not exist. Failures of the disk are `OSError`.

    Nothing is compressed: a compressed chunk moves whenever it grows, and radar noise hardly shrinks.
    """

    def __init__(
        self,
        path: Path,
        first: Frames,
        sensor: SensorConfig,
        start: datetime | None = None,
        description: bytes | None = None,
        checkpoint: bytes | None = None,
    ) -> None:
        """`first` shows the set-up, and is not saved yet. It began at `start`, which by default is now."""
        check_recordable(first.setup)
        self.frames = 0
        self.duration_s = 0.0
        self._setup, self._start_s = first.setup, float(first.t_s[0])
        self._is_a121 = first.setup.model == "a121"
        self._columns = layouts.a121_columns if self._is_a121 else layouts.a111_columns
        entries = (layouts.a121_entries if self._is_a121 else layouts.a111_entries)(first.setup, sensor)
        self._disk = OrderedFile(path)
        # The oldest layout: the newer ones mark a file as open, and nothing then reads it after a kill.
        self._file = file = h5py.File(self._disk, "w", libver="earliest", rdcc_nbytes=0)
        hdf5.limit_cache(file, _INDEX_CACHE_BYTES)
        file.attrs[hdf5.FORMAT_ATTRIBUTE] = hdf5.FORMAT
        entries |= metadata.entries(start or datetime.now().astimezone(), description, checkpoint)
        for name, value in entries.items():
            file[name] = value
        self._growing: dict[str, h5py.Dataset] = {}
        for name, rows in self._columns(first, self._start_s).items():
            row = rows.shape[1:]
            chunk = int(np.clip(_CHUNK_BYTES // rows[0].nbytes, 1, _MOST_CHUNK_ROWS))
            self._growing[name] = data = file.create_dataset(
                name, (0, *row), rows.dtype, maxshape=(None, *row), chunks=(chunk, *row)
            )
            self._disk.headers.append(h5py.h5o.get_info(data.id).addr)

    def save(self, blocks: Sequence[Frames]) -> None:
        """When this returns, they are on the disk."""
        if any(block.setup != self._setup for block in blocks):
            raise BadSourceError("The radar's set-up changed, and a recording holds only one")
        frames = Frames(
            self._setup,
            np.concatenate([block.t_s for block in blocks]),
            np.concatenate([block.iq for block in blocks]),
            np.concatenate([block.saturated for block in blocks]),
        )
        for name, rows in self._columns(frames, self._start_s).items():
            self._growing[name].resize(self.frames + len(frames), axis=0)
            self._growing[name][self.frames :] = rows
        self._file.flush()
        self._disk.commit()
        self.frames += len(frames)
        self.duration_s = float(frames.t_s[-1]) - self._start_s + 1 / self._setup.frame_rate_hz

    def close(self) -> None:
        with contextlib.closing(self._disk):
            with self._file:
                if not self._is_a121:
                    self._file["data_info"][()] = layouts.a111_data_info(self._growing["data_saturated"][:])
            self._disk.commit()
