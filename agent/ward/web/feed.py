"""What changes on an open page, numbered so that a page can ask for what it has not seen.

Pages ask again and again, and each answer waits a moment for news (long polling). A stream would keep one of
a browser's six connections for each tab, and with six tabs open an acknowledgement would never leave.
"""

from __future__ import annotations

import asyncio
import contextlib
import secrets
from collections import Counter
from typing import TypeVar

from agent.common.messages import AlarmState
from agent.ward.board import BedNotice, Condition
from agent.ward.lines import OVERFLOW_TEXT, SILENCE_TEXT
from agent.ward.table import by_number, worst_first
from agent.ward.web import words
from agent.ward.web.overview import BOARD_TOPICS, Banner, Overview
from agent.ward.web.store.recorder import Recorder
from agent.ward.web.templating import render
from algorithms.observation import Status

ROUTINE_S = 1.0
GATHER_S = 0.2
"""The least time between two refreshes, so that a burst of alarms costs each page a few answers."""
HOLD_S = 2.0
"""The longest wait for news. A page gives its server up after three times this."""
FIRST_TILES = 60
"""More than a screen holds. Beyond them only beds in trouble are drawn unasked, which keeps pages quick."""
QUIET = (Condition.WAITING, Condition.OK)

_T = TypeVar("_T")


class Feed:
    def __init__(self, overview: Overview, recorder: Recorder) -> None:
        self._overview = overview
        self._recorder = recorder
        self._run = secrets.token_hex(4)
        self._version = 0
        self._news = asyncio.Event()
        self._tiles: dict[str, tuple[int, str]] = {}
        self._parts: dict[str, tuple[int, object]] = {}
        self._refresh()

    async def run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ROUTINE_S):
                    await self._overview.urgent.wait()
            self._refresh()
            await asyncio.sleep(GATHER_S)

    async def wait(self, cursor: str) -> None:
        if self._seen(cursor) == self._version:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(HOLD_S):
                    await self._news.wait()

    def since(self, cursor: str, device: str | None) -> dict[str, object]:
        """For the board, or for one bed's page. With no valid cursor, everything."""
        seen = self._seen(cursor)
        news = {name: value for name, (version, value) in self._parts.items() if version > seen}
        tiles = {
            each: html
            for each, (version, html) in self._tiles.items()
            if version > seen and device in (None, each)
        }
        if device is not None:
            news["order"] = [device] if device in self._tiles else []
        return news | {"tiles": tiles, "cursor": f"{self._run}-{self._version}"}

    def _seen(self, cursor: str) -> int:
        run, _, version = cursor.partition("-")
        return int(version) if run == self._run and version.isdecimal() and len(version) < 20 else -1

    def _refresh(self) -> None:
        overview, version = self._overview, self._version + 1
        overview.urgent.clear()
        changed, overview.changed = overview.changed, set()
        is_news = False
        for device in changed:
            if row := overview.board.rows.get(device):
                is_news |= _keep(self._tiles, device, self._tile(row), version)
            else:
                self._tiles.pop(device, None)
        rows = self._worst_first()
        loud = [row for row in rows if overview.is_loud(row.device)]
        banners = self._banners()
        parts: dict[str, object] = {
            "order": [row.device for row in rows],
            "shown": max(FIRST_TILES, sum(row.condition not in QUIET for row in rows)),
            "calling": len(loud),
            "raised": overview.alarms_raised,
            "urgent": any(row.condition is not Condition.MEDIUM_ALARM for row in loud),
            "blind": any(banner.is_loud for banner in banners),
            "banners": render("banners", banners=banners),
            "tally": render("tally", counts=Counter(row.condition for row in rows), total=len(rows)),
        }
        for name, value in parts.items():
            is_news |= _keep(self._parts, name, value, version)
        if is_news:
            self._version = version
            self._news.set()
            self._news = asyncio.Event()

    def _worst_first(self) -> list[BedNotice]:
        """Beds in no trouble keep their places, so that a nurse finds each where it was."""
        overview = self._overview
        troubled = [row for row in worst_first(overview.board) if row.condition is not Condition.OK]
        troubled.sort(key=lambda row: not overview.is_loud(row.device))
        calm = [row for row in overview.board.rows.values() if row.condition is Condition.OK]
        calm.sort(key=lambda row: by_number(overview.name_of(row.device).casefold()))
        return troubled + sorted(calm, key=lambda row: row.status not in (Status.PAUSED, Status.UNKNOWN))

    def _tile(self, row: BedNotice) -> str:
        overview = self._overview
        active = overview.board.active(row.device)
        return render(
            "tile",
            row=row,
            name=overview.name_of(row.device),
            loud=overview.is_loud(row.device),
            silence=SILENCE_TEXT[row.silent] if row.silent else None,
            unturned_s=overview.unturned_s(row.device),
            recent=overview.recent_alarm(row.device),
            raised=[alarm.id for alarm in active if alarm.state is AlarmState.RAISED],
            resettable=[alarm.id for alarm in active if words.can_reset(alarm.kind)],
            health=overview.details[row.device].health,
        )

    def _banners(self) -> list[Banner]:
        overview, banners = self._overview, []
        if problem := overview.board.broker_problem:
            banners.append(
                Banner("No connection to the broker. No bed is being watched here.", problem, True)
            )
        elif not overview.connected:
            banners.append(Banner("Connecting to the broker. No bed is being watched here yet.", "", True))
        if overview.board.overflowed:
            banners.append(Banner(OVERFLOW_TEXT, "", True))
        if overview.refused:
            vital = [each for each in overview.refused if each.rpartition("/")[2] in BOARD_TOPICS]
            heading = "Alarms may not reach this page." if vital else "Some details are missing."
            text = f"The broker refuses a subscription to {(vital or overview.refused)[0]}. Check its ACL."
            banners.append(Banner(heading, text, bool(vital)))
        banners += [Banner("The broker lacks something.", line) for line in overview.board.broker_warnings]
        if cause := self._recorder.problem:
            text = f"The board goes on working. The disk says: {cause}."
            banners.append(Banner("The history is not being recorded.", text))
        if aside := self._recorder.file.set_aside:
            text = f"The file was damaged or from a later release. It is kept as {aside.name}."
            banners.append(Banner("A new history was begun.", text))
        return banners + [banner for source in overview.banners for banner in source()]


def _keep(known: dict[str, tuple[int, _T]], name: str, value: _T, version: int) -> bool:
    """Whether it was news."""
    if name in known and known[name][1] == value:
        return False
    known[name] = version, value
    return True
