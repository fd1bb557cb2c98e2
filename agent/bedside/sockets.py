"""Sockets in the state folder, through which a command hears from the running daemon.

The command binds one, and the daemon connects to it for as long as it is there. So the daemon listens to
nothing, writes nothing to the card, and the folder's permissions say who may look.
"""

from __future__ import annotations

import contextlib
import errno
import os
import socket
from collections.abc import Iterator
from pathlib import Path


def connect(path: Path, kind: socket.SocketKind) -> socket.socket | None:
    """For the daemon. It may hang with the disk, so it is no call for the loop."""
    if not os.access(path, os.W_OK):
        return None
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as own, _address(path) as address:
        own.connect(address)
        return own.dup()
    return None


@contextlib.contextmanager
def bound(path: Path, kind: socket.SocketKind) -> Iterator[socket.socket]:
    """For a command. Raises `OSError`, with `EADDRINUSE` while another has it. Nothing is left behind."""
    with socket.socket(socket.AF_UNIX, kind) as own, _address(path) as address:
        with socket.socket(socket.AF_UNIX, kind) as other:
            other.setblocking(False)
            if other.connect_ex(address) == errno.ECONNREFUSED:  # Its owner was killed.
                Path(address).unlink(missing_ok=True)
        own.bind(address)
        try:
            # The daemon's user may not be ours. It is the folder that keeps others out.
            Path(address).chmod(0o666)
            yield own
        finally:
            Path(address).unlink(missing_ok=True)


@contextlib.contextmanager
def _address(path: Path) -> Iterator[str]:
    """An address holds about 100 bytes, so it goes by way of the open folder, whatever that one's path."""
    descriptor = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{path.name}"
    finally:
        os.close(descriptor)
