"""A link's subscriptions. One that the broker refuses is asked for again until it is granted."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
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
QUOTA = 63
"""Subscriptions at QoS 1 in a session. NATS sets 1,024 of the 65,535 packet ids aside for each."""
DRAIN_S = 5.0
"""For what a session's earlier subscriptions have queued to arrive, before they are ended."""


class Subscription(NamedTuple):
    topic_filter: str
    qos: int = 1
    keep_retain_flag: bool = False
    parts: tuple[Subscription, ...] = ()
    """The subscriptions to single beds for which this one to every bed stands."""
    may_exceed_quota: bool = False
    """If it is refused, QoS 0 is better than nothing."""


def within_quota(subscriptions: Sequence[Subscription], *, persistent: bool) -> list[Subscription]:
    """The same messages or more, through no more than `QUOTA` subscriptions at QoS 1."""
    queued = [each for each in subscriptions if each.qos]
    if len(queued) <= QUOTA:
        return list(subscriptions)
    if not persistent:  # Nothing would be kept for later anyway.
        return [each._replace(qos=0) for each in subscriptions]
    by_topic: dict[str, list[Subscription]] = {}
    for each in queued:
        root, _device, name = each.topic_filter.split("/", 2)
        by_topic.setdefault(f"{root}/+/{name}", []).append(each._replace(may_exceed_quota=True))
    merged = [parts[0]._replace(topic_filter=name, parts=tuple(parts)) for name, parts in by_topic.items()]
    return [*(each for each in subscriptions if not each.qos), *merged]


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
        self.is_over_quota = False
        """Some single bed's subscription was granted only at QoS 0."""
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
        topic_filter, qos, keep_retain_flag, *_ = subscription
        if self._mqtt5:
            options = SubscribeOptions(qos=qos, retainAsPublished=keep_retain_flag)
            mid = self._client.subscribe(topic_filter, options=options)[1]
        else:
            mid = self._client.subscribe(topic_filter, qos=qos)[1]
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
            self._on_refusal(subscription, refusals)
            return
        self.refused = [other for other in self.refused if other != name]
        if subscription.parts:
            self._call_later(DRAIN_S, partial(self._replace_parts, subscription))
        elif subscription.may_exceed_quota and not subscription.qos:
            self.is_over_quota = True
        if name not in self._granted:
            self._granted[name] = subscription
            self.on_granted(name)

    def _on_refusal(self, subscription: Subscription, refusals: int) -> None:
        if not subscription.may_exceed_quota:
            self._try_again(subscription, refusals)
        elif subscription.qos:
            self.ask(subscription._replace(qos=0), refusals)
        elif subscription.parts:  # The ACL allows only certain beds.
            for part in subscription.parts:
                self.ask(part)
        else:
            self._try_again(subscription._replace(qos=1), refusals)

    def _replace_parts(self, merged: Subscription) -> None:
        """The session may hold them from an earlier run, and they may be what fills its quota."""
        self._client.unsubscribe([part.topic_filter for part in merged.parts])
        if not merged.qos:
            self.ask(merged._replace(qos=1))
