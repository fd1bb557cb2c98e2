"""Which sound is due at each moment. No I/O and no clock: times are seconds on any steady one."""

from __future__ import annotations

import math

from agent.common.messages import Priority

MINIMUM_S = 11.5
"""A sleeper needs 10 s, and some speakers swallow their first second. The third burst has begun by then."""
TEST_S = 4.0
STALL_S = 5.0
"""Without an update for this long, the loop has stalled and nobody is being watched."""


class Annunciator:
    """One thread tells it things, and any may ask: each change is one assignment."""

    def __init__(self) -> None:
        self._wanted: Priority | None = None
        self._held_until = dict.fromkeys(Priority, -math.inf)
        self._test_until = -math.inf
        self.stalls_at = math.inf
        """Infinite until the first update."""

    def update(self, priority: Priority | None, now: float) -> bool:
        """Whether the outputs have to look again."""
        has_changed = priority != self._wanted or not now < self.stalls_at < math.inf
        if priority and priority != self._wanted:
            self._held_until[priority] = now + MINIMUM_S
        self._wanted, self.stalls_at = priority, now + STALL_S
        return has_changed

    def hush(self) -> None:
        self._held_until, self._test_until = dict.fromkeys(Priority, -math.inf), -math.inf

    def test(self, now: float) -> None:
        self._test_until = now + TEST_S

    def is_holding(self, now: float) -> bool:
        return now < max(self._test_until, *self._held_until.values())

    def sound(self, now: float, late_s: float = 0.0) -> Priority | None:
        """A device that began late goes on for that much longer, where a sound has to last its time."""
        if now >= self.stalls_at or now - late_s < self._test_until:
            return Priority.HIGH
        return next((p for p in Priority if p is self._wanted or now - late_s < self._held_until[p]), None)

    def steady_for_s(self, now: float) -> float:
        """How long `sound` stays as it is unless something is told, or else `STALL_S`."""
        changes = (self.stalls_at, self._test_until, *self._held_until.values())
        return min([STALL_S, *(at - now for at in changes if at > now)])
