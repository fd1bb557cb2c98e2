"""The messages that the broker has yet to acknowledge, in memory. `Store` mirrors them to disk."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from heapq import merge

from agent.common import topics

CAPACITY = 10_000
"""About 4 MB, and weeks of a bad sleeper's nights."""
DROP_ORDER = (topics.FINDING.name, topics.EVENT.name, topics.ALARM.name)


@dataclass(frozen=True, order=True, slots=True)
class Letter:
    seq: int
    topic: str
    """The part after the device id: one of `DROP_ORDER`."""
    payload: str


class Outbox:
    def __init__(self, letters: Iterable[Letter] = ()) -> None:
        self.dropped = 0
        self._by_topic: dict[str, dict[int, Letter]] = {topic: {} for topic in DROP_ORDER}
        for letter in sorted(letters):
            self.add(letter)

    def __len__(self) -> int:
        return sum(map(len, self._by_topic.values()))

    def add(self, letter: Letter) -> None:
        """Add in the order of `seq`. When full, the oldest finding goes, or else event, or else alarm."""
        self._by_topic[letter.topic][letter.seq] = letter
        if len(self) > CAPACITY:
            letters = next(filter(None, self._by_topic.values()))
            del letters[next(iter(letters))]
            self.dropped += 1

    def remove(self, letter: Letter) -> None:
        self._by_topic[letter.topic].pop(letter.seq, None)

    def renumber(self, from_seq: int, by: int) -> None:
        """Raise `seq` on the letters from this one on, none of which may have been sent."""
        for letter in [letter for letter in self.in_order() if letter.seq >= from_seq]:
            self.remove(letter)
            payload = json.loads(letter.payload) | {"seq": letter.seq + by}
            self.add(Letter(letter.seq + by, letter.topic, json.dumps(payload, separators=(",", ":"))))

    def in_order(self, on_topics: Collection[str] = DROP_ORDER) -> Iterator[Letter]:
        return merge(*(self._by_topic[topic].values() for topic in on_topics))

    def copy(self) -> tuple[Letter, ...]:
        """Every letter, in no order."""
        return tuple(letter for letters in self._by_topic.values() for letter in letters.values())
