"""What changes on an open page, numbered so that a page can ask for what it has not seen.

Pages ask again and again, and each answer waits a moment for news (long polling). A stream would keep one of
a browser's six connections for each tab, and with six tabs open an acknowledgement would never leave.
"""

from __future__ import annotations

import asyncio
import contextlib
import secrets
import time
from collections import Counter
from collections.abc import Sequence
from typing import TypeVar, cast

from agent.common import topics
from agent.common.attention import highest
from agent.common.messages import Priority
from agent.common.text import one_line
from agent.ward.lines import OVERFLOW_TEXT, SILENCE_TEXT
from agent.ward.notices import BedNotice, Condition
from agent.ward.table import worst_first
from agent.ward.web import words
from agent.ward.web.orders import Orders
from agent.ward.web.overview import CALM, Banner, folded
from agent.ward.web.templating import render
from algorithms.observation import Status

ROUTINE_S = 1.0
GATHER_S = 0.2
"""The least time between two refreshes, so that a burst of alarms costs each page a few answers."""
HOLD_S = 2.0
"""The longest wait for news. A page gives its server up after three times this."""
FIRST_TILES = 60
"""More than a screen holds. Beyond them only beds in trouble are drawn unasked, which keeps pages quick."""
NOT_MISSED = (topics.TRACE.name, topics.CONFIG_SET.name)
"""An ACL that was written for an earlier release may refuse these, and the page does well without."""
MAX_SCOPES = 64
AGEING_S = 10
"""How often a tile is drawn that shows something which runs out, though its bed sends nothing."""

_T = TypeVar("_T")
Parts = dict[str, tuple[int, object]]
"""Each with the version in which it last changed."""


