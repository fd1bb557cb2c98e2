"""The messages that the broker has yet to acknowledge, in memory. `Store` mirrors them to disk."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from heapq import merge

from agent.common import topics

CAPACITY = 10_000
"""About 4 MB, and weeks of a bad sleeper's nights."""
DROP_ORDER = (topics.FINDING.name, topics.EVENT.name, topics.ALARM.name)


@dataclass(frozen=True, order=True, slots=True)
class StoredMessage:
    seq: int
    topic: str
    """The part after the device id: one of `DROP_ORDER`."""
    payload: str


class Outbox:
    def __init__(self, messages: Iterable[StoredMessage] = ()) -> None:
        self.dropped = 0
        self._by_topic: dict[str, dict[int, StoredMessage]] = {topic: {} for topic in DROP_ORDER}
        for message in sorted(messages):
            self.add(message)

    def __len__(self) -> int:
        return sum(map(len, self._by_topic.values()))

    def add(self, message: StoredMessage) -> None:
        """Add in the order of `seq`. When full, the oldest finding goes, or else event, or else alarm."""
        self._by_topic[message.topic][message.seq] = message
        if len(self) > CAPACITY:
            messages = next(filter(None, self._by_topic.values()))
            del messages[next(iter(messages))]
            self.dropped += 1

    def remove(self, message: StoredMessage) -> None:
        self._by_topic[message.topic].pop(message.seq, None)

    def remove_if(self, condition: Callable[[str], bool]) -> None:
        """`condition` is asked about each payload."""
        for message in self.copy():
            if condition(message.payload):
                self.remove(message)

    def renumber(self, from_seq: int, by: int) -> None:
        """Raise `seq` on the messages from this one on, none of which may have been sent."""
        for message in [message for message in self.in_order() if message.seq >= from_seq]:
            self.remove(message)
            payload = json.loads(message.payload) | {"seq": message.seq + by}
            self.add(
                StoredMessage(message.seq + by, message.topic, json.dumps(payload, separators=(",", ":")))
            )

    def in_order(self, on_topics: Collection[str] = DROP_ORDER) -> Iterator[StoredMessage]:
        return merge(*(self._by_topic[topic].values() for topic in on_topics))

    def copy(self) -> tuple[StoredMessage, ...]:
        """Every message, in no order."""
        return tuple(message for messages in self._by_topic.values() for message in messages.values())
