"""The messages between the network thread and the event loop, queued so that one bed's flood delays no other.

They keep their order of arrival, except that a bed with many waiting goes to a backlog of its own, which is
worked off when nothing else waits. The broker gets its acknowledgements in the order of arrival all the same.
"""

from __future__ import annotations

import asyncio
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from agent.common import topics
from agent.common.mqtt import Received

BATCH = 50
"""So many are handled without a pause, and so many of one bed may wait among the others'."""
MAX_UNSTORED = 1000
"""Handled, and not yet on the disk."""
MAX_BYTES = 48 * 2**20
"""About 50,000 alarms. Beyond it the network thread waits, and the broker holds the rest."""
OVERHEAD_BYTES = 700
"""What a message takes in memory besides its payload."""
FLOOD_HZ = 1000
FLOOD_PAUSE_S = 0.2
"""Between two batches of a backlog that grows this fast and has room to. Another bed's alarm may lie behind
the flood in the socket, so the network thread needs the processor."""
POLL_S = 0.002


@dataclass(slots=True)
class _Entry:
    message: Received
    device: str
    is_stored: bool = False

    @property
    def size(self) -> int:
        return len(self.message.topic) + len(self.message.payload) + OVERHEAD_BYTES


class Inbox:
    """`handle` gets each message on the event loop, and a function to call once its changes are stored."""

    def __init__(self, handle: Callable[[Received, Callable[[], None]], None]) -> None:
        self._handle = handle
        self._loop = asyncio.get_running_loop()
        self._due = asyncio.Event()
        self._room = threading.Condition()
        self._bytes = 0
        self._arrived: list[_Entry | Callable[[], None]] = []
        self._queue: deque[_Entry | Callable[[], None]] = deque()
        self._queued: Counter[str] = Counter()
        self._backlogs: dict[str, deque[_Entry]] = {}
        self._unacknowledged: deque[_Entry] = deque()
        self._unstored = 0

    def put(self, message: Received) -> None:
        """For the network thread. It blocks while there is no room."""
        entry = _Entry(message, (topics.split(message.topic) or ("",))[0])
        with self._room:
            while self._bytes > MAX_BYTES:
                self._room.wait()
            self._bytes += entry.size
            self._append(entry)

    def call(self, callback: Callable[[], None]) -> None:
        """For the network thread. It is called on the event loop, in its place among the messages."""
        with self._room:
            self._append(callback)

    async def run(self) -> None:
        sorted_at = grown_at = worked_at = -math.inf
        while True:
            if not (self._queue or self._backlogs):
                await self._due.wait()
            self._due.clear()
            now = time.monotonic()
            if self._sort_arrivals() > FLOOD_HZ * (now - sorted_at) and self._bytes < 0.9 * MAX_BYTES:
                grown_at = now
            sorted_at = now
            if self._queue and self._unstored < MAX_UNSTORED:
                self._work_on_queue()
                await asyncio.sleep(0)
                continue
            is_idle = not self._queue and self._unstored < BATCH
            if self._backlogs and is_idle and now - min(grown_at, worked_at) > FLOOD_PAUSE_S:
                worked_at = now
                self._work_on_backlog()
            await asyncio.sleep(POLL_S)

    def _append(self, item: _Entry | Callable[[], None]) -> None:
        if not self._arrived:
            self._loop.call_soon_threadsafe(self._due.set)
        self._arrived.append(item)

    def _sort_arrivals(self) -> int:
        """How many went to a backlog."""
        with self._room:
            arrived, self._arrived = self._arrived, []
        deferred = 0
        for item in arrived:
            if isinstance(item, _Entry):
                self._unacknowledged.append(item)
                if item.device in self._backlogs or self._queued[item.device] >= BATCH:
                    self._backlogs.setdefault(item.device, deque()).append(item)
                    deferred += 1
                    continue
                self._queued[item.device] += 1
            self._queue.append(item)
        return deferred

    def _work_on_queue(self) -> None:
        for _ in range(min(BATCH, len(self._queue))):
            if isinstance(item := self._queue.popleft(), _Entry):
                self._queued[item.device] -= 1
                if not self._queued[item.device]:
                    del self._queued[item.device]
                self._take(item)
            else:
                item()

    def _work_on_backlog(self) -> None:
        """The beds take turns."""
        backlog = self._backlogs.pop(device := next(iter(self._backlogs)))
        for _ in range(min(BATCH, len(backlog))):
            self._take(backlog.popleft())
        if backlog:
            self._backlogs[device] = backlog

    def _take(self, entry: _Entry) -> None:
        self._unstored += 1
        self._handle(entry.message, partial(self._stored, entry))

    def _stored(self, entry: _Entry) -> None:
        self._unstored -= 1
        entry.is_stored = True
        while self._unacknowledged and self._unacknowledged[0].is_stored:
            first = self._unacknowledged.popleft()
            first.message.acknowledge()
            with self._room:
                self._bytes -= first.size
                self._room.notify()