class Feed:
    def __init__(self, orders: Orders) -> None:
        self._orders = orders
        self._overview = orders.overview
        self._run = secrets.token_hex(4)
        self._version = 0
        self._news = asyncio.Event()
        self._tiles: dict[str, tuple[int, str]] = {}
        self._notable: set[str] = set()
        """The beds whose tiles say more than that all is well."""
        self._aged_at = 0.0
        self._rows: list[BedNotice] = []
        self._banners: list[Banner] = []
        self._groups: list[str] = []
        self._whole: Parts = {}
        self._scopes: dict[tuple[str, ...], tuple[int, Parts]] = {}
        """For pages that keep to some groups, each with the version that it was worked out for."""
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

    def since(self, cursor: str, device: str | None, groups: Sequence[str] = ()) -> dict[str, object]:
        """For the board, or for one bed's page. With no valid cursor, everything."""
        seen, overview = self._seen(cursor), self._overview
        parts = self._scope(tuple(groups), device) if groups else self._whole
        news = {name: value for name, (version, value) in parts.items() if version > seen}
        if device is not None:
            news["order"] = news["shown"] = [device] if device in self._tiles else []
            news["changes"] = f"{self._run}-{overview.changes[device]}"
        wanted = [device] if device is not None else cast(list[str], parts["order"][1])
        # A bed may come into a page's groups without any change to its tile.
        drawn = -1 if groups and parts["beds"][0] > seen else seen
        tiles = {each: tile[1] for each in wanted if (tile := self._tiles.get(each)) and tile[0] > drawn}
        return news | {"tiles": tiles, "cursor": f"{self._run}-{self._version}"}

    def _seen(self, cursor: str) -> int:
        run, _, version = cursor.partition("-")
        return int(version) if run == self._run and version.isdecimal() and len(version) < 20 else -1

    def _refresh(self) -> None:
        overview, version = self._overview, self._version + 1
        overview.urgent.clear()
        changed, overview.changed = overview.changed, set()
        if time.monotonic() - self._aged_at > AGEING_S:
            self._aged_at, changed = time.monotonic(), changed | self._notable
        is_news = False
        for device in changed:
            self._notable.discard(device)
            if row := overview.board.rows.get(device):
                is_news |= _keep(self._tiles, device, self._tile(row), version)
            else:
                self._tiles.pop(device, None)
        self._rows, self._banners, self._groups = (
            self._worst_first(),
            self._gather_banners(),
            overview.groups(),
        )
        for name, value in self._parts((), None).items():
            is_news |= _keep(self._whole, name, value, version)
        if is_news:
            self._version = version
            self._news.set()
            self._news = asyncio.Event()

    def _scope(self, groups: tuple[str, ...], device: str | None) -> Parts:
        """A bed's own page sounds for that bed, whatever its groups."""
        key = (device or "", *groups)
        version, parts = self._scopes.pop(key, (-1, {}))
        if version < self._version:
            for name, value in self._parts(groups, device).items():
                _keep(parts, name, value, self._version)
        self._scopes = dict([*self._scopes.items(), (key, (self._version, parts))][-MAX_SCOPES:])
        return parts

    def _parts(self, wanted: Sequence[str], device: str | None) -> dict[str, object]:
        overview, banners = self._overview, self._banners
        known = {folded(group): group for group in self._groups}
        groups = list(dict.fromkeys(known.get(folded(name), name) for name in wanted))
        if unknown := [name for name in groups if folded(name) not in known]:
            text = "So this page shows every bed, and sounds for all. Check its address."
            banners, groups = [*banners, Banner(f"There is no group {one_line(unknown[0], 64)}.", text)], []
        rows = [row for row in self._rows if row.device == device or overview.is_in(row.device, groups)]
        order = [row.device for row in rows]
        calling = [causes for each in order if (causes := overview.attention(each))]
        return {
            "order": order,
            "beds": hash(frozenset(order)) % 2**32,
            "shown": order[:FIRST_TILES] + [each for each in order[FIRST_TILES:] if each in self._notable],
            "calling": len(calling),
            "raised": sum(overview.calls[each] for each in order),
            "urgent": highest(cause for causes in calling for cause in causes) is Priority.HIGH,
            "blind": any(banner.is_loud for banner in banners),
            "banners": render("banners", banners=banners),
            "outcomes": {ref: outcome._asdict() for ref, outcome in self._orders.outcomes.items()},
            "tally": render(
                "tally",
                counts=Counter(row.condition for row in rows),
                total=len(rows),
                groups=groups,
                every_group=self._groups,
                elsewhere=len(overview.calling) - len(calling),
            ),
        }

    def _worst_first(self) -> list[BedNotice]:
        """Beds in no trouble keep their places, so that a nurse finds each where it was."""
        overview, settled = self._overview, (Condition.OK, Condition.STANDBY)
        troubled = [row for row in worst_first(overview.board) if row.condition not in settled]
        troubled.sort(key=lambda row: row.device not in overview.calling)
        calm = [row for each in overview.by_name() if (row := overview.board.rows[each]).condition in settled]
        unsure = (Status.PAUSED, Status.UNKNOWN)
        return troubled + sorted(calm, key=lambda row: bool(row.standby_until) or row.status not in unsure)

    def _tile(self, row: BedNotice) -> str:
        overview, device = self._overview, row.device
        active, notes, health = (
            overview.board.active(device),
            overview.notes[device],
            overview.details[device].health,
        )
        recent, pending = overview.recent_alarms(device), self._orders.overdue(device)
        if row.condition not in CALM or notes.standby or recent or pending or (health and health.problems):
            self._notable.add(device)
        return render(
            "tile",
            row=row,
            name=overview.name_of(device),
            loud=device in overview.calling,
            calls=overview.calls[device],
            silence=SILENCE_TEXT[row.silent] if row.silent else None,
            notes=notes,
            is_old=overview.is_old(device),
            unturned_s=overview.unturned_s(device),
            recent=recent,
            pending=pending,
            active=active,
            raised=[alarm.id for alarm in active if alarm.awaits_acknowledgement],
            resettable=[alarm.id for alarm in active if words.can_reset(alarm.kind)],
            health=health,
        )

    def _gather_banners(self) -> list[Banner]:
        overview = self._overview
        banners = [blind] if (blind := overview.blind) else []
        if overview.board.overflowed:
            banners.append(Banner(OVERFLOW_TEXT, "", True))
        refused = [each for each in overview.refused if not each.endswith(NOT_MISSED)]
        if refused and not blind:
            text = f"The broker refuses a subscription to {refused[0]}. Check its ACL."
            banners.append(Banner("Some details are missing.", text))
        banners += [Banner("The broker lacks something.", line) for line in overview.board.broker_warnings]
        return banners + [banner for source in overview.banners for banner in source()]


def _keep(known: dict[str, tuple[int, _T]], name: str, value: _T, version: int) -> bool:
    """Whether it was news."""
    if name in known and known[name][1] == value:
        return False
    known[name] = version, value
    return True
