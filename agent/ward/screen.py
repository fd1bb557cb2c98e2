"""The live table on a terminal: drawing, paging and the bell."""

from __future__ import annotations

import contextlib
import os
import select
import shutil
import sys
import termios
import time
from collections.abc import Iterator, Sequence
from datetime import datetime

from agent.ward import table
from agent.ward.board import Board
from agent.ward.lines import is_loud, text_line
from agent.ward.notices import BrokerNotice, Notice

FRAME_S = 0.2
DRAWING_SHARE = 0.1
"""Of the time, at most. Sorting thousands of beds must leave enough for reading their messages."""
BELL_GAP_S = 1.0
"""A ward that goes dark at once rings once, and not 500 times."""
NO_BROKER_BELL_S = 10.0
"""Nobody can acknowledge a lost broker, and every bed is unwatched, so it keeps ringing."""
BACK_TO_TOP_S = 20.0
"""A screen that someone paged and left must not go on hiding the worst beds."""

# The alternate screen, no cursor, and no wrapping in case a terminal counts widths otherwise.
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l\x1b[?7l", "\x1b[0m\x1b[?7h\x1b[?25h\x1b[?1049l"
_PAGE_KEYS = {b" ": 1, b"\x1b[6~": 1, b"\x1b[B": 1, b"b": -1, b"\x1b[5~": -1, b"\x1b[A": -1}


class Screen:
    def __init__(self, board: Board, keyboard: int | None) -> None:
        self._board = board
        self._keyboard = keyboard
        self._page = table.Page([], first=0, room=1)
        self._first = 0
        self._latest: str | None = None
        self._must_ring = False
        self._frame_s = FRAME_S
        self._drawn_at = self._rang_at = self._paged_at = -NO_BROKER_BELL_S

    def show(self, notices: Sequence[Notice]) -> None:
        """Call it at least every `FRAME_S`. It raises `KeyboardInterrupt` when the person quits."""
        for notice in notices:
            if is_loud(notice) or isinstance(notice, BrokerNotice):
                self._latest = text_line(notice)
                self._must_ring |= is_loud(notice)
        now = time.monotonic()
        if now - self._drawn_at >= (FRAME_S if self._must_ring else self._frame_s):
            began_s = time.thread_time()
            self._read_keys(now)
            self._draw(now)
            self._frame_s = max(FRAME_S, (time.thread_time() - began_s) / DRAWING_SHARE)

    def _read_keys(self, now: float) -> None:
        if self._keyboard is None or not select.select([self._keyboard], [], [], 0)[0]:
            return
        keys = os.read(self._keyboard, 256)
        if b"q" in keys:
            raise KeyboardInterrupt
        pages = sum(keys.count(key) * step for key, step in _PAGE_KEYS.items())
        self._first, self._paged_at = self._page.first + pages * self._page.room, now

    def _draw(self, now: float) -> None:
        if self._must_ring or now - self._paged_at > BACK_TO_TOP_S:
            self._first = 0
        quiet_s = now - self._rang_at
        has_no_broker = self._board.broker_problem is not None
        ring = (self._must_ring and quiet_s >= BELL_GAP_S) or (has_no_broker and quiet_s >= NO_BROKER_BELL_S)
        if ring:
            self._must_ring, self._rang_at = False, now

        columns, lines = shutil.get_terminal_size()
        clock = f"{datetime.now():%H:%M:%S}"
        page = table.draw(
            self._board, columns=columns, lines=lines, first=self._first, clock=clock, latest=self._latest
        )
        # The clock changes each second, so whatever else has written on the screen is soon painted over.
        if page.lines != self._page.lines or ring:
            text = "\r\n".join(f"\x1b[{style}m{line}\x1b[0m" for style, line in page.lines)
            sys.stdout.write(f"\x1b[H{text}" + "\a" * ring)
            sys.stdout.flush()
        self._page, self._drawn_at = page, now


@contextlib.contextmanager
def open_screen(board: Board) -> Iterator[Screen]:
    with contextlib.ExitStack() as undo:
        keyboard = sys.stdin.fileno() if sys.stdin and sys.stdin.isatty() else None
        if keyboard is not None:
            undo.enter_context(_single_keys(keyboard))
        undo.callback(print, _LEAVE, end="", flush=True)
        print(_ENTER, end="")
        yield Screen(board, keyboard)


@contextlib.contextmanager
def _single_keys(keyboard: int) -> Iterator[None]:
    before, mode = termios.tcgetattr(keyboard), termios.tcgetattr(keyboard)
    # Ctrl-S and Ctrl-Z are off as well: either would leave a calm picture on a screen that watches nothing.
    mode[0] &= ~termios.IXON
    mode[3] &= ~(termios.ICANON | termios.ECHO)
    mode[6][termios.VSUSP], mode[6][termios.VMIN], mode[6][termios.VTIME] = 0, 1, 0
    termios.tcsetattr(keyboard, termios.TCSANOW, mode)
    try:
        yield
    finally:
        with contextlib.suppress(termios.error):  # The terminal may be gone.
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)
