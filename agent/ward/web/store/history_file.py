"""Writing to the history's file, and beginning a new one where that can't be used."""

from __future__ import annotations

import contextlib
import sqlite3
import time
from collections.abc import Iterable
from pathlib import Path

import structlog

from agent.ward.web.store import roster, schema, writes
from agent.ward.web.store.database import LaterFormatError, is_damage, open_to_write
from agent.ward.web.store.salvage import salvage
from agent.ward.web.store.writes import Write

log = structlog.get_logger()


class HistoryFile:
    """It blocks, and belongs to one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / schema.FILE
        self.set_aside: Path | None = None
        self.must_rewrite = False
        """The bytes of an erased stay may still lie in the file."""
        self._database: sqlite3.Connection | None = None
        self._roster_is_stale = True

    def write(self, batch: Iterable[Write]) -> None:
        """All or none. Raises `OSError` or `sqlite3.Error`."""
        batch = list(batch)
        try:
            self._commit(batch)
        except sqlite3.DatabaseError as error:
            if not (isinstance(error, LaterFormatError) or is_damage(error)):
                raise
            self._begin_anew(str(error))
            self._commit(batch)

    def copies(self) -> list[str]:
        """The names of the files that were ever set aside."""
        return sorted(path.name for path in self.path.parent.glob(f"{self.path.name}.aside-*"))

    def repair(self) -> None:
        """For when a reader has met damage, which writes may never touch."""
        try:
            (found,) = self._open().execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            found = str(error)
        if found != "ok":
            self._begin_anew(found)

    def rewrite(self) -> None:
        """It needs room for a copy, and no reader in the way. Without them `must_rewrite` stays set."""
        if not self.must_rewrite:
            return
        try:
            database = self._open()
            database.execute("VACUUM")
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            self._begin_anew(str(error))
            database = self._open()
        is_blocked, *_ = database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        if not is_blocked:
            self.write([Write("DELETE FROM facts WHERE key = 'must_rewrite'", {})])

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _open(self, damaged: Path | None = None) -> sqlite3.Connection:
        if not self.path.exists():  # What is written to a deleted file is lost, and no error says so.
            self.close()
        if not self._database:
            database = open_to_write(
                self.path, schema.SCHEMA, schema.VERSION, wal=True, upgrades=schema.UPGRADES
            )
            try:
                database.execute("PRAGMA secure_delete = ON")
                roster.restore(self.path.parent, database)
                if damaged:
                    salvage(damaged, database)
            except BaseException:
                database.close()
                raise
            self._database, self._roster_is_stale = database, True
        return self._database

    def _commit(self, batch: list[Write]) -> None:
        with self._open() as database:
            devices = dict.fromkeys(write.values["device"] for write in batch if "device" in write.values)
            database.executemany(writes.NEW_BED, ({"device": device} for device in devices))
            for write in batch:
                database.execute(*write)
        self._roster_is_stale |= any(map(writes.is_about_beds, batch))
        if self._roster_is_stale:
            roster.save(self.path.parent, database)
            self._roster_is_stale = False
        self.must_rewrite = bool(
            database.execute("SELECT 1 FROM facts WHERE key = 'must_rewrite'").fetchone()
        )

    def _begin_anew(self, cause: str) -> None:
        self.close()
        aside = self.path.with_name(f"{self.path.name}.aside-{time.time_ns()}")
        for suffix in ("-wal", "-shm", ""):
            with contextlib.suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        self.set_aside = aside
        log.error(f"The history could not be used ({cause}), so a new one is begun.", kept_as=str(aside))
        with self._open(aside) as database:
            database.execute("INSERT OR IGNORE INTO gaps VALUES (NULL, ?, 'damage')", (time.time(),))
