"""Getting messages to the broker: what may be dropped, what is kept, and in which order it goes.

- A message with a `seq` is neither sent nor logged until the disk has it, and later ones wait behind it.
- Alarms, events and findings stay in the outbox until the broker acknowledges them.
- Of a retained topic only the latest payload counts. Anything else is for now or never.
- A new link carries `alarms` first, then the outbox, and nothing else until `alarms` is answered. Home
  Assistant's discovery, which is large and outside the bed's own topics, goes when all else is answered.
- A report waits for the broker's answer to the last one on its topic. In a flood of settings the answers are
  slow to be read, and reports would take every place in flight and shut an alarm out.
- A cluster that is electing a leader can acknowledge a retained message, and keep the one before it or show
  none. So there `alarms` and `availability` are repeated after each change, at intervals that double.
- A trace waits in memory until all else is answered, and one that the broker refuses is dropped.
- A topic that the broker refuses is tried again now and then, and holds up no other.

All of it runs on the processing loop, and nothing in it blocks.
"""

from __future__ import annotations

import json
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from itertools import islice

import structlog

from agent.bedside.daemon.refusals import HANG_UPS, RETAINING, Refusals
from agent.bedside.monitor.stamps import Span
from agent.bedside.storage import Outbox, StoredMessage
from agent.bedside.storage.outbox import DROP_ORDER
from agent.common import topics
from agent.common.messages import Alarm, Alarms, AlarmState, Event, Finding, Message, Summary, Trace
from agent.common.mqtt import Link, RefusedError
from agent.common.timing import RateLimit

log = structlog.get_logger()

WINDOW = 16
"""Stored messages under way at once. A link carries 20 messages at most, and retained ones need room too."""
KEPT_FINDINGS = 1000
"""Of those that the broker refuses, so that an old ACL never fills the outbox."""
KEPT_TRACES = 32
"""Of 16 alarms, and under half a megabyte."""
_REPORTS = (topics.CONFIG, topics.HEALTH, topics.SUMMARY)
_NEW = (topics.FINDING, topics.SIGNAL, topics.TRACE)


@dataclass
class _Latest:
    """The latest message on a topic that has no place in the outbox."""

    payload: str
    qos: int
    retain: bool
    is_sent: bool = False
    attempt: Future[None] | None = None
    posted_at: float = 0.0
    repeat_after_s: float = 0.0
    """Counted from `posted_at`."""


