"""Reading HDF5 in constant memory, and saying why a file won't open."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from hw.offline import PIECE_VALUES
from hw.recordings.checksum import verify_checksum
from hw.recordings.session import check_claim
from hw.source import BadSourceError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT_ATTRIBUTE = "breathwatch_format"
FORMAT = 1
"""The version of what Breathwatch adds to the vendor's layouts. Files of other recorders have none."""

_INDEX_CACHE_BYTES = 32 * 1024
"""HDF5 keeps every index node it has seen, up to 32 MB by its own count and about eight times that in truth.
Reading in order needs only the path to the current chunk of three datasets, at 2 to 3 KiB a node."""
_MOST_READ_BYTES = 8 * 2**20
_MOST_CHUNK_BYTES = 256 * 2**20
_HEAP_HEADER_BYTES = 16


def open_hdf5(path: Path) -> h5py.File:
    verify_checksum(path)
    try:
        file = h5py.File(path, "r", rdcc_nbytes=0)
    except OSError as error:
        raise BadSourceError(_why_closed(path, error)) from error
    limit_cache(file, _INDEX_CACHE_BYTES)
    if (version := file.attrs.get(FORMAT_ATTRIBUTE, FORMAT)) > FORMAT:
        file.close()
        raise BadSourceError(f"it has format {version}, from a newer Breathwatch; upgrade to read it")
    return file


def limit_cache(file: h5py.File, size_bytes: int) -> None:
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.initial_size = config.min_size = config.max_size = size_bytes
    file.id.set_mdc_config(config)


def dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """One whose size the file can hold."""
    if not isinstance(found := group.get(name), h5py.Dataset):
        raise BadSourceError(
            f"it lacks {name!r}, so it is damaged or incomplete; copy it again, or record anew"
        )
    file_bytes = group.file.id.get_filesize()
    check_claim(name, math.prod(found.shape) * found.dtype.itemsize, file_bytes)
    if found.chunks and (size := math.prod(found.chunks) * found.dtype.itemsize) > _MOST_CHUNK_BYTES:
        raise BadSourceError(
            f"it stores {name} in chunks of {size:,} bytes; use h5repack to make them smaller"
        )
    return found


def text(group: h5py.Group, name: str) -> bytes:
    data = dataset(group, name)
    if data.dtype.hasobject and (offset := data.id.get_offset()) is not None:
        _check_heap(Path(group.file.filename), offset)
    return bytes(data[()])


def _check_heap(path: Path, offset: int) -> None:
    """A text of variable length lies in a global heap, and HDF5 walks a damaged one for ever.

    `offset` is that of the text's reference: its length, its heap's address and its index there.
    """
    with path.open("rb") as file:

        def numbers(layout: str, address: int) -> tuple[int, ...]:
            file.seek(address)
            return struct.unpack(layout, file.read(size := struct.calcsize(layout)).ljust(size, b"\0"))

        (heap,) = numbers("<4xQ", offset)
        if not heap:  # An empty text.
            return
        at, end = heap + _HEAP_HEADER_BYTES, heap + numbers("<8xQ", heap)[0]
        while at + _HEAP_HEADER_BYTES <= end:
            index, size = numbers("<H6xQ", at)
            # Index 0 is the free space, whose size has no padding and counts its header.
            step = _HEAP_HEADER_BYTES + (size + 7) // 8 * 8 if index else size
            if not 0 < step <= end - at:
                raise ValueError("its heap of texts is broken")
            at += step


def pieces(data: h5py.Dataset, count: int) -> Iterator[tuple[int, NDArray[Any]]]:
    """The first `count` rows in pieces, each with its start. Whole chunks are read where they fit."""
    row_values = math.prod(data.shape[1:])
    piece = max(1, PIECE_VALUES // row_values)
    chunk = data.chunks[0] if data.chunks else 1
    read = min(max(piece // chunk, 1) * chunk, max(1, _MOST_READ_BYTES // (row_values * data.dtype.itemsize)))
    for start in range(0, count, read):
        rows = data[start : min(start + read, count)]
        for offset in range(0, len(rows), piece):
            yield start + offset, rows[offset : offset + piece]


def _why_closed(path: Path, error: OSError) -> str:
    """The superblock says where the file ends. A writer brings it up to date only when it flushes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(64).ljust(64, b"\xff")
    end_at = {0: 40, 1: 44}.get(head[8], 28)
    stated = int.from_bytes(head[end_at : end_at + 8], "little")
    if isinstance(error, BlockingIOError):
        return "another program is still writing it; stop that first"
    if size < 64:
        return f"it is cut off after {size} bytes; copy it again"
    if stated > size:
        return f"it is cut off after {size:,} of {stated:,} bytes; copy it again"
    if stated < size or "already open for write" in str(error):
        return (
            "it was never closed: its recorder was killed or still runs, so its index is missing; "
            "stop the recorder properly, or use `breathwatch record`, whose files survive a kill"
        )
    return f"it is damaged ({error}); copy it again, or record anew"
