"""The topics that the broker refuses, and when and how each is tried again.

One broker refuses a message in its answer. Another hangs up without a word, which fires the will and loses
whatever came behind that message. So a topic that was under way at two hang-ups in a row is in doubt, and
stays off the link until it has passed a trial on a second connection that has no will. Where the broker
allows no second connection, the trial is on the link itself, and seldom.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Collection
from concurrent.futures import Future
from dataclasses import dataclass

import structlog

from agent.common.mqtt import Connection, Link, NotConnectedError, RefusedError
from agent.common.mqtt.limits import NO_RETAIN

log = structlog.get_logger()

HANG_UPS = 2
"""One lost link is no sign of anything."""
RETRY_S = 5.0
LONGEST_RETRY_S = 60.0
COSTLY_RETRY_S = 60.0
LONGEST_COSTLY_RETRY_S = 6 * 3600.0
"""These are for trials on the link itself, each of which may show the bed as offline for a moment."""
SETTLE_S = 1.0
"""No trial begins on a younger link, which may be about to fall for another reason."""
FORGET_S = 600.0
"""A refusal goes unmentioned when there has been nothing to try it with for this long."""
RETAINING = "the retain flag"
"""Stands where a topic would. Under MQTT 3.1.1, a broker without retained messages hangs up on the flag."""


class _HungUpError(RefusedError):
    def __init__(self, topic: str) -> None:
        remedy = "Allow them in its ACL, and check its limit on a message's size."
        super().__init__(topic, "it hangs up on them", remedy)


@dataclass
class _Refusal:
    needs_trial: bool
    line: str | None = None
    """None while it is only a doubt."""
    failures: int = 0
    retry_at: float = 0.0


class Refusals:
    def __init__(self, vital: Collection[str], urgent: Collection[str], new: Collection[str]) -> None:
        """A `vital` topic is never set aside. An `urgent` one is retried with no growing wait after a
        refusal. A `new` one is missing from the ACLs of earlier releases."""
        self.hang_ups: Counter[str] = Counter()
        """At how many lost links in a row each topic was under way."""
        self.unproven = set(new)
        self._vital = vital
        self._urgent = urgent
        self._refusals: dict[str, _Refusal] = {}
        self._trial: Future[None] | None = None
        self._on_trial: str | None = None
        self._second_failures = 0
        """How often in a row a second connection was refused, or has pushed the first off the broker."""

    def __contains__(self, topic: str) -> bool:
        return topic in self._refusals

    @property
    def lines(self) -> list[str]:
        since = time.monotonic() - FORGET_S
        lines = [each.line for each in self._refusals.values() if each.line and each.retry_at > since]
        return lines + [str(_HungUpError(topic)) for topic in self._vital if self.hang_ups[topic] > HANG_UPS]

    def is_confirmed(self, topic: str) -> bool:
        """It is more than a doubt."""
        return topic in self._refusals and self._refusals[topic].line is not None

    def is_due(self, topic: str, link: Link) -> bool:
        """Whether a topic with a refusal may be tried now, with one message."""
        refusal, now = self._refusals[topic], time.monotonic()
        if refusal.needs_trial and (self._trial or now < link.opened_at + SETTLE_S):
            return False
        return now >= refusal.retry_at

    def attempt(self, name: str, link: Link, topic: str, payload: str, *, retain: bool) -> Future[None]:
        """Publish to test the refusal of `name`. The outcome is for `note_answer`."""
        if not self._refusals[name].needs_trial:
            return link.publish(topic, payload, retain=retain)
        if self._has_second:
            self._trial = _try_apart(link, topic, payload, retain=retain)
        else:
            self._trial = link.publish(topic, payload, retain=retain)
        self._on_trial = name
        return self._trial

    def note_answer(self, topic: str, attempt: Future[None]) -> bool:
        """Whether the broker took the message."""
        error = attempt.exception()
        if attempt is self._trial:
            if isinstance(error, NotConnectedError) and not self._has_second:
                return False  # The link has fallen, which `note_end` judges.
            if self._has_second:
                self._second_failures = (
                    self._second_failures + 1 if isinstance(error, NotConnectedError) else 0
                )
            self._trial = None
        elif topic in self._refusals and self._refusals[topic].needs_trial:
            return error is None  # Sent before the doubt arose.
        if isinstance(error, RefusedError):
            self._confirm(topic, error)
        elif error is None:
            self.unproven.discard(topic)
            self.hang_ups.pop(topic, None)
            if (refusal := self._refusals.pop(topic, None)) and refusal.line:
                log.info(f"The broker accepts messages on {topic} again.")
        return error is None

    def note_start(self, link: Link) -> None:
        for refusal in self._refusals.values():
            if not refusal.needs_trial:
                refusal.retry_at = min(refusal.retry_at, time.monotonic())
        # Under MQTT 5 a broker is expected to refuse in its answer, and may take the user name for the id.
        if not link.mqtt5:
            for topic in self.unproven:
                self._refusals.setdefault(topic, _Refusal(needs_trial=True))

    def note_end(self, link: Link) -> None:
        if self._trial and self._on_trial:
            if self._has_second:
                self._second_failures += 1
            elif isinstance(self._trial.exception(), NotConnectedError):
                self._confirm(self._on_trial, _HungUpError(self._on_trial))
        self._trial = None
        self.unproven -= link.taken
        for topic in link.taken:
            self.hang_ups.pop(topic, None)
        for topic in link.unanswered:
            self.hang_ups[topic] += 1
            if self.hang_ups[topic] < HANG_UPS and topic not in self.unproven:
                continue
            if topic not in self._vital:
                self._refusals.setdefault(topic, _Refusal(needs_trial=True)).needs_trial = True
            elif self.hang_ups[topic] == HANG_UPS + 1:
                log.error(str(_HungUpError(topic)))

    def doubt_retaining(self) -> None:
        self._refusals.setdefault(RETAINING, _Refusal(needs_trial=True))

    @property
    def _has_second(self) -> bool:
        return self._second_failures < HANG_UPS

    def _confirm(self, topic: str, error: RefusedError) -> None:
        refusal = self._refusals.setdefault(topic, _Refusal(needs_trial=False))
        line = NO_RETAIN if topic == RETAINING else str(error)
        if refusal.line is None:
            write = log.error if topic in self._urgent else log.warning
            write(f"{line} It is tried again now and then.")
        refusal.line, refusal.needs_trial = line, isinstance(error, _HungUpError)
        growth = 2 ** min(refusal.failures, 10)
        if refusal.needs_trial and not self._has_second:
            wait_s = min(COSTLY_RETRY_S * growth**2, LONGEST_COSTLY_RETRY_S)
        elif refusal.needs_trial or topic not in self._urgent:
            wait_s = min(RETRY_S * growth, LONGEST_RETRY_S)
        else:
            wait_s = RETRY_S
        refusal.failures += 1
        refusal.retry_at = time.monotonic() + wait_s


def _try_apart(link: Link, topic: str, payload: str, *, retain: bool) -> Future[None]:
    """Publish on a second connection. `NotConnectedError` says that there could be none beside `link`."""
    outcome: Future[None] = Future()

    def end(error: BaseException | None) -> None:
        connection.stop(0)
        if not outcome.done():
            outcome.set_exception(error) if error else outcome.set_result(None)

    def on_answer(attempt: Future[None]) -> None:
        error = attempt.exception()
        end(_HungUpError(topic) if isinstance(error, NotConnectedError) and not link.closed else error)

    connection = Connection(
        link.broker,
        on_connect=lambda second: second.publish(topic, payload, retain=retain).add_done_callback(on_answer),
        on_problem=lambda _: end(NotConnectedError()),
    )
    connection.start()
    return outcome
