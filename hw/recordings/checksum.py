"""A checksum after the end of a finished `.h5`, where HDF5 does not look.

HDF5 hands out damaged samples as good ones, and a damaged index can crash it. So the whole file is checked
before it is opened. A program that changes the file through HDF5 cuts the checksum off.
"""

from __future__ import annotations

import os
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from hw.source import BadSourceError

_TRAILER = struct.Struct("<16sI")
_SIGNATURE = b"breathwatch-crc1"
_PIECE_BYTES = 256 * 1024


def append_checksum(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_TRAILER.pack(_SIGNATURE, _crc(file, file.seek(0, os.SEEK_END))))


def verify_checksum(path: Path) -> None:
    """A file without one passes."""
    with path.open("rb") as file:
        size = file.seek(max(file.seek(0, os.SEEK_END) - _TRAILER.size, 0))
        signature, crc = _TRAILER.unpack(file.read(_TRAILER.size).ljust(_TRAILER.size))
        if signature == _SIGNATURE and crc != _crc(file, size):
            raise BadSourceError("it is damaged (its checksum is wrong); copy it again")


def _crc(file: BinaryIO, size: int) -> int:
    file.seek(0)
    crc = 0
    for start in range(0, size, _PIECE_BYTES):
        crc = zlib.crc32(file.read(min(_PIECE_BYTES, size - start)), crc)
    return crc
