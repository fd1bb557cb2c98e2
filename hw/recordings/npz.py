"""Arrays in an `.npz`, read in pieces. Nothing is ever unpickled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hw.offline import PIECE_VALUES
from hw.recordings.session import check_claim
from hw.source import BadSourceError

SIGNATURE = b"PK"


class Member:
    def __init__(self, archive: ZipFile, name: str) -> None:
        self._archive, self._info = archive, archive.getinfo(f"{name}.npy")
        with archive.open(self._info) as file:
            first_version = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0(file) if first_version else npy.read_array_header_2_0(file)
            self._data_at = file.tell()
        self.shape: tuple[int, ...] = header[0]
        self.dtype: np.dtype[Any] = header[2]
        if self.dtype.hasobject:
            raise BadSourceError(
                f"its {name!r} is pickled Python, which could run any code; save it with the Exploration Tool"
            )
        if header[1]:
            raise BadSourceError(f"its {name!r} is in Fortran order; save it with the Exploration Tool")
        self._bytes = math.prod(self.shape) * self.dtype.itemsize
        check_claim(name, self._bytes, self._info.compress_size)
        if self._data_at + self._bytes != self._info.file_size:
            raise ValueError(f"{name} of shape {self.shape} in {self._info.file_size:,} bytes")

    def whole(self) -> NDArray[Any]:
        with self._archive.open(self._info) as file:
            file.seek(self._data_at)
            return np.frombuffer(file.read(self._bytes), self.dtype).reshape(self.shape)

    def text(self) -> bytes:
        value = self.whole().item()
        return value.encode() if isinstance(value, str) else bytes(memoryview(value))

    def pieces(self, count: int) -> Iterator[tuple[int, NDArray[Any]]]:
        """The first `count` rows in pieces, each with its start."""
        row_values = math.prod(self.shape[1:])
        piece = max(1, PIECE_VALUES // row_values)
        with self._archive.open(self._info) as file:
            file.seek(self._data_at)
            for start in range(0, count, piece):
                data = file.read(min(piece, count - start) * row_values * self.dtype.itemsize)
                yield start, np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])