class Publisher:
    def __init__(
        self, device: str, outbox: Outbox, on_answer: Callable[[], None], *, on_cluster: bool = False
    ) -> None:
        self.outbox = outbox
        self.link: Link | None = None
        self.is_open = False
        """The link may carry more than alarms."""
        self._device = device
        self._own = f"{topics.ROOT}/{device}/"
        self._alarms = topics.ALARMS.of(device)
        self._repeated = {self._alarms, topics.AVAILABILITY.of(device)}
        """What a receiver that has just connected must know."""
        self._findings = topics.FINDING.of(device)
        self._trace_topic = topics.TRACE.of(device)
        self._reports = {topic.of(device) for topic in _REPORTS}
        vital = (topics.ALARM.of(device), self._alarms)
        urgent = (*vital, topics.EVENT.of(device), topics.AVAILABILITY.of(device))
        self._refusals = Refusals(vital, urgent, new=[topic.of(device) for topic in _NEW])
        self._on_answer = on_answer
        self._on_cluster = on_cluster
        # A cluster that is electing a leader may fail to store one message, which the next must not pass.
        self._window = 1 if on_cluster else WINDOW
        self._held: deque[tuple[int, Message]] = deque()
        self._released_seq = -1
        self._alarms_go_last = False
        self._was_cut_short = False
        self._in_flight: dict[StoredMessage, Future[None]] = {}
        self._latest: dict[str, _Latest] = {}
        self._traces: deque[str] = deque(maxlen=KEPT_TRACES)
        self._trace_in_flight: tuple[str, Future[None]] | None = None
        self._retaining: Future[None] | None = None
        """The trial of the retain flag."""
        self._may_repeat = RateLimit(topics.ALIVE_INTERVAL_S)

    @property
    def refusals(self) -> list[str]:
        return self._refusals.lines

    @property
    def backlog(self) -> int:
        """Findings that the broker refuses are kept, but nothing waits for them."""
        if not self._refusals.is_confirmed(self._findings):
            return len(self.outbox)
        return len(self.outbox) - sum(1 for _ in self.outbox.in_order([topics.FINDING.name]))

    @property
    def idle(self) -> bool:
        """Nothing is left that the broker could be expected to take."""
        has_traces = self.link and self._traces and not self._refusals.is_confirmed(self._trace_topic)
        return not (self._held or self.backlog or self._was_cut_short or has_traces) and all(
            (latest.is_sent and not latest.attempt) or not latest.qos or self._refusals.is_confirmed(topic)
            for topic, latest in self._latest.items()
        )

    def use(self, link: Link | None) -> None:
        """Whatever was under way starts over. The caller posts each retained topic afresh."""
        self._was_cut_short = link is None and not self.idle
        if self.link:
            self._refusals.note_end(self.link)
        self.link, self._retaining, self._trace_in_flight = link, None, None
        self._in_flight.clear()
        self._latest.clear()
        self.is_open = False
        if link is None:
            return
        self._refusals.note_start(link)
        # If `alarms` itself costs the connection, every other link lets the rest go ahead of it.
        is_costly = self._refusals.hang_ups[self._alarms] >= HANG_UPS
        self.is_open = self._alarms_go_last = is_costly and not self._alarms_go_last
        if is_costly and not link.mqtt5:
            self._refusals.doubt_retaining()

    def post(self, message: Message, revision: int) -> None:
        """`revision` is the store's that must be settled first."""
        if isinstance(message, Finding) and self._refusals.is_confirmed(self._findings):
            for entry in list(self.outbox.in_order([message.topic.name]))[: 1 - KEPT_FINDINGS]:
                self.outbox.remove(entry)
        if isinstance(message, Alarm | Event | Finding):
            self.outbox.add(StoredMessage(message.seq, message.topic.name, message.to_json()))
        self._held.append((revision, message))

    def erase(self, span: Span, active: Collection[str]) -> None:
        """Drop what is undelivered of that time, but for the alarms with these ids. Summaries go too."""

        def is_erased(payload: str) -> bool:
            try:
                keys = json.loads(payload)
                return keys["id"] not in active and span.holds(datetime.fromisoformat(keys["time"]))
            except (KeyError, TypeError, ValueError):
                return True  # A damaged one may be from any time.

        self.outbox.remove_if(is_erased)
        self._held = deque(each for each in self._held if not isinstance(each[1], Summary | Trace))
        self._traces = deque((each for each in self._traces if not is_erased(each)), KEPT_TRACES)

    def renumber(self, from_seq: int, by: int) -> None:
        """Only before the first link. `Outbox.renumber` says what it does."""
        while self._held:
            self._release(self._held.popleft()[1])
        self.outbox.renumber(from_seq, by)

    def retain(self, topic: topics.Topic, payload: str) -> None:
        self.publish(topic.of(self._device), payload, topic.qos, retain=True)

    def publish(self, topic: str, payload: str, qos: int, retain: bool) -> None:
        """For anything that has no place in the outbox."""
        if not self.link:
            return
        latest = self._latest.setdefault(topic, _Latest(payload, qos, retain))
        latest.payload, latest.is_sent = payload, False
        latest.posted_at, latest.repeat_after_s = time.monotonic(), topics.ALIVE_INTERVAL_S
        if not self._goes_last(topic):
            self._send_latest(self.link, topic, latest)

    def send(self, settled_revision: int) -> None:
        while self._held and self._held[0][0] <= settled_revision:
            self._release(self._held.popleft()[1])
        if not (link := self.link):
            return
        self._send_outbox()
        if self.is_open and (RETAINING in self._refusals or not link.limits.retain):
            self._do_without_retaining(link)
        elif self._on_cluster:
            self._repeat_changes()
        unsent = [topic for topic, latest in self._latest.items() if not latest.is_sent]
        for topic in sorted(unsent, key=self._goes_last):
            if not (self._goes_last(topic) and self._awaits_answers()):
                self._send_latest(link, topic, self._latest[topic])
        self._send_trace(link)

    def collect_answers(self) -> bool:
        """Whether the outbox has changed."""
        before, note_answer = len(self.outbox), self._refusals.note_answer
        for entry, attempt in [each for each in self._in_flight.items() if each[1].done()]:
            del self._in_flight[entry]
            if note_answer(self._own + entry.topic, attempt):
                self.outbox.remove(entry)
        for topic, latest in self._latest.items():
            if latest.attempt and latest.attempt.done():
                if not note_answer(topic, latest.attempt) and latest.qos:
                    latest.is_sent = False
                latest.attempt = None
                self.is_open |= topic == self._alarms and bool(self.link and not self.link.closed)
        if self._trace_in_flight and self._trace_in_flight[1].done():
            (payload, attempt), self._trace_in_flight = self._trace_in_flight, None
            is_over = note_answer(self._trace_topic, attempt) or isinstance(attempt.exception(), RefusedError)
            if is_over and payload in self._traces:
                self._traces.remove(payload)
        if self._retaining and self._retaining.done():
            if note_answer(RETAINING, self._retaining):
                for latest in self._latest.values():
                    latest.is_sent &= not latest.retain
            self._retaining = None
        return len(self.outbox) != before

    def _release(self, message: Message) -> None:
        _log(message)
        topic = message.topic
        if isinstance(message, Trace):
            self._traces.append(message.to_json())
        elif self.link and topic.name not in DROP_ORDER:
            self.publish(topic.of(self._device), message.to_json(), topic.qos, topic.retain)
        if isinstance(message, Alarm | Alarms | Event | Finding):
            self._released_seq = message.seq
            self._send_outbox()

    def _goes_last(self, topic: str) -> bool:
        if topic == self._alarms:
            return self._alarms_go_last and self._refusals.hang_ups[topic] > 0
        return not topic.startswith(self._own)

    def _awaits_answers(self) -> bool:
        return bool(self._in_flight) or any(latest.attempt for latest in self._latest.values())

    def _send_latest(self, link: Link, topic: str, latest: _Latest) -> None:
        is_refused = topic in self._refusals
        if link.closed or not (self.is_open or topic == self._alarms):
            return
        if latest.attempt and (is_refused or (topic in self._reports and not latest.attempt.done())):
            latest.is_sent |= not latest.qos
            return
        retain = latest.retain and RETAINING not in self._refusals
        if not is_refused:
            attempt = link.publish(topic, latest.payload, qos=latest.qos, retain=retain)
            may_be_refused = latest.qos or link.limits.too_large(topic, latest.payload.encode())
            latest.attempt = self._watched(attempt) if may_be_refused else None
        elif self._refusals.is_due(topic, link):
            latest.attempt = self._watched(
                self._refusals.attempt(topic, link, topic, latest.payload, retain=retain)
            )
        elif latest.qos:
            return
        latest.is_sent = True

    def _send_outbox(self) -> None:
        link, refusals = self.link, self._refusals
        if not (link and self.outbox and self._alarms in self._latest) or link.closed:
            return
        if refusals.hang_ups[self._alarms] and not self.is_open:
            return  # Alone on the link, `alarms` shows whether it was the cause.
        # On a doubtful topic only the oldest entry is tried, so that a later one cannot get in before it.
        doubtful = [
            name
            for name in DROP_ORDER
            if self._own + name in refusals or self._own + name in refusals.unproven
        ]
        oldest = [entry for name in doubtful for entry in islice(self.outbox.in_order([name]), 1)]
        others = self.outbox.in_order([name for name in DROP_ORDER if name not in doubtful])
        for entry in sorted([*oldest, *islice(others, self._window)]):
            topic = self._own + entry.topic
            if entry.seq > self._released_seq or entry in self._in_flight:
                continue
            if topic not in refusals:
                self._in_flight[entry] = self._watched(link.publish(topic, entry.payload))
            elif refusals.is_due(topic, link):
                attempt = refusals.attempt(topic, link, topic, entry.payload, retain=False)
                self._in_flight[entry] = self._watched(attempt)

    def _send_trace(self, link: Link) -> None:
        if (
            not (self._traces and self.is_open)
            or link.closed
            or self._trace_in_flight
            or self._awaits_answers()
        ):
            return
        topic, payload = self._trace_topic, self._traces[0]
        if topic not in self._refusals:
            self._trace_in_flight = payload, self._watched(link.publish(topic, payload))
        elif self._refusals.is_due(topic, link):
            attempt = self._refusals.attempt(topic, link, topic, payload, retain=False)
            self._trace_in_flight = payload, self._watched(attempt)

    def _do_without_retaining(self, link: Link) -> None:
        """Repeat for receivers that have just connected, and try the flag if it is in doubt."""
        if self._may_repeat.take():
            for topic in self._latest.keys() & self._repeated:
                self._latest[topic].is_sent = False
        alarms, refusals = self._latest.get(self._alarms), self._refusals
        is_in_doubt = RETAINING in refusals and not refusals.hang_ups[self._alarms]
        if alarms and is_in_doubt and refusals.is_due(RETAINING, link):
            self._retaining = self._watched(
                refusals.attempt(RETAINING, link, self._alarms, alarms.payload, retain=True)
            )

    def _repeat_changes(self) -> None:
        for topic in self._latest.keys() & self._repeated:
            latest = self._latest[topic]
            if (age_s := time.monotonic() - latest.posted_at) >= latest.repeat_after_s:
                latest.is_sent, latest.repeat_after_s = False, 2 * age_s

    def _watched(self, attempt: Future[None]) -> Future[None]:
        attempt.add_done_callback(lambda _: self._on_answer())
        return attempt


def _log(message: Message) -> None:
    if isinstance(message, Alarm):
        write = log.warning if message.state is AlarmState.RAISED else log.info
        reason = {"reason": message.reason.value} if message.reason else {}
        write(f"Alarm {message.state}.", kind=message.kind.value, id=message.id, **reason)
    elif isinstance(message, Event | Finding):
        log.debug("Event.", kind=message.kind.value, duration_s=message.duration_s)
