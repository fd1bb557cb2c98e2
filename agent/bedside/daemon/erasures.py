"""The `erase` commands that are under way. A sender repeats one until it has a receipt."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

from agent.bedside.daemon.commands import MAX_WAITING
from agent.bedside.recording.capture import Capture
from agent.bedside.storage import Store
from agent.common.messages import Command


class Erasures:
    def __init__(self, store: Store, capture: Capture, begin: Callable[[Command], None]) -> None:
        """After `begin`, the capture is deleting clips, and the store's next save has the rest."""
        self._store = store
        self._capture = capture
        self._begin = begin
        self._waiting: deque[Command] = deque(maxlen=MAX_WAITING)
        self._running: tuple[Command, int] | None = None
        """One at a time, since the capture tells only how the latest went."""
        self._unwritten: deque[tuple[Command, int]] = deque(maxlen=MAX_WAITING)
        """Each with the store's revision that must be on disk."""

    def add(self, command: Command) -> None:
        begun = [each for each, _ in filter(None, (self._running, *self._unwritten))]
        if not command.ref or all(command.ref != each.ref for each in (*self._waiting, *begun)):
            self._waiting.append(command)

    def finished(self) -> Iterator[Command]:
        """Those of which nothing is left on the disk. Ask in every round of the loop."""
        if not self._capture.is_erasing:
            if self._running and not self._capture.erasure_failed:
                self._unwritten.append(self._running)
            self._running = (self._waiting.popleft(), self._store.revision + 1) if self._waiting else None
            if self._running:
                self._begin(self._running[0])
        while self._unwritten and self._unwritten[0][1] <= self._store.written_revision:
            yield self._unwritten.popleft()[0]
