"""SQLite files with a format version, in a folder that only their owner reads."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Mapping
from pathlib import Path

BUSY_TIMEOUT_S = 5.0


class LaterFormatError(sqlite3.DatabaseError):
    def __init__(self) -> None:
        super().__init__("it was written by a later release")


def folder_in(state_dir: Path) -> Path:
    """A folder of its own, since a daemon on the same machine may have the same state folder."""
    return state_dir / "serve"


def make_folder(folder: Path) -> None:
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)
    hand_over(folder)


def open_to_write(
    path: Path, schema: str, version: int, *, wal: bool = False, upgrades: Mapping[int, str] | None = None
) -> sqlite3.Connection:
    """Create or upgrade it if need be, all or none. A commit returns once the disk has it."""
    make_folder(path.parent)
    if not path.exists():
        path.touch(mode=0o600)
        hand_over(path)
    database = sqlite3.connect(path, timeout=BUSY_TIMEOUT_S, check_same_thread=False)
    try:
        script = {0: schema, **(upgrades or {})}.get(_check_version(database, version))
        database.execute("PRAGMA synchronous = FULL")
        if wal:
            database.execute("PRAGMA journal_mode = WAL")
        if script:
            database.executescript(f"BEGIN; {script}; PRAGMA user_version = {version}; COMMIT")
    except BaseException:
        database.close()
        raise
    return database


def open_to_read(path: Path, version: int) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=rw", timeout=BUSY_TIMEOUT_S, uri=True)
    try:
        _check_version(database, version)
    except BaseException:
        database.close()
        raise
    return database


def is_damage(error: Exception) -> bool:
    """As against a disk that is full or busy, which may pass."""
    name = getattr(error, "sqlite_errorname", "")
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")) or "no such table" in str(error)


def cause_of(error: OSError | sqlite3.Error) -> str:
    return (error.strerror if isinstance(error, OSError) else None) or str(error)


def _check_version(database: sqlite3.Connection, version: int) -> int:
    found: int = database.execute("PRAGMA user_version").fetchone()[0]
    if found > version:
        raise LaterFormatError
    return found


def hand_over(path: Path) -> None:
    """`sudo breathwatch users` must leave nothing that the service's own user can't open."""
    if os.geteuid() == 0 and (parent := path.parent.stat()).st_uid != 0:
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)
