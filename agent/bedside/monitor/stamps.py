"""What marks a message: its device, its time, its place in the order, and its id."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

Clock = Callable[[float], datetime]
"""The wall clock's reading at a sensor time that has just come. It labels messages, and measures nothing."""


@dataclass
class Stamps:
    device: str
    clock: Clock
    run_id: str
    """Sets this run's ids apart, should `seq` ever repeat: a receiver would drop a new alarm as a repeat."""
    seq: int = 0
    t_s: float = 0.0
    """Sensor time, which never goes back."""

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
