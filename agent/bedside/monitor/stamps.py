"""What marks a message: its device, its time, its place in the order, and its id."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

Clock = Callable[[float], datetime]
"""The wall clock's reading, in the device's time zone, at a sensor time that has just come."""
EARLIEST = datetime(2025, 1, 1, tzinfo=UTC)
"""A clock that shows less has not been set."""
CLOCK_WAIT_S = 120.0
"""After a boot, how long the network may take to set the clock."""


class Span(NamedTuple):
    """An end that is None is open."""

    since: datetime | None
    until: datetime | None

    def holds(self, time: datetime) -> bool:
        return self.overlaps(time, time)

    def overlaps(self, start: datetime, end: datetime) -> bool:
        """What an unset clock has dated may be from any span."""
        return start < EARLIEST or (
            (self.since is None or self.since <= end) and (self.until is None or start < self.until)
        )


@dataclass
class Stamps:
    device: str
    clock: Clock
    run_id: str
    """Sets this run's ids apart, should `seq` ever repeat: a receiver would drop a new alarm as a repeat."""
    seq: int = 0
    t_s: float = 0.0
    """Sensor time, which never goes back."""
    is_synchronized: Callable[[], bool] = lambda: True

    def clock_is_set(self) -> bool:
        return self.time() >= EARLIEST and self.is_synchronized()

    def time(self, ago_s: float = 0.0) -> datetime:
        now = self.clock(self.t_s)
        return now - timedelta(seconds=ago_s) if ago_s else now

    def next_seq(self) -> int:
        self.seq += 1
        return self.seq

    def envelope(self) -> dict[str, Any]:
        """The keys that every message has."""
        return {"device": self.device, "time": self.time()}

    def numbered(self) -> dict[str, Any]:
        """Those, and a new `seq` and `id`."""
        seq = self.next_seq()
        return {**self.envelope(), "seq": seq, "id": self.id_for(seq)}

    def id_for(self, seq: int) -> str:
        return f"{self.run_id}-{seq}"
