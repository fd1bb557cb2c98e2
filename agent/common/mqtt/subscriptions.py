"""A link's subscriptions. One that the broker refuses is asked for again until it is granted."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.common.mqtt.client import Client

QUICK_RETRIES = 30
QUICK_RETRY_S = 1.0
"""A cluster refuses subscriptions for some seconds after it has lost a node."""
SLOW_RETRY_S = 30.0
"""After that it is an ACL, which waits for a person."""


class Subscription(NamedTuple):
    topic_filter: str
    qos: int = 1
    keep_retain_flag: bool = False


class Subscriptions:
    def __init__(
        self, client: Client, call_later: Callable[[float, Callable[[], None]], None], *, mqtt5: bool
    ) -> None:
        self.refused: list[str] = []
        """Replaced and never changed, so any thread may read it."""
        self.progress_at = 0.0
        """When a request last went, or an answer or a retained message came."""
        self.on_granted: Callable[[str], None] = lambda _: None
        """Called once for each filter."""
        self._client = client
        self._call_later = call_later
        self._mqtt5 = mqtt5
        self._asked: dict[int | None, tuple[Subscription, int]] = {}
        self._granted: dict[str, Subscription] = {}
        client.on_subscribe = self._on_answer

    @property
    def settled(self) -> bool:
        return not self._asked

    def ask(self, subscription: Subscription, refusals: int = 0) -> None:
        """One packet each, so that the retained messages of a filter precede the next one's answer."""
        topic_filter, qos, keep_retain_flag = subscription
        if self._mqtt5:
            options = SubscribeOptions(qos=qos, retainAsPublished=keep_retain_flag)
            _, mid = self._client.subscribe(topic_filter, options=options)
        else:
            _, mid = self._client.subscribe(topic_filter, qos=qos)
        self._asked[mid] = subscription, refusals
        self.note_progress()

    def renew(self, topic_filter: str) -> None:
        """Ask again for a granted one, at which the broker repeats what it replays."""
        self.ask(self._granted[topic_filter])

    def note_progress(self) -> None:
        self.progress_at = time.monotonic()

    def note_refused(self, topic_filter: str) -> None:
        if topic_filter not in self.refused:
            self.refused = [*self.refused, topic_filter]

    def stop_waiting(self) -> None:
        """Count those without an answer as refused. An answer may still come."""
        for subscription, _ in self._asked.values():
            self._try_again(subscription, QUICK_RETRIES)

    def _try_again(self, subscription: Subscription, refusals: int) -> None:
        self.note_refused(subscription.topic_filter)
        delay_s = QUICK_RETRY_S if refusals < QUICK_RETRIES else SLOW_RETRY_S
        self._call_later(delay_s, partial(self._ask_if_refused, subscription, refusals + 1))

    def _ask_if_refused(self, subscription: Subscription, refusals: int) -> None:
        if subscription.topic_filter in self.refused:
            self.ask(subscription, refusals)

    def _on_answer(
        self, _client: object, _data: object, mid: int, reasons: list[ReasonCode], _: object
    ) -> None:
        if mid not in self._asked:
            return
        subscription, refusals = self._asked.pop(mid)
        name = subscription.topic_filter
        self.note_progress()
        if any(reason.is_failure for reason in reasons):
            self._try_again(subscription, refusals)
            return
        self.refused = [other for other in self.refused if other != name]
        if name not in self._granted:
            self._granted[name] = subscription
            self.on_granted(name)
