"""Feeding a board from a broker, until the person stops it."""

from __future__ import annotations

import contextlib
import queue
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from agent.common.errors import CommandError
from agent.common.mqtt import Broker, BrokerError, Connection, Link, Received
from agent.ward.board import WATCHED_TOPICS, Board, Notice
from agent.ward.lines import json_line, text_line
from agent.ward.payloads import MAX_PAYLOAD_BYTES
from agent.ward.screen import FRAME_S, open_screen

MAX_WAITING = 5000
"""Messages between the two threads. Beyond it the network thread waits, and the broker holds the rest."""
BATCH_S = 0.01
"""Waking for each message of a large ward costs more than the messages do."""
REFUSED_S = 15.0
"""A cluster that has lost a node refuses subscriptions for a while. After this long, it is the ACL."""

Show = Callable[[Sequence[Notice]], None]


def watch(broker: Broker, beds: Sequence[str], *, as_json: bool) -> None:
    """Watch the named beds, or all. It ends only by an exception, such as `KeyboardInterrupt`."""
    board = Board(time.monotonic(), beds)
    with _output(board, as_json) as show, contextlib.closing(_Feed(board, broker, beds)) as feed:
        show(list(board.rows.values()))
        ticked_at = 0.0
        while True:
            if (now := time.monotonic()) - ticked_at >= FRAME_S:
                ticked_at = now
                show(feed.tick(now))
            show(feed.take(FRAME_S))
            time.sleep(BATCH_S)


class _Feed:
    """The board belongs to the caller's thread. The network thread only leaves it things to do."""

    def __init__(self, board: Board, broker: Broker, beds: Sequence[str]) -> None:
        self._board = board
        self._steps: queue.Queue[Callable[[], list[Notice]]] = queue.Queue(MAX_WAITING)
        self._has_watched = False
        self._refusing: Link | None = None
        self._refused_at = 0.0
        filters = [topic.of(device) for device in beds or ["+"] for topic in WATCHED_TOPICS]
        # A cluster passes QoS 0 on at once, and QoS 1 only when its nodes have stored it, which they can't
        # while they elect a leader. With a clean session, nothing would be kept for later anyway.
        self._connection = Connection(
            broker,
            subscriptions=filters,
            unqueued=filters if broker.others else (),
            on_message=self._on_message,
            on_connect=lambda link: self._steps.put(partial(self._connected, link)),
            on_problem=lambda error: self._steps.put(partial(self._lost, error)),
        )

    def take(self, timeout_s: float) -> list[Notice]:
        """All that has come, waiting this long for the first."""
        try:
            first = self._steps.get(timeout=timeout_s)
        except queue.Empty:
            return []
        batch = [first, *(self._steps.get() for _ in range(self._steps.qsize()))]
        return [notice for step in batch for notice in step()]

    def tick(self, now: float) -> list[Notice]:
        self._connection.start()
        if (link := self._refusing) and not link.refused_filters:
            return self._connected(link)
        # Once someone relies on the screen, it rings about a refusal and does not go dark.
        if link and not self._has_watched and now - self._refused_at > REFUSED_S:
            raise CommandError(str(self._board.broker_problem))
        return self._board.tick(now)

    def close(self) -> None:
        self._connection.stop()

    def _on_message(self, message: Received) -> None:
        payload, now = message.payload[: MAX_PAYLOAD_BYTES + 1], time.monotonic()
        self._steps.put(
            partial(self._board.receive, message.topic, payload, retained=message.retained, now=now)
        )

    def _connected(self, link: Link) -> list[Notice]:
        if refused := link.refused_filters:
            self._refusing, self._refused_at = link, time.monotonic()
            remedy = "check its ACL" if link.limits.wildcards else "it has no wildcards, so name the beds"
            return self._board.broker_changed(f"The broker refuses a subscription to {refused[0]}: {remedy}.")
        self._refusing, self._has_watched = None, True
        return self._board.broker_changed(None, link.limits.warnings)

    def _lost(self, error: BrokerError) -> list[Notice]:
        self._refusing = None
        return self._board.broker_changed(str(error))


@contextlib.contextmanager
def _output(board: Board, as_json: bool) -> Iterator[Show]:
    if as_json or not sys.stdout.isatty():
        yield partial(_print_lines, json_line if as_json else text_line)
    else:
        with open_screen(board) as screen:
            yield screen.show


def _print_lines(render: Callable[[Notice], str | None], notices: Sequence[Notice]) -> None:
    if lines := [line for notice in notices if (line := render(notice))]:
        print("\n".join(lines), flush=True)
