"""Feeding a board from a broker, until the person stops it."""

from __future__ import annotations

import contextlib
import queue
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from agent.common import topics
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

Show = Callable[[Sequence[Notice]], None]


def watch(broker: Broker, beds: Sequence[str], *, as_json: bool) -> None:
    """Watch the named beds, or all. It ends only by an exception, such as `KeyboardInterrupt`."""
    board = Board(time.monotonic(), beds)
    # The board belongs to this thread. The network thread only leaves it things to do.
    steps: queue.Queue[Callable[[], list[Notice]]] = queue.Queue(MAX_WAITING)

    def on_message(message: Received) -> None:
        payload = message.payload[: MAX_PAYLOAD_BYTES + 1]
        steps.put(
            partial(board.receive, message.topic, payload, retained=message.retained, now=time.monotonic())
        )

    def on_connect(link: Link) -> None:
        steps.put(partial(_connected, board, link.refused_filters))

    def on_problem(error: BrokerError) -> None:
        steps.put(partial(board.broker_changed, str(error)))

    filters = [topic.of(device) for device in beds or ["+"] for topic in WATCHED_TOPICS]
    # An alarm comes on two topics. A cluster stores `alarm` first, but passes `alarms` on at once at QoS 0.
    unqueued = (
        {name for name in filters if not name.endswith(f"/{topics.ALARM.name}")} if broker.others else set()
    )
    connection = Connection(
        broker,
        subscriptions=filters,
        unqueued=list(unqueued),
        on_message=on_message,
        on_connect=on_connect,
        on_problem=on_problem,
    )
    with _output(board, as_json) as show, contextlib.ExitStack() as undo:
        undo.callback(connection.stop)
        show(list(board.rows.values()))
        ticked_at = 0.0
        while True:
            if (now := time.monotonic()) - ticked_at >= FRAME_S:
                ticked_at = now
                connection.start()
                show(board.tick(now))
            with contextlib.suppress(queue.Empty):
                batch = [steps.get(timeout=FRAME_S), *(steps.get() for _ in range(steps.qsize()))]
                show([notice for step in batch for notice in step()])
                time.sleep(BATCH_S)


def _connected(board: Board, refused_filters: Sequence[str]) -> list[Notice]:
    if refused_filters:
        raise CommandError(f"The broker refuses a subscription to {refused_filters[0]}: check its ACL.")
    return board.broker_changed(None)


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
