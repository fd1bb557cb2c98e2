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

from agent.ward.web.store import writes
from agent.ward.web.store.database import LaterFormatError, cause_of, open_to_write
from agent.ward.web.store.writes import Write

log = structlog.get_logger()

ROUTINE_PERIOD_S = 10.0
"""Minutes wait this long for company, which spares an SD card."""
SLOW_S = 3.0
"""A broker sends only about 20 messages ahead of their receipts, so a longer wait would hold alarms back."""
RETRY_S = 2.0
MAX_HELD = 20_000
"""Of urgent changes, and again of routine ones, while the disk takes none. Beyond it the oldest go."""


class HistoryFile:
    """It blocks, and belongs to one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / writes.FILE
        self.set_aside: Path | None = None
        self._database: sqlite3.Connection | None = None

    def write(self, batch: Iterable[Write]) -> None:
        """All or none. Raises `OSError` or `sqlite3.Error`."""
        batch = list(batch)
        try:
            self._commit(batch)
        except sqlite3.DatabaseError as error:
            name = getattr(error, "sqlite_errorname", "")
            if not (
                isinstance(error, LaterFormatError) or name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))
            ):
                raise
            self._put_aside(error)
            self._commit(batch)

    def close(self) -> None:
        if self._database:
            self._database.close()
            self._database = None

    def _commit(self, batch: list[Write]) -> None:
        if not self.path.exists():  # What is written to a deleted file is lost, and no error says so.
            self.close()
        self._database = self._database or open_to_write(self.path, writes.SCHEMA, writes.VERSION, wal=True)
        with self._database as database:
            devices = dict.fromkeys(write.values["device"] for write in batch)
            database.executemany(writes.NEW_BED, ({"device": device} for device in devices))
            for write in batch:
                database.execute(*write)

    def _put_aside(self, error: sqlite3.Error) -> None:
        self.close()
        aside = self.path.with_name(f"{self.path.name}.aside-{time.time_ns()}")
        for suffix in ("-wal", "-shm", ""):
            with contextlib.suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{aside}{suffix}")
        self.set_aside = aside
        log.error(f"The history could not be used ({error}), so a new one is begun.", kept_as=str(aside))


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
        except (OSError, sqlite3.Error) as error:
            self._fail(cause_of(error))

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
