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

from agent.ward.web.store import roster
from agent.ward.web.store.database import cause_of
from agent.ward.web.store.history import HistoryError, KnownBed, reading
from agent.ward.web.store.history_file import HistoryFile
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


class Recorder:
    """It belongs to the event loop. While the disk fails, changes are held in memory and tried again."""

    def __init__(self, folder: Path) -> None:
        self.file = HistoryFile(folder)
        self.problem: str | None = None
        self._urgent: deque[Write] = deque(maxlen=MAX_HELD)
        self._routine: deque[Write] = deque(maxlen=MAX_HELD)
        self._waiting: deque[Callable[[], object]] = deque()
        self._due = asyncio.Event()
        self._turn = asyncio.Lock()
        self._is_maintained = False
        self._rewrite_at = 0.0
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="history")
        try:
            self.file.write([])
            self._repair_if_unreadable()
        except (OSError, sqlite3.Error) as error:
            self._fail(cause_of(error))
        known = roster.known_beds(folder)
        self.known_beds: list[KnownBed] = known or []
        """As they were at the start."""
        self.beds_may_be_missing = known is None or bool(self.file.set_aside and not known)

    def _repair_if_unreadable(self) -> None:
        try:
            with reading(self.file.path.parent) as history:
                history.beds()
        except HistoryError:
            self.file.repair()

    async def repair(self) -> bool:
        """Check the whole file, and if it is damaged begin a new one from the rest. Whether that worked."""
        return await self._maintain(self.file.repair, "checked")

    async def is_erased(self, timeout_s: float) -> bool:
        """Whether all that was stored is on the disk by then, and no byte of an erased stay."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self.settle()
                if not self.problem:
                    await asyncio.shield(self._rewrite())
                return not (self.file.must_rewrite or self.problem)
        return False

    def add_routine(self, changes: Iterable[Write]) -> None:
        self._routine.extend(changes)

    def add_urgent(self, changes: Sequence[Write], then: Callable[[], object]) -> None:
        """`then` is called once the disk has them or is known to fail, in the order of these calls."""
        self._urgent.extend(changes)
        if changes or self._waiting:
            self._due.set()
        if self.problem or self._is_maintained or not (changes or self._waiting):
            then()
        else:
            self._waiting.append(then)

    async def store(self, changes: Sequence[Write]) -> None:
        done = asyncio.Event()
        self.add_urgent(changes, done.set)
        await done.wait()

    async def settle(self) -> None:
        """Wait until a reader sees all that was stored, unless the disk is failing."""
        if not self.problem:
            await asyncio.shield(self._flush())

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ROUTINE_PERIOD_S):
                    await self._due.wait()
            await self._flush()
            if self.problem:
                await asyncio.sleep(RETRY_S)
                self._due.set()
            elif self.file.must_rewrite and time.monotonic() >= self._rewrite_at:
                await self._rewrite()

    async def close(self) -> None:
        await self._flush()
        self._thread.submit(self.file.close)
        self._thread.shutdown()

    async def _rewrite(self) -> None:
        self._rewrite_at = time.monotonic() + REWRITE_RETRY_S
        await self._maintain(self.file.rewrite, "rewritten")

    async def _maintain(self, job: Callable[[], None], done: str) -> bool:
        """A job on the whole file takes seconds, for which no alarm and no acknowledgement may wait."""
        async with self._turn:
            self._is_maintained = True
            self._release(len(self._waiting))
            try:
                await asyncio.wrap_future(self._thread.submit(job))
            except (OSError, sqlite3.Error) as error:
                log.error(f"The history could not be {done}: {cause_of(error)}.")
                return False
            finally:
                self._is_maintained = False
        return True

    async def _flush(self) -> None:
        async with self._turn:
            await self._write_held()

    async def _write_held(self) -> None:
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
