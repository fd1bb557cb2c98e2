"""Small tools for a loop that sleeps until it is needed. All times are of the monotonic clock."""

from __future__ import annotations

import contextlib
import queue
import time


class Wakeup:
    """Wakes the loop from any thread, and from a signal handler, where an Event could deadlock."""

    def __init__(self) -> None:
        self._signals: queue.SimpleQueue[None] = queue.SimpleQueue()

    def set(self) -> None:
        if self._signals.empty():
            self._signals.put(None)

    def wait(self, timeout_s: float) -> None:
        with contextlib.suppress(queue.Empty):
            self._signals.get(timeout=max(timeout_s, 0))


class RateLimit:
    """A token bucket: `burst` at once, and then one in every `period_s`."""

    def __init__(self, period_s: float, burst: int = 1) -> None:
        self._period_s = period_s
        self._slack_s = period_s * (burst - 1)
        self._full_at = time.monotonic()

    def take(self) -> bool:
        now = time.monotonic()
        if now < self._full_at - self._slack_s:
            return False
        self._full_at = max(self._full_at, now) + self._period_s
        return True
