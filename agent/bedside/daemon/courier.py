"""Getting messages to the broker: what may be dropped, what is kept, and in which order it goes.

- A message with a `seq` is neither sent nor logged until the disk has it, and later ones wait behind it.
- Alarms and events stay in the outbox until the broker acknowledges them.
- Of a retained topic only the latest payload counts. Anything else is for now or never.
- A report waits for the broker's answer to the last one on its topic. In a flood of settings the answers are
  slow to be read, and reports would take every place in flight and shut an alarm out.
- A new link carries no alarm or event before it has carried `alarms`.
- A topic that the broker refuses is tried again now and then, and holds up no other.

All of it runs on the processing loop, and nothing in it blocks.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import islice

import structlog

from agent.bedside.storage import Letter, Outbox
from agent.bedside.storage.outbox import DROP_ORDER
from agent.common import topics
from agent.common.messages import Alarm, Alarms, AlarmState, Event, Finding, Message
from agent.common.mqtt import Link, RefusedError

log = structlog.get_logger()

WINDOW = 16
"""Letters under way at once. Mosquitto allows 20 messages in flight, and retained ones need room too."""
REFUSED_RETRY_S = 5.0
_REPORTS = (topics.CONFIG, topics.HEALTH, topics.SUMMARY)


@dataclass
class _Refusal:
    line: str
    retry_at: float


@dataclass
class _Retained:
    latest: str
    sent: str | None = None
    attempt: Future[None] | None = None
    """To publish `sent`."""


class Courier:
    def __init__(self, device: str, outbox: Outbox, on_answer: Callable[[], None]) -> None:
        self.outbox = outbox
        self.link: Link | None = None
        self._device = device
        self._on_answer = on_answer
        self._held: deque[tuple[int, Message]] = deque()
        self._released_seq = -1
        self._has_sent_alarms = False
        self._letters_under_way: dict[Letter, Future[None]] = {}
        self._retained: dict[str, _Retained] = {}
        """What the broker has yet to acknowledge, by topic."""
        self._refusals: dict[str, _Refusal] = {}
        self._warned: set[str] = set()

    @property
    def refusals(self) -> list[str]:
        return [refusal.line for refusal in self._refusals.values()]

    @property
    def idle(self) -> bool:
        """Nothing is left that the broker could be expected to take."""
        return not (self._held or self._retained.keys() - self._refusals.keys() or self.outbox)

    def use(self, link: Link | None) -> None:
        """Whatever was under way starts over. The caller posts each retained topic afresh."""
        self.link = link
        self._has_sent_alarms = False
        self._letters_under_way.clear()
        self._retained.clear()
        for refusal in self._refusals.values():
            refusal.retry_at = 0.0

    def post(self, message: Message, revision: int) -> None:
        """`revision` is the store's that must be settled first."""
        if isinstance(message, Alarm | Event | Finding):
            self.outbox.add(Letter(message.seq, message.topic.name, message.to_json()))
        self._held.append((revision, message))

    def renumber(self, from_seq: int, by: int) -> None:
        """Only before the first link. `Outbox.renumber` says what it does."""
        while self._held:
            self._release(self._held.popleft()[1])
        self.outbox.renumber(from_seq, by)

    def retain(self, topic: topics.Topic, payload: str) -> None:
        if not self.link:
            return
        retained = self._retained.setdefault(topic.name, _Retained(payload))
        retained.latest = payload
        if topic not in _REPORTS or not retained.attempt or retained.attempt.done():
            self._send_retained(self.link, topic.name, retained)

    def send_once(self, link: Link, topic: str, payload: str, qos: int, retain: bool) -> None:
        """For topics that the bed can do without: a refusal is worth one warning, and no second try."""

        def warn(attempt: Future[None]) -> None:
            if isinstance(error := attempt.exception(), RefusedError) and topic not in self._warned:
                self._warned.add(topic)
                log.warning(str(error))

        link.publish(topic, payload, qos=qos, retain=retain).add_done_callback(warn)

    def send(self, settled_revision: int) -> None:
        while self._held and self._held[0][0] <= settled_revision:
            self._release(self._held.popleft()[1])
        self._send_letters()
        for name, retained in self._retained.items():
            if self.link and not retained.attempt and self._may_try(name):
                self._send_retained(self.link, name, retained)

    def collect_answers(self) -> bool:
        """Whether the outbox has changed."""
        before = len(self.outbox)
        for letter, attempt in list(self._letters_under_way.items()):
            if not attempt.done():
                break
            del self._letters_under_way[letter]
            if self._was_taken(letter.topic, attempt):
                self.outbox.remove(letter)
        for name, retained in list(self._retained.items()):
            if retained.attempt and retained.attempt.done():
                if self._was_taken(name, retained.attempt) and retained.sent == retained.latest:
                    del self._retained[name]
                retained.attempt = None
        return len(self.outbox) != before

    def _release(self, message: Message) -> None:
        _log(message)
        topic = message.topic
        if topic.retain:
            self.retain(topic, message.to_json())
            self._has_sent_alarms |= isinstance(message, Alarms)
        if isinstance(message, Alarm | Alarms | Event | Finding):
            self._released_seq = message.seq
            self._send_letters()
        elif self.link and not topic.retain:
            self.link.publish(topic.of(self._device), message.to_json(), qos=topic.qos)

    def _send_retained(self, link: Link, name: str, retained: _Retained) -> None:
        retained.sent = retained.latest
        retained.attempt = self._publish(link, name, retained.latest, retain=True)

    def _send_letters(self) -> None:
        if not (self.link and self._has_sent_alarms and self.outbox):
            return
        # On a refused topic only the oldest letter is tried, so that a later one cannot get in before it.
        due = [name for name in DROP_ORDER if name in self._refusals and self._may_try(name)]
        letters = [letter for name in due for letter in islice(self.outbox.in_order([name]), 1)]
        allowed = self.outbox.in_order([name for name in DROP_ORDER if name not in self._refusals])
        for letter in (*letters, *islice(allowed, WINDOW)):
            if letter.seq <= self._released_seq and letter not in self._letters_under_way:
                self._letters_under_way[letter] = self._publish(self.link, letter.topic, letter.payload)

    def _may_try(self, name: str) -> bool:
        refusal = self._refusals.get(name)
        return refusal is None or time.monotonic() >= refusal.retry_at

    def _publish(self, link: Link, name: str, payload: str, *, retain: bool = False) -> Future[None]:
        attempt = link.publish(f"{topics.ROOT}/{self._device}/{name}", payload, retain=retain)
        attempt.add_done_callback(lambda _: self._on_answer())
        return attempt

    def _was_taken(self, name: str, attempt: Future[None]) -> bool:
        error = attempt.exception()
        if isinstance(error, RefusedError):
            if name not in self._refusals:
                log.error(f"{error} They are kept, and tried again.")
            self._refusals[name] = _Refusal(str(error), time.monotonic() + REFUSED_RETRY_S)
        elif error is None and name in self._refusals:
            del self._refusals[name]
            log.info(f"The broker accepts messages on {name} again.")
        return error is None


def _log(message: Message) -> None:
    if isinstance(message, Alarm):
        write = log.warning if message.state is AlarmState.RAISED else log.info
        reason = {"reason": message.reason.value} if message.reason else {}
        write(f"Alarm {message.state}.", kind=message.kind.value, id=message.id, **reason)
    elif isinstance(message, Event | Finding):
        log.debug("Event.", kind=message.kind.value, duration_s=message.duration_s)
