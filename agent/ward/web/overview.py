"""What `serve` knows of the beds now: the ward's board, and beside it what only the pages need."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from agent.common import topics
from agent.common.messages import AlarmState
from agent.ward.board import (
    MAX_BEDS,
    MAX_DEVICE_CHARS,
    WATCHED_TOPICS,
    AlarmNotice,
    Board,
    Condition,
    MentionNotice,
    Notice,
    SilenceNotice,
)
from agent.ward.payloads import UnreadableError, read
from agent.ward.web.payloads import (
    Config,
    Health,
    Night,
    Occurrence,
    Signal,
    TimedAlarm,
    TimedAlarms,
    Vitals,
    epoch_s,
)
from agent.ward.web.store import writes
from agent.ward.web.store.history import NEW_POSTURE, KnownBed
from agent.ward.web.store.writes import Minute, Write

BOARD_TOPICS = {topic.name for topic in WATCHED_TOPICS}
LOUD = (Condition.HIGH_ALARM, Condition.SILENT, Condition.MEDIUM_ALARM)
RECENT_S = 600
"""An alarm may end before the nurse has reached the screen, who must still learn which bed it was."""


@dataclass
class Details:
    """Of one bed."""

    name: str | None = None
    health: Health | None = None
    config: Config | None = None
    lists: int = 0
    """How many `alarms` messages have come, for telling an answer from what was there."""
    signal: Signal | None = None
    signal_at: float = 0.0
    clock_ahead_s: float = 0.0
    tells_turns: bool = False
    """A bed on 1.0.0 doesn't, and its silence about turns must not read as a sleeper who lies still."""
    posture_since_s: float | None = None
    silence_known: bool = False
    """A person has acknowledged that the bed is silent."""
    last_alarm: tuple[str, float] | None = None
    """Its kind, and when it ended."""
    minute: Minute | None = None


