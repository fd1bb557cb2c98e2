"""Getting changes onto the disk, without ever making the board wait for it."""

from __future__ import annotations

import asyncio
import contextlib
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import structlog

from agent.ward.web.store import roster, schema, writes
from agent.ward.web.store.database import LaterFormatError, cause_of, is_damage, open_to_write
from agent.ward.web.store.history import HistoryError, KnownBed, reading
from agent.ward.web.store.salvage import salvage
from agent.ward.web.store.writes import Write

log = structlog.get_logger()

ROUTINE_PERIOD_S = 10.0
"""Minutes wait this long for company, which spares an SD card."""
SLOW_S = 3.0
"""A broker sends only about 20 messages ahead of their receipts, so a longer wait would hold alarms back."""
RETRY_S = 2.0
REWRITE_RETRY_S = 600.0
MAX_HELD = 20_000
"""Of urgent changes, and again of routine ones, while the disk takes none. Beyond it the oldest go."""


class HistoryFile:
    """It blocks, and belongs to one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / schema.FILE
        self.set_aside: Path | None = None
        self.must_rewrite = False
        """The bytes of an erased stay may still lie in the file."""
        self.has_failed = False
        """The last write did."""
        self._database: sqlite3.Connection | None = None
        self._roster_is_stale = True
        self._rewrite_at = 0.0

    def write(self, batch: Iterable[Write]) -> None:
        """All or none. Raises `OSError` or `sqlite3.Error`."""
        batch, self.has_failed = list(batch), True
        try:
            self._commit(batch)
        except sqlite3.DatabaseError as error:
            if not (isinstance(error, LaterFormatError) or is_damage(error)):
                raise
            self._begin_anew(str(error))
            self._commit(batch)
        self.has_failed = False

    def copies(self) -> list[str]:
        """The names of the files that were ever set aside."""
        return sorted(path.name for path in self.path.parent.glob(f"{self.path.name}.aside-*"))

    def mend(self) -> None:
        """For when a reader has met damage, which writes may never touch."""
        try:
            (found,) = self._open().execute("PRAGMA quick_check(1)").fetchone()
        except sqlite3.DatabaseError as error:
            if not is_damage(error):
                raise
            found = str(error)
        if found != "ok":
            self._begin_anew(found)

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
        self._rewrite(database)

    def _rewrite(self, database: sqlite3.Connection) -> None:
        """It needs room for a copy, and no reader in the way. Without them, alarms are still recorded."""
        asked = database.execute("SELECT value FROM facts WHERE key = 'must_rewrite'").fetchone()
        self.must_rewrite = bool(asked)
        if asked and (asked == (1,) or time.monotonic() >= self._rewrite_at):
            self._rewrite_at = time.monotonic() + REWRITE_RETRY_S
            with contextlib.suppress(sqlite3.OperationalError):
                with database:
                    database.execute(*writes.fact("must_rewrite", 2))
                database.execute("VACUUM")
                is_blocked, *_ = database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                if not is_blocked:
                    with database:
                        database.execute("DELETE FROM facts WHERE key = 'must_rewrite'")
                    self.must_rewrite = False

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


class Recorder:
    """It belongs to the event loop. While the disk fails, changes are held in memory and tried again."""

    def __init__(self, folder: Path) -> None:
        self.file = HistoryFile(folder)
        self.problem: str | None = None
        self._urgent: deque[Write] = deque(maxlen=MAX_HELD)
        self._routine: deque[Write] = deque(maxlen=MAX_HELD)
        self._waiting: deque[Callable[[], object]] = deque()
        self._due = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="history")
        try:
            self.file.write([])
            self._mend_if_unreadable()
        except (OSError, sqlite3.Error) as error:
            self._fail(cause_of(error))
        known = roster.known_beds(folder)
        self.known_beds: list[KnownBed] = known or []
        """As they were at the start."""
        self.beds_may_be_missing = known is None or bool(self.file.set_aside and not known)

    def _mend_if_unreadable(self) -> None:
        try:
            with reading(self.file.path.parent) as history:
                history.beds()
        except HistoryError:
            self.file.mend()

    async def mend(self) -> bool:
        """Check the whole file, and if it is damaged begin a new one from the rest. Whether that worked."""
        try:
            await asyncio.wrap_future(self._thread.submit(self.file.mend))
        except (OSError, sqlite3.Error) as error:
            log.error(f"The history could not be checked: {cause_of(error)}.")
            return False
        return True

    def add_routine(self, changes: Iterable[Write]) -> None:
        self._routine.extend(changes)

    def add_urgent(self, changes: Sequence[Write], then: Callable[[], object]) -> None:
        """`then` is called once the disk has them or is known to fail, in the order of these calls."""
        self._urgent.extend(changes)
        if changes or self._waiting:
            self._due.set()
        if self.problem or not (changes or self._waiting):
            then()
        else:
            self._waiting.append(then)

    async def store(self, changes: Sequence[Write]) -> None:
        done = asyncio.Event()
        self.add_urgent(changes, done.set)
        await done.wait()

    async def settle(self) -> None:
        """Wait for all that was stored, also past the time at which the disk counts as failing."""
        await asyncio.wrap_future(self._thread.submit(int))

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ROUTINE_PERIOD_S):
                    await self._due.wait()
            await self._flush()
            if self.problem:
                await asyncio.sleep(RETRY_S)
                self._due.set()

    async def close(self) -> None:
        await self._flush()
        self._thread.submit(self.file.close)
        self._thread.shutdown()

    async def _flush(self) -> None:
        self._due.clear()
        urgent, self._urgent = self._urgent, deque(maxlen=MAX_HELD)
        routine, self._routine = self._routine, deque(maxlen=MAX_HELD)
        waiting = len(self._waiting)
        if urgent or routine:
            job = asyncio.wrap_future(self._thread.submit(self.file.write, [*urgent, *routine]))
            try:
                if not (await asyncio.wait([job], timeout=SLOW_S))[0]:
                    self._fail("the disk does not answer")
                await job
            except (OSError, sqlite3.Error) as error:
                self._urgent = deque([*urgent, *self._urgent], MAX_HELD)
                self._routine = deque([*routine, *self._routine], MAX_HELD)
                self._fail(cause_of(error))
                return
            if self.problem:
                log.info("The history is recorded again.")
                self.problem = None
        self._release(min(waiting, len(self._waiting)))

    def _fail(self, cause: str) -> None:
        if not self.problem:
            log.error(f"The history is not being recorded: {cause}.", file=str(self.file.path))
        self.problem = cause
        self._release(len(self._waiting))

    def _release(self, count: int) -> None:
        for _ in range(count):
            self._waiting.popleft()()
