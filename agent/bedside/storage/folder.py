"""The state folder: one daemon at a time, and a file that can't be used is set aside."""

from __future__ import annotations

import contextlib
import fcntl
import os
from itertools import count
from pathlib import Path

from agent.common.errors import CommandError
from agent.common.text import one_line

OWNER_FILE = "owner"


class FolderInUseError(CommandError):
    pass


class Folder:
    def __init__(self, path: Path, owner: str) -> None:
        self.path = path
        self._owner = owner
        self._descriptor: int | None = None

    def claim(self) -> None:
        """Create and lock it, also again after it was deleted. Raise `FolderInUseError` or `OSError`."""
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if self._descriptor is not None and os.path.samestat(os.fstat(self._descriptor), self.path.stat()):
            return
        self.release()
        # The lock is on the folder itself, so it needs no room on the disk, and it dies with the process.
        descriptor = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise FolderInUseError(
                f"Another daemon{self._other_owner()} is already using the state folder {self.path}. "
                "Stop it, or give this one its own --state-dir."
            ) from None
        except OSError:
            pass  # Some network file systems have no locks, and storing alarms matters more.
        self._descriptor = descriptor
        with contextlib.suppress(OSError):
            (self.path / OWNER_FILE).write_text(f"{self._owner}\n")

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _other_owner(self) -> str:
        try:
            owner = (self.path / OWNER_FILE).read_text(errors="replace").strip()
        except OSError:
            return ""
        return f" ({one_line(owner, 200)})" if owner else ""


def set_aside(file: Path, label: str) -> Path:
    """Rename a database and its journals to a name that is free."""
    names = (file.with_name(f"{file.name}.{label}-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    for suffix in ("-journal", "-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{file}{suffix}").rename(f"{aside}{suffix}")
    return aside
