"""The board as one screenful, worst first."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from textwrap import wrap

from agent.common.text import one_line
from agent.ward.bed import urgency
from agent.ward.board import MAX_BEDS, Board
from agent.ward.lines import OVERFLOW_TEXT, SILENCE_TEXT
from agent.ward.notices import BedNotice, Condition
from agent.ward.payloads import epoch_s

KEYS_TEXT = "space, b: page  q: quit"
WIDEST_NAME = 28
_NOTHING = "-"


class Style(StrEnum):
    """SGR parameters. The loud ones are reversed, so they stand out without colour too."""

    PLAIN = "0"
    HEADING = "1"
    URGENT = "1;7;31"
    WARNING = "1;7;33"
    NOTED = "33"


_STYLES = {
    Condition.HIGH_ALARM: Style.URGENT,
    Condition.SILENT: Style.URGENT,
    Condition.MEDIUM_ALARM: Style.WARNING,
    Condition.ACKNOWLEDGED: Style.NOTED,
    Condition.STANDBY: Style.NOTED,
}
_WORDS = {
    Condition.HIGH_ALARM: "ALARM",
    Condition.SILENT: "SILENT",
    Condition.MEDIUM_ALARM: "ALARM",
    Condition.ACKNOWLEDGED: "acknowledged",
    Condition.STANDBY: "standby",
    Condition.WAITING: "waiting",
    Condition.OK: "ok",
}
_RANK = {condition: place for place, condition in enumerate(Condition)}
_STATUS_RANK = {"paused": 0, "unknown": 1, "empty": 3}


@dataclass(frozen=True)
class Page:
    lines: list[tuple[Style, str]]
    """Safe to print, and each as wide as the screen."""
    first: int
    """The place of the first bed shown."""
    room: int
    """How many beds fit."""


def worst_first(board: Board) -> list[BedNotice]:
    def key(row: BedNotice) -> tuple[int, int, int, str]:
        worst_alarm = urgency(row.alarms[0]) if row.alarms else urgency("") + 1
        return (
            _RANK[row.condition],
            worst_alarm,
            _STATUS_RANK.get(row.status or "", 2),
            by_number(row.device),
        )

    return sorted(board.rows.values(), key=key)


def draw(board: Board, *, columns: int, lines: int, first: int, clock: str, latest: str | None) -> Page:
    rows = worst_first(board)
    # The clock shows that the screen itself is alive.
    top = [(Style.URGENT, text) for banner in _banners(board) for text in wrap(banner, columns)[:3]]
    top += [(Style.NOTED, text) for warning in board.broker_warnings for text in wrap(warning, columns)[:3]]
    count = f"{len(rows)} bed{'' if len(rows) == 1 else 's'}"
    top.append((Style.HEADING, f"{clock}  {count}: {_tally(rows) or 'none heard of yet'}"))
    # With many beds in trouble, the one that just rang may be far down the list.
    top.append((Style.PLAIN, f"Latest: {latest or _NOTHING}"))
    name_width = min(WIDEST_NAME, max([3, *(len(row.device) for row in rows)]))
    top.append((Style.HEADING, _columns(name_width, "BED", "", "STATUS", "RATE", "ALARMS")))

    room = max(1, lines - len(top) - 1)
    first = max(0, min(first, len(rows) - room))
    body = [_row(row, name_width) for row in rows[first : first + room]]
    body += [(Style.PLAIN, "")] * (room - len(body))
    hidden = rows[:first] + rows[first + room :]
    notes = [f"Not shown: {_tally(hidden)}"] if hidden else []
    notes += [f"{board.unreadable} unreadable"] if board.unreadable else []
    worst_hidden = _STYLES.get(hidden[0].condition, Style.PLAIN) if hidden else Style.PLAIN
    footer = worst_hidden, "  |  ".join([*notes, KEYS_TEXT])
    return Page([(style, fit(text, columns)) for style, text in [*top, *body, footer][:lines]], first, room)


def fit(text: str, width: int) -> str:
    """Made safe, and cut or padded to exactly this many cells."""
    text = one_line(text)
    if text.isascii():
        return text[:width].ljust(width)
    kept = ""
    for character in text:
        wide = unicodedata.east_asian_width(character) in "WF"
        cells = 0 if unicodedata.category(character) in ("Mn", "Me") else 1 + wide
        if cells > width:
            break
        kept, width = kept + character, width - cells
    return kept + " " * width


@lru_cache(maxsize=MAX_BEDS)
def by_number(device: str) -> str:
    """So that room-9 comes before room-10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(8), device)


def _banners(board: Board) -> list[str]:
    banners = [f"NO BROKER: no bed is watched. {board.broker_problem}"] if board.broker_problem else []
    return [*banners, OVERFLOW_TEXT] if board.overflowed else banners


def _tally(rows: Sequence[BedNotice]) -> str:
    counts = Counter(_WORDS[row.condition] for row in rows)
    return ", ".join(f"{count} {word}" for word, count in counts.items())


def _row(row: BedNotice, name_width: int) -> tuple[Style, str]:
    status = row.status or _NOTHING
    if row.pause_s:
        status += f" {row.pause_s:.0f} s"
    rate = _NOTHING if row.rate_bpm is None else f"{row.rate_bpm:.0f}"
    troubles = list(row.alarms)
    if until_s := epoch_s(row.standby_until):
        troubles.append(f"not watched until {datetime.fromtimestamp(until_s):%a %H:%M}")
    trouble = ", ".join([*troubles, SILENCE_TEXT[row.silent]] if row.silent else troubles)
    # Long names mostly differ at the end.
    name = row.device if len(row.device) <= name_width else "~" + row.device[1 - name_width :]
    text = _columns(name_width, name, _WORDS[row.condition], status, rate, trouble)
    return _STYLES.get(row.condition, Style.PLAIN), text


def _columns(name_width: int, name: str, word: str, status: str, rate: str, trouble: str) -> str:
    return f"{fit(name, name_width)}  {word:<12}  {fit(status, 13)} {rate:>4}  {trouble}"
