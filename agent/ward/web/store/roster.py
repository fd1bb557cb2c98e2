"""A second copy of the table of beds. Without one, a history that can't be read would hide every dead bed."""

from __future__ import annotations

import contextlib
import json
import os
import sqlite3
from pathlib import Path

from pydantic import TypeAdapter

from agent.ward.web.store import schema
from agent.ward.web.store.database import hand_over
from agent.ward.web.store.history import HistoryError, KnownBed, read_notes, reading

FILE = "beds.json"
VERSION = 1

_Row = tuple[int, str, str | None, bool, str]
_ROWS = TypeAdapter(list[_Row])


def known_beds(folder: Path) -> list[KnownBed] | None:
    """From wherever they can be read. None if that is nowhere."""
    with contextlib.suppress(HistoryError), reading(folder) as history:
        return history.beds()
    with contextlib.suppress(sqlite3.Error):
        rows = _load(folder) or _without_writing(folder / schema.FILE)
        return [
            KnownBed(device, name, shown, None, read_notes(notes)) for _, device, name, shown, notes in rows
        ]
    return None


def restore(folder: Path, database: sqlite3.Connection) -> None:
    """Into a history that has no bed yet."""
    if not database.execute("SELECT 1 FROM beds").fetchone():
        with database:
            database.executemany("INSERT INTO beds VALUES (?, ?, ?, ?, ?)", _load(folder))


def save(folder: Path, database: sqlite3.Connection) -> None:
    beds = database.execute("SELECT * FROM beds").fetchall()
    fresh = folder / f"{FILE}.new"
    with open(fresh, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        json.dump({"version": VERSION, "beds": beds}, file)
        file.flush()
        os.fsync(file.fileno())
    hand_over(fresh)
    fresh.replace(folder / FILE)


def _load(folder: Path) -> list[_Row]:
    try:
        stored = json.loads((folder / FILE).read_bytes())
        return _ROWS.validate_python(stored["beds"]) if stored["version"] == VERSION else []
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _without_writing(path: Path) -> list[_Row]:
    """On a full disk even a reader fails, for want of the file that WAL mode shares. Any format has these."""
    with contextlib.closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        return database.execute("SELECT bed, device, name, on_board, '{}' FROM beds").fetchall()
