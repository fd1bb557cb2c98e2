"""From the broker to the overview and the disk. The broker gets its receipt for a message only after both."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import secrets
import socket
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import structlog

from agent.common import topics
from agent.common.mqtt import Broker, BrokerError, Connection, Link, Received
from agent.ward.board import WATCHED_TOPICS
from agent.ward.web.inbox import Inbox
from agent.ward.web.overview import Banner, Overview
from agent.ward.web.store import pruning, writes
from agent.ward.web.store.history import HistoryError, reading
from agent.ward.web.store.recorder import Recorder
from agent.ward.web.store.writes import Write

log = structlog.get_logger()

TOPICS = (
    *WATCHED_TOPICS,
    *(topics.EVENT, topics.FINDING, topics.SUMMARY, topics.HEALTH, topics.CONFIG, topics.SIGNAL),
    *(topics.TRACE, topics.CONFIG_SET),
)
QUEUED = (topics.ALARM, topics.EVENT, topics.FINDING, topics.TRACE)
"""Kept while `serve` is down. The rest are retained or fleeting, and would crowd the alarms out."""
ROUTINE = (topics.STATE.name, topics.ALIVE.name)
TICK_S = 0.25
FIRST_PRUNING_S = 60
"""Time for the clock of a machine that has just booted to be set, and for the beds to tell theirs."""
PRUNING_PERIOD_S = 3600
LISTENED_PERIOD_S = 60
"""After a crash, a gap in the record is marked from at most this much too early."""
CLIENT_ID_FILE = "client-id"


def lasting_client_id(folder: Path) -> str:
    """The broker finds the session by it, so it must be the same at every start, and no other server's."""
    path = folder / CLIENT_ID_FILE
    with contextlib.suppress(OSError, UnicodeError):
        if path.exists() and (stored := path.read_text().strip()):
            return stored
        path.write_text(f"breathwatch{secrets.token_hex(6)}\n")
        return path.read_text().strip()
    place = f"{socket.gethostname()}:{folder.absolute()}".encode(errors="replace")
    return f"breathwatch{hashlib.sha256(place).hexdigest()[:12]}"


class Intake:
    def __init__(self, broker: Broker, client_id: str, overview: Overview, recorder: Recorder) -> None:
        self._overview = overview
        self._recorder = recorder
        self._inbox = Inbox(self._take)
        self._listened_at = 0.0
        overview.banners.append(self._banners)
        devices = sorted(overview.only) or ["+"]
        self.connection = Connection(
            broker,
            client_id=client_id,
            persistent=True,
            subscriptions=[topic.of(device) for device in devices for topic in TOPICS],
            unqueued=[topic.of(device) for device in devices for topic in TOPICS if topic not in QUEUED],
            on_message=self._inbox.put,
            on_connect=self._on_connect,
            on_problem=self._on_problem,
        )

    async def run(self) -> None:
        await asyncio.gather(self._inbox.run(), self._tick())

    async def _tick(self) -> None:
        while True:
            self.connection.start()
            self._recorder.add_routine(self._overview.tick())
            if time.monotonic() - self._listened_at >= LISTENED_PERIOD_S:
                self._recorder.add_routine(self.listened())
            link = self.connection.link
            self._overview.refused = tuple(link.refused_filters) if link else ()
            await asyncio.sleep(TICK_S)

    def listened(self) -> list[Write]:
        """Up to now, no alarm can have passed unheard."""
        if not self._overview.connected:
            return []
        self._listened_at = time.monotonic()
        return [writes.fact("listened", time.time())]

    async def prune(self, history_days: int) -> None:
        last_at = time.monotonic()
        await asyncio.sleep(FIRST_PRUNING_S)
        while True:
            heard = [each.clock_ahead_s for each in self._overview.details.values() if each.minute]
            now_at = time.monotonic()
            with contextlib.suppress(HistoryError):  # The recorder says why.
                for step in await asyncio.to_thread(
                    self._plan_pruning, history_days, now_at - last_at, heard
                ):
                    await self._recorder.store(step)
                last_at = now_at
            await asyncio.sleep(PRUNING_PERIOD_S)

    def _plan_pruning(self, days: int, elapsed_s: float, beds_ahead_s: list[float]) -> list[list[Write]]:
        with reading(self._recorder.file.path.parent) as history:
            now_s = time.time()
            return pruning.plan(history, days, elapsed_s, now_s, [now_s + each for each in beds_ahead_s])

    def _banners(self) -> Iterator[Banner]:
        recorder = self._recorder
        if cause := recorder.problem:
            yield Banner(
                "The history is not being recorded.", f"The board goes on working. The disk says: {cause}."
            )
        if aside := recorder.file.set_aside:
            yield Banner(
                "A new history was begun.",
                "The file was damaged or from a later release. What could be read of it was carried over, "
                f"and it is kept as {aside.name}.",
            )
        if recorder.beds_may_be_missing:
            yield Banner(
                "Beds may be missing from this board.",
                "The history's list of beds can't be read, so one that is off is not shown. Count them.",
            )

    def _on_connect(self, link: Link) -> None:
        log.info("Connected to the broker.", broker=str(link.broker), session_resumed=link.resumed)
        for line in link.limits.warnings:
            log.warning(line)
        self._inbox.call(partial(self._connected, link))

    def _connected(self, link: Link) -> None:
        self._overview.broker_changed(None, link.limits.warnings)
        gap = [] if link.resumed else [writes.session_lost(time.time())]
        if gap:
            self._overview.forget_postures()
        self._recorder.add_urgent(gap + self.listened(), lambda: None)

    def _on_problem(self, error: BrokerError) -> None:
        log.error(f"No bed is watched. {error}")
        self._inbox.call(partial(self._overview.broker_changed, str(error)))

    def _take(self, message: Received, on_stored: Callable[[], None]) -> None:
        changes = []
        try:
            changes = self._overview.receive(message.topic, message.payload, retained=message.retained)
        except Exception:  # Without its receipt, this message would come again for ever and block the rest.
            log.exception("A message could not be handled.", topic=message.topic)
        if message.topic.rpartition("/")[2] in ROUTINE:
            self._recorder.add_routine(changes)
            changes = []
        self._recorder.add_urgent(changes, on_stored)
