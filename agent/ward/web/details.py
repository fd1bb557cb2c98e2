"""What the pages need of one bed beside its row on the board, and what its messages add to the history."""

from __future__ import annotations

import time
from dataclasses import dataclass

from agent.common import topics
from agent.ward.payloads import read
from agent.ward.web.payloads import (
    Night,
    Occurrence,
    Signal,
    TimedAlarm,
    TimedAlarms,
    Trace,
    Vitals,
    read_loosely,
)
from agent.ward.web.reports import Config, Health
from agent.ward.web.store import stays, writes
from agent.ward.web.store.history import NEW_POSTURE, KnownBed
from agent.ward.web.store.writes import Clocks, Minute, Write


@dataclass
class Details:
    device: str
    name: str | None = None
    health: Health | None = None
    config: Config | None = None
    signal: Signal | None = None
    signal_at: float = 0.0
    clock_ahead_s: float = 0.0
    tells_turns: bool = False
    """A bed on 1.0.0 doesn't, and its silence about turns must not read as a sleeper who lies still."""
    posture_since_s: float | None = None
    minute: Minute | None = None
    """None until the bed has been heard, and until then `clock_ahead_s` is a guess."""

    @classmethod
    def of(cls, bed: KnownBed) -> Details:
        return cls(bed.device, bed.name, posture_since_s=bed.posture_since_s)

    def take(self, name: str, payload: bytes, retained: bool) -> list[Write]:
        """A message on the topic of that name. Raises `UnreadableError`."""
        device, clocks = self.device, Clocks(time.time(), self.clock_ahead_s)
        match name:
            case topics.ALARM.name:
                return [writes.alarm(device, read_loosely(TimedAlarm, payload), *clocks)]
            case topics.ALARMS.name:
                return self._take_list(read_loosely(TimedAlarms, payload), clocks)
            case topics.TRACE.name:
                return [writes.trace(device, read_loosely(Trace, payload), *clocks)]
            case topics.EVENT.name | topics.FINDING.name:
                told = read_loosely(Occurrence, payload)
                if told.kind in NEW_POSTURE:
                    self.posture_since_s = told.since.timestamp()
                return [writes.occurrence(device, told, *clocks)]
            case topics.SUMMARY.name:
                return writes.night(device, read_loosely(Night, payload), payload, *clocks, retained=retained)
            case topics.HEALTH.name:
                self.health = read(Health, payload)
            case topics.CONFIG.name:
                self.config = read(Config, payload)
            case topics.SIGNAL.name if not retained:
                self.signal, self.signal_at = read(Signal, payload), time.monotonic()
            case topics.STATE.name | topics.ALIVE.name if not retained:
                vitals = read_loosely(Vitals, payload)
                if name == topics.STATE.name:
                    self.tells_turns = "heart_bpm" in vitals.model_fields_set
                return self._roll_up(vitals, clocks.now_s)
        return []

    def close_minute(self) -> list[Write]:
        clocks = Clocks(time.time(), self.clock_ahead_s)
        return [self.minute.write(self.device, clocks.bed_now_s)] if self.minute else []

    def _take_list(self, told: TimedAlarms, clocks: Clocks) -> list[Write]:
        changes = []
        for receipt in told.receipts:
            if receipt.command == "new_sleeper" and receipt.done:
                cut_s = clocks.corrected(receipt.time.timestamp())
                changes += stays.begin(self.device, writes.key_of(receipt), clocks, cut_s=cut_s)
            changes.append(writes.receipt(self.device, receipt, *clocks))
        return changes + [writes.alarm(self.device, alarm, *clocks) for alarm in told.active]

    def _roll_up(self, vitals: Vitals, now_s: float) -> list[Write]:
        told_s = vitals.time.timestamp() if vitals.time else now_s
        self.clock_ahead_s = told_s - now_s
        at_s = Clocks(now_s, self.clock_ahead_s).corrected(told_s)
        finished = []
        if not self.minute or self.minute.minute != at_s // 60:
            finished = self.close_minute()
            self.minute = Minute(int(at_s // 60))
        self.minute.add(vitals)
        return finished
