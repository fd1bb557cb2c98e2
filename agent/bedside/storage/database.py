"""The stored format: one SQLite file for each device, described in docs/delivery.md.

Every call opens the file anew. Writes are rare, and a file that was deleted or replaced is then simply seen.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from agent.bedside.storage.outbox import DROP_ORDER, Letter

FORMAT = 1
_TABLES = (
    "CREATE TABLE outbox (seq INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL)",
    "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
)
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "SQLITE_CONSTRAINT", "SQLITE_MISMATCH")
BUSY_TIMEOUT_S = 2.0


@dataclass(frozen=True)
class Contents:
    state: Mapping[str, str] = field(default_factory=dict)
    """JSON texts."""
    letters: tuple[Letter, ...] = ()


class DamagedError(Exception):
    pass


class NewerFormatError(Exception):
    pass


def read(path: Path) -> Contents:
    """Raise `DamagedError`, `NewerFormatError`, or `OSError` where the file may yet be good."""
    if not path.exists():
        return Contents()
    with _opened(path) as database:
        if _format_of(database) == 0:
            return Contents()
        if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise DamagedError
        state = dict(database.execute("SELECT key, value FROM state"))
        letters = tuple(Letter(*row) for row in database.execute("SELECT seq, topic, payload FROM outbox"))
    texts = [*state.values(), *(letter.payload for letter in letters)]
    if not all(isinstance(text, str) for text in texts) or any(m.topic not in DROP_ORDER for m in letters):
        raise DamagedError
    return Contents(state, letters)


def write(path: Path, contents: Contents) -> None:
    """Make the file hold just this, in one transaction that touches only what differs."""
    with _opened(path) as database:
        is_new = _format_of(database) == 0
        # Unlike a write-ahead log, a rollback journal leaves a file that a read-only card can still open.
        database.execute("PRAGMA journal_mode = TRUNCATE")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("BEGIN")
        if is_new:
            for table in _TABLES:
                database.execute(table)
            database.execute(f"PRAGMA user_version = {FORMAT}")
        stored = {seq for (seq,) in database.execute("SELECT seq FROM outbox")}
        delivered = stored.difference(letter.seq for letter in contents.letters)
        database.executemany("DELETE FROM outbox WHERE seq = ?", [(seq,) for seq in delivered])
        database.executemany(
            "INSERT INTO outbox VALUES (?, ?, ?)",
            [(m.seq, m.topic, m.payload) for m in contents.letters if m.seq not in stored],
        )
        changed = contents.state.items() - set(database.execute("SELECT key, value FROM state"))
        database.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", changed)
        database.execute("COMMIT")


def _format_of(database: sqlite3.Connection) -> int:
    """0 for an empty file."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT:
        raise NewerFormatError
    if version < FORMAT and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise DamagedError
    return max(version, 0)


@contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(path, timeout=BUSY_TIMEOUT_S, isolation_level=None)) as database:
            yield database
    except (sqlite3.Error, UnicodeError) as error:
        # Errors with no SQLite code come from decoding what the file holds.
        if getattr(error, "sqlite_errorname", _DAMAGE[0]).startswith(_DAMAGE):
            raise DamagedError from error
        raise OSError(str(error)) from error
