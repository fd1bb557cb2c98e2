"""Copying what can still be read of a damaged history into a new one."""

from __future__ import annotations

import contextlib
import sqlite3
from pathlib import Path
from typing import Any

from agent.ward.web.store import schema

TABLES = ("stays", "alarms", "nights", "actions", "calls", "traces", "occurrences", "minutes")
"""Those whose rows belong to a bed."""
ROWS_AT_ONCE = 5000


def salvage(damaged: Path, database: sqlite3.Connection) -> None:
    """Bed by bed, so that a bad page costs only the rest of that bed's rows in that table."""
    with contextlib.closing(sqlite3.connect(damaged)) as source, database:
        source.text_factory = lambda data: data.decode(errors="replace")
        try:
            version = source.execute("PRAGMA user_version").fetchone()[0]
        except sqlite3.DatabaseError:
            return
        if version > schema.VERSION:
            return
        _copy(source, database, "beds", "1")
        _copy(source, database, "gaps", "1")
        for (bed,) in database.execute("SELECT bed FROM beds").fetchall():
            for table in TABLES:
                _copy(source, database, table, f"bed = {bed:d}")
        # If the stays are lost, their rows must still not be taken for one person's.
        for table in ("alarms", "nights", "actions"):
            database.execute(
                f"INSERT OR IGNORE INTO stays (bed, stay) SELECT DISTINCT bed, stay FROM {table}"
            )
        database.execute(schema.TRUST_THE_RECORD)
        if version == 1:
            for step in schema.CUT_INTO_STAYS:
                database.execute(step)


def _copy(source: sqlite3.Connection, database: sqlite3.Connection, table: str, chosen: str) -> None:
    query = (
        schema.NIGHTS_OF_FORMAT_1 if table == "nights" and _is_format_1(source) else f"SELECT * FROM {table}"
    )
    rows, columns = [], []
    with contextlib.suppress(sqlite3.DatabaseError):
        cursor = source.execute(f"{query} WHERE {chosen}")
        columns = [name for name, *_ in cursor.description]
        for row in cursor:
            rows.append(row)
            if len(rows) == ROWS_AT_ONCE:
                _insert(database, table, columns, rows)
    _insert(database, table, columns, rows)


def _insert(database: sqlite3.Connection, table: str, columns: list[str], rows: list[Any]) -> None:
    if rows:
        places = ", ".join("?" * len(columns))
        verb = "REPLACE" if table == "stays" else "IGNORE"
        database.executemany(f"INSERT OR {verb} INTO {table} ({', '.join(columns)}) VALUES ({places})", rows)
        rows.clear()


def _is_format_1(source: sqlite3.Connection) -> bool:
    return bool(source.execute("PRAGMA user_version").fetchone() == (1,))
