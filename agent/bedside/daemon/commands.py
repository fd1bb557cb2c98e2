"""The commands from the broker, without those that it only replays.

Some brokers hand a topic's last payload to each new subscriber without the retain flag. An old `reset` would
then clear whatever alarm is running at the next reconnect. So a command that names no alarm and comes just
after subscribing is held, and the bed subscribes once more: a replay comes again, and a person's does not.

All of it runs on the network thread, but for the loop's taking from `waiting`.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from functools import partial

import structlog

from agent.common.messages import Command
from agent.common.mqtt import Link, Received
from agent.common.payloads import BadPayloadError, read_command
from agent.common.text import one_line
from agent.common.timing import RateLimit

log = structlog.get_logger()

MAX_WAITING = 64
REPLAY_S = 3.0
"""How long after subscribing any command may be a replay. ioBroker's comes after 0.2 s."""
LATE_REPLAY_S = 6.0
"""The same for the very command that came last before this link, which is what a replay would be."""
AT_ONCE_S = 1.0
"""That command again within this time is no person's doing, even if the broker replays only once."""
MARGIN_S = 0.7
"""A second replay may take this much longer than the first."""

_HARMFUL = ("reset", "standby", "erase")
_REPLAYED = "the broker has replayed it, so it may be old; send it again if you mean it"


class Commands:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.waiting: deque[Command] = deque(maxlen=MAX_WAITING)
        self._wake = wake
        self._may_log = RateLimit(10, burst=20)
        self._last: Command | None = None
        self._last_before: Command | None = None
        """The last command before this link."""
        self._link: Link | None = None
        self._subscribed_at = 0.0
        self._open_windows: set[float] = set()
        self._held: list[Command] = []

    def subscribed(self, link: Link) -> None:
        self._link, self._subscribed_at = link, time.monotonic()
        self._last_before, self._held = self._last, []
        self._open_windows = {AT_ONCE_S, REPLAY_S, LATE_REPLAY_S}
        # By the broker's answers and not by the clock, since a stalled network also delays a replay.
        for window_s in self._open_windows:
            link.after(window_s, partial(self._open_windows.discard, window_s))

    def receive(self, message: Received) -> None:
        if not message.payload:  # Someone has removed a retained one.
            return
        try:
            if message.retained:
                raise BadPayloadError("it is retained, so it may be old; send it without the retain flag")
            command = self._last = read_command(message.payload)
        except BadPayloadError as error:
            self._ignore(str(error))
            return
        link, is_repeat = self._link, command == self._last_before
        if command.id is not None:
            self._take(command)
        elif link is None or link.closed:  # It has come before the subscription.
            self._ignore(_REPLAYED)
        elif command in self._held:
            self._held.remove(command)
            self._drop_replay()
        elif (LATE_REPLAY_S if is_repeat else REPLAY_S) not in self._open_windows:
            self._take(command)
        elif is_repeat and command.command in _HARMFUL and AT_ONCE_S in self._open_windows:
            self._drop_replay()
        else:
            self._held.append(command)
            link.subscriptions.renew(message.topic)
            took_s = min(time.monotonic() - self._subscribed_at, LATE_REPLAY_S)
            link.after(took_s + MARGIN_S, partial(self._release, command))

    def _drop_replay(self) -> None:
        if not self._held:  # The broker has had its say.
            self._open_windows.clear()
        self._ignore(_REPLAYED)

    def _release(self, command: Command) -> None:
        if command in self._held:
            self._held.remove(command)
            self._take(command)

    def _take(self, command: Command) -> None:
        self.waiting.append(command)
        self._wake()
        if self._may_log.take():
            origin = command.model_dump(include={"by", "via"}, exclude_none=True)
            alarm_id = command.id and one_line(command.id, 60)
            log.info("Got a command.", command=command.command, id=alarm_id, **origin)

    def _ignore(self, reason: str) -> None:
        if self._may_log.take():
            log.warning(f"Ignored a command: {reason}.")