class Overview:
    """It belongs to the event loop. What must be stored is handed back as writes."""

    def __init__(self, only: Sequence[str], known: Iterable[KnownBed]) -> None:
        self.board = Board(time.monotonic(), only)
        self.only = frozenset(only)
        self.connected = False
        self.refused: tuple[str, ...] = ()
        """The subscriptions that the broker refuses."""
        self.alarms_raised = 0
        """Since the start. By it a page tells a new alarm from one that it has been sounding for."""
        self.details = {device: Details() for device in only}
        self.changed = set(only)
        """The beds whose tiles may be out of date."""
        self.urgent = asyncio.Event()
        """Set when a change must not wait for the next routine refresh."""
        for bed in known:
            if self._watches(bed.device):
                self.details[bed.device] = Details(bed.name, posture_since_s=bed.posture_since_s)
                # A bed that died while the broker forgot it would otherwise vanish, and not show as silent.
                if bed.on_board:
                    self.receive(topics.AVAILABILITY.of(bed.device), topics.ONLINE.encode(), retained=True)

    def name_of(self, device: str) -> str:
        return self.details[device].name or device

    def is_loud(self, device: str) -> bool:
        return self.board.rows[device].condition in LOUD and not self.details[device].silence_known

    def unturned_s(self, device: str) -> float | None:
        details = self.details[device]
        if not (self.board.rows[device].present and details.tells_turns and details.posture_since_s):
            return None
        unturned_s = time.time() + details.clock_ahead_s - details.posture_since_s
        return max(unturned_s, 0) if unturned_s > -60 else None

    def recent_alarm(self, device: str) -> tuple[str, float] | None:
        details = self.details[device]
        last, bed_now_s = details.last_alarm, time.time() + details.clock_ahead_s
        return last if last and bed_now_s - last[1] < RECENT_S else None

    def receive(self, topic: str, payload: bytes, *, retained: bool) -> list[Write]:
        device, name = topics.split(topic) or ("", "")
        if not self._watches(device):  # The session may still hold the subscriptions of an earlier run.
            return []
        before = self.board.rows.get(device)
        if name in BOARD_TOPICS:
            self._note(self.board.receive(topic, payload, retained=retained, now=time.monotonic()))
        row = self.board.rows.get(device)
        changes = [] if bool(before) == bool(row) else [writes.on_board(device, shown=bool(row))]
        # What a bed stored may come before anything that puts it on the board.
        if row or (payload and 0 < len(device) <= MAX_DEVICE_CHARS and len(self.details) < MAX_BEDS):
            self.details[device] = self.details.get(device) or Details()
        if changes or (before and row and (before.condition, before.alarms) != (row.condition, row.alarms)):
            self.touch(device)
        if payload and device in self.details:
            self.changed.add(device)
            with contextlib.suppress(UnreadableError):
                changes += self._take(device, name, payload, retained)
        return changes

    def tick(self) -> list[Write]:
        notices = self.board.tick(time.monotonic())
        self._note(notices)
        return self.close_minutes(n.device for n in notices if isinstance(n, SilenceNotice))

    def broker_changed(self, problem: str | None, warnings: Sequence[str] = ()) -> None:
        self.connected = problem is None
        self.board.broker_changed(problem, warnings)
        self.changed |= self.board.rows.keys()
        self.urgent.set()

    def forget_postures(self) -> None:
        """For when turns may have been missed."""
        for details in self.details.values():
            details.posture_since_s = None

    def touch(self, device: str) -> None:
        self.changed.add(device)
        self.urgent.set()

    def close_minutes(self, devices: Iterable[str]) -> list[Write]:
        minutes = ((device, self.details[device].minute) for device in devices)
        return [minute.write(device) for device, minute in minutes if minute]

    async def until(self, condition: Callable[[], object], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not (met := bool(condition())) and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
        return met

    def _watches(self, device: str) -> bool:
        return not self.only or device in self.only

    def _note(self, notices: Iterable[Notice]) -> None:
        for notice in notices:
            if isinstance(notice, AlarmNotice | MentionNotice | SilenceNotice):
                self.touch(notice.device)
                if not isinstance(notice, AlarmNotice) or notice.alarm.state is AlarmState.RAISED:
                    self.details.setdefault(notice.device, Details()).silence_known = False
                    self.alarms_raised += not isinstance(notice, SilenceNotice)

    def _take(self, device: str, name: str, payload: bytes, retained: bool) -> list[Write]:
        details, now_s = self.details[device], time.time()
        match name:
            case topics.ALARM.name:
                change = read(TimedAlarm, payload)
                if change.state is AlarmState.CLEARED:
                    details.last_alarm = change.kind, epoch_s(change.time) or now_s
                return [writes.alarm(device, change, now_s)]
            case topics.ALARMS.name:
                active = read(TimedAlarms, payload).active
                details.lists += 1
                return [writes.alarm(device, alarm, now_s) for alarm in active]
            case topics.EVENT.name | topics.FINDING.name:
                told = read(Occurrence, payload)
                if told.kind in NEW_POSTURE:
                    details.posture_since_s = told.since.timestamp()
                return [writes.occurrence(device, told, now_s)]
            case topics.SUMMARY.name:
                return writes.night(device, read(Night, payload), payload, now_s)
            case topics.HEALTH.name:
                details.health = read(Health, payload)
            case topics.CONFIG.name:
                details.config = read(Config, payload)
            case topics.SIGNAL.name if not retained:
                details.signal, details.signal_at = read(Signal, payload), time.monotonic()
            case topics.STATE.name | topics.ALIVE.name if not retained:
                vitals = read(Vitals, payload)
                if name == topics.STATE.name:
                    details.tells_turns = "heart_bpm" in vitals.model_fields_set
                return self._roll_up(device, vitals, now_s)
        return []

    def _roll_up(self, device: str, vitals: Vitals, now_s: float) -> list[Write]:
        details = self.details[device]
        at_s = vitals.time.timestamp() if vitals.time else now_s
        details.clock_ahead_s = at_s - now_s
        finished = []
        if not details.minute or details.minute.minute != at_s // 60:
            finished = self.close_minutes([device])
            details.minute = Minute(int(at_s // 60))
        details.minute.add(vitals)
        return finished
