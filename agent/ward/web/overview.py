"""What `serve` knows of the beds now: the ward's board, and beside it what only the pages need."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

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
from agent.ward.payloads import UnreadableError
from agent.ward.web.details import Details
from agent.ward.web.store import writes
from agent.ward.web.store.history import KnownBed
from agent.ward.web.store.writes import Write

BOARD_TOPICS = {topic.name for topic in WATCHED_TOPICS}
LOUD = (Condition.HIGH_ALARM, Condition.SILENT, Condition.MEDIUM_ALARM)
RECENT_S = 600
"""An alarm may end before the nurse has reached the screen, who must still learn which bed it was."""


class Banner(NamedTuple):
    heading: str
    text: str = ""
    is_loud: bool = False
    """Alarms may be missed, so every page sounds."""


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
        self.details = {device: Details(device) for device in only}
        self.changed = set(only)
        """The beds whose tiles may be out of date."""
        self.urgent = asyncio.Event()
        """Set when a change must not wait for the next routine refresh."""
        self.listeners: list[Callable[[str], None]] = []
        """Each is told a bed's id when its alarms, silence, standby, name or groups may have changed."""
        self.banners: list[Callable[[], Iterable[Banner]]] = []
        """Each is asked once a second what every page must say at its top."""
        self._groups: dict[str, tuple[str, ...]] = {}
        for bed in known:
            if self._watches(bed.device):
                self.details[bed.device] = Details.of(bed)
                # A bed that died while the broker forgot it would otherwise vanish, and not show as silent.
                if bed.on_board:
                    self.receive(topics.AVAILABILITY.of(bed.device), topics.ONLINE.encode(), retained=True)

    def name_of(self, device: str) -> str:
        return self.details[device].name or device

    def groups_of(self, device: str) -> tuple[str, ...]:
        return self._groups.get(device, ())

    def groups(self) -> list[str]:
        return sorted({group for groups in self._groups.values() for group in groups})

    def is_in(self, device: str, groups: Collection[str]) -> bool:
        """A bed in no group is everyone's, and no group stands for all of them."""
        own = self.groups_of(device)
        return not own or not groups or any(group in groups for group in own)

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
            self.details[device] = self.details.get(device) or Details(device)
        if changes or (before and row and (before.condition, before.alarms) != (row.condition, row.alarms)):
            self.touch(device)
        if payload and device in self.details:
            self.changed.add(device)
            with contextlib.suppress(UnreadableError):
                changes += self.details[device].take(name, payload, retained)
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
        for listener in self.listeners:
            listener(device)

    def close_minutes(self, devices: Iterable[str]) -> list[Write]:
        return [write for device in devices for write in self.details[device].close_minute()]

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
                    self.details.setdefault(notice.device, Details(notice.device)).silence_known = False
                    self.alarms_raised += not isinstance(notice, SilenceNotice)
