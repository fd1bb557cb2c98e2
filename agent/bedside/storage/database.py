"""The stored format: one SQLite file for each device, described in docs/delivery.md.

Every call opens the file anew. Writes are rare, and a file that was deleted or replaced is then simply seen.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from agent.bedside.storage.outbox import DROP_ORDER, StoredMessage
from agent.common import topics

FORMAT = 1
_MESSAGE_COLUMNS = "(seq INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload TEXT NOT NULL)"
_TABLES = (
    f"CREATE TABLE outbox {_MESSAGE_COLUMNS}",
    "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
)
_OUTBOX_TOPICS = (topics.EVENT.name, topics.ALARM.name)
"""1.0.0 takes a file for damaged if `outbox` holds any other topic, and it ignores other tables."""
_EXTRA_OUTBOX = "outbox_extra"
"""The messages of every other topic. Those of a topic that only a later release knows are passed over."""
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR", "SQLITE_CONSTRAINT", "SQLITE_MISMATCH")
_PURGED = "purged"
"""The key in `state` of the last `Contents.erasures` of which nothing is left on the disk."""
BUSY_TIMEOUT_S = 2.0


@dataclass(frozen=True)
class Contents:
    state: Mapping[str, str] = field(default_factory=dict)
    """JSON texts."""
    messages: tuple[StoredMessage, ...] = ()
    erasures: int = 0
    """When it changes, all that was ever deleted is purged from the file, and its old copies are removed."""


class DamagedError(Exception):
    pass


class MissingError(DamagedError):
    pass


class NewerFormatError(Exception):
    pass


def read(path: Path) -> Contents:
    """Raise `DamagedError`, `NewerFormatError`, or `OSError` where the file may yet be good."""
    if not path.exists():
        # A journal, or a file that was set aside, shows that there has been one.
        if any(other.name.startswith(path.name) for other in path.parent.iterdir()):
            raise MissingError
        return Contents()
    with _opened(path) as database:
        # The first write fills the file, so an empty one has lost what it held: a power cut does that.
        if _format_of(database) == 0 or database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise DamagedError
        state = dict(database.execute("SELECT key, value FROM state"))
        messages = tuple(
            StoredMessage(*row) for row in database.execute("SELECT seq, topic, payload FROM outbox")
        )
        if database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [_EXTRA_OUTBOX]).fetchone():
            rows = database.execute(f"SELECT seq, topic, payload FROM {_EXTRA_OUTBOX}")
            messages += tuple(StoredMessage(*row) for row in rows if row[1] in DROP_ORDER)
    texts = [*state.values(), *(message.payload for message in messages)]
    if not all(isinstance(text, str) for text in texts) or any(m.topic not in DROP_ORDER for m in messages):
        raise DamagedError
    state.pop(_PURGED, None)
    if not state:
        raise DamagedError
    return Contents(state, messages)


def write(path: Path, contents: Contents) -> None:
    """Make the file hold just this, in one transaction that touches only what differs."""
    with _opened(path) as database:
        is_new = _format_of(database) == 0
        # Unlike a write-ahead log, a rollback journal leaves a file that a read-only card can still open.
        database.execute("PRAGMA journal_mode = TRUNCATE")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA secure_delete = ON")
        database.execute("BEGIN")
        if is_new:
            for table in _TABLES:
                database.execute(table)
            database.execute(f"PRAGMA user_version = {FORMAT}")
        database.execute(f"CREATE TABLE IF NOT EXISTS {_EXTRA_OUTBOX} {_MESSAGE_COLUMNS}")
        _mirror(database, "outbox", [m for m in contents.messages if m.topic in _OUTBOX_TOPICS])
        _mirror(database, _EXTRA_OUTBOX, [m for m in contents.messages if m.topic not in _OUTBOX_TOPICS])
        changed = contents.state.items() - set(database.execute("SELECT key, value FROM state"))
        database.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", changed)
        database.execute("COMMIT")
        if contents.erasures:
            _purge(database, path, str(contents.erasures))


def _purge(database: sqlite3.Connection, path: Path, erasures: str) -> None:
    """It is noted last, so that one which a power cut broke off is done again."""
    if database.execute("SELECT value FROM state WHERE key = ?", [_PURGED]).fetchone() == (erasures,):
        return
    database.execute("PRAGMA temp_store = MEMORY")
    database.execute("VACUUM")
    for other in path.parent.iterdir():
        if other.name.startswith(f"{path.name}."):
            other.unlink()
    database.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", [_PURGED, erasures])


def _mirror(database: sqlite3.Connection, table: str, messages: list[StoredMessage]) -> None:
    stored = {seq for (seq,) in database.execute(f"SELECT seq FROM {table}")}
    delivered = stored.difference(message.seq for message in messages)
    database.executemany(f"DELETE FROM {table} WHERE seq = ?", [(seq,) for seq in delivered])
    database.executemany(
        f"INSERT INTO {table} VALUES (?, ?, ?)",
        [(m.seq, m.topic, m.payload) for m in messages if m.seq not in stored],
    )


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
