"""A file under HDF5 that is a valid recording after every single write.

HDF5 flushes its changes in the order of their addresses, so a process that dies meanwhile leaves lengths and
indexes that point at nothing. While datasets only grow, four kinds of write happen, and this order is safe:

1. samples, and new index nodes: nothing points at them yet;
2. the superblock, which says where the file ends;
3. index nodes that were there, parents first, so that a split node's halves can always be reached;
4. the datasets' headers, whose new lengths make it all visible.

The first kind goes straight to the file, and the rest is held back until `commit`.
"""

from __future__ import annotations

import os
from pathlib import Path

_NODE_SIGNATURE = b"TREE"
_NODE_LEVEL_AT = 5


class OrderedFile:
    """What h5py needs of a file object. An error is kept for `commit`, since HDF5 can't recover from one."""

    def __init__(self, path: Path) -> None:
        self.headers: list[int] = []
        """The addresses of the growing datasets' headers, in the order to write them."""
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        self._position = self._size = 0
        self._held: dict[int, bytes] = {}
        self._error: OSError | None = None

    def commit(self) -> None:
        """After an error, here or since the last commit, the file stays as that commit left it."""
        try:
            if self._error is None and self._held:
                os.ftruncate(self._descriptor, self._size)
                # So that the order also holds through a power cut, as far as the samples go.
                os.fsync(self._descriptor)
                for address in sorted(self._held, key=self._write_order):
                    self._put(address, self._held[address])
                os.fsync(self._descriptor)
                self._held.clear()
        except OSError as error:
            self._error = error
        if self._error:
            raise self._error

    def close(self) -> None:
        os.close(self._descriptor)

    def write(self, data: memoryview) -> int:
        address, content = self._position, bytes(data)
        old_node = content[:4] == _NODE_SIGNATURE == os.pread(self._descriptor, 4, address)
        if address == 0 or old_node or address in self.headers or self._error:
            self._held[address] = content
        else:
            try:
                self._put(address, content)
            except OSError as error:
                self._error, self._held[address] = error, content
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def read(self, count: int) -> bytes:
        start = self._position
        data = bytearray(os.pread(self._descriptor, count, start).ljust(count, b"\0"))
        for address, content in self._held.items():
            first, end = max(start, address), min(start + count, address + len(content))
            if first < end:
                data[first - start : end - start] = content[first - address : end - address]
        self._position += count
        return bytes(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (self._size if whence == os.SEEK_END else 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int) -> int:
        self._size = max(self._size, size)
        return size

    def flush(self) -> None:
        """HDF5 calls this in the midst of its flush, so it commits nothing."""

    def _write_order(self, address: int) -> tuple[int, int]:
        if address == 0:
            return 0, 0
        if address in self.headers:
            return 2, self.headers.index(address)
        return 1, -self._held[address][_NODE_LEVEL_AT]

    def _put(self, address: int, content: bytes) -> None:
        while content:
            written = os.pwrite(self._descriptor, content, address)
            address, content = address + written, content[written:]
