"""Keeping a link up: going from node to node, subscribing, backing off, and saying each problem once."""

from __future__ import annotations

import contextlib
import random
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Self, TypeVar

from agent.common.mqtt.address import Broker
from agent.common.mqtt.errors import BrokerError, Cause, NotConnectedError
from agent.common.mqtt.link import Link, Received, Will
from agent.common.mqtt.login import Login, ignore
from agent.common.mqtt.subscriptions import Subscription, within_quota

FIRST_RETRY_S = 0.5
LAST_RETRY_S = 5.0
LOGIN_S = 10.0
"""The wait for a broker's answer. The pause before the next attempt runs meanwhile."""
CLUSTER_LAST_RETRY_S = 1.5
CLUSTER_LOGIN_S = 2.0
"""Logins hang while a cluster mends itself, and a bed must be back within 5 s of its end."""
STEADY_S = 30.0
"""A link that lasted this long resets the back-off, so that one which flaps is not hammered."""
FIRST_RECHECK_S = 3.0
LAST_RECHECK_S = 1800.0
"""Until a subscription that the broker hangs up on is tried again, which takes a new login."""
STOP_TIMEOUT_S = 1.0

_OF_ONE_NODE = (Cause.UNKNOWN_HOST, Cause.UNREACHABLE, Cause.NO_ANSWER)
_T = TypeVar("_T")


def retry_delay_s(failures: int, longest_s: float) -> float:
    """Jittered, so that a ward's beds do not all return to a restarted broker at once."""
    return min(longest_s, FIRST_RETRY_S * 2.0 ** min(failures, 10)) * random.uniform(0.5, 1.0)


class Connection:
    """Reconnects for ever between `start` and `stop`. Nothing is queued while there is no link.

    A command that should fail at once uses it as a context manager, which raises a `BrokerError` once each
    node has failed:

        with Connection(broker, subscriptions=["a/#"], on_message=inbox.put) as connection:
            connection.publish("a/b", "text").result(timeout=5)

    The callbacks run on the network thread and must be quick. `on_connect` comes once the subscriptions
    are answered, so retained messages may precede it. `on_subscribe` comes as each is granted, which for a
    refused one may be much later. `on_problem` hears of each cause once in an outage.

    On the subscriptions in `keep_retain_flag`, MQTT 5 marks as retained whatever was published so: a bridge
    hands a replay on as a live message. Those in `unqueued` are at QoS 0, and the others at QoS 1.

    A `persistent` session needs a `client_id`. The broker then keeps messages while the client is away, and
    sends each again until its `acknowledge` is called, which must be in the order of arrival. If it names
    many beds, it may also get messages of other beds: see `within_quota`.
    """

    def __init__(
        self,
        broker: Broker,
        *,
        client_id: str | None = None,
        persistent: bool = False,
        subscriptions: Sequence[str] = (),
        keep_retain_flag: Sequence[str] = (),
        unqueued: Sequence[str] = (),
        will: Will | None = None,
        on_message: Callable[[Received], None] = ignore,
        on_connect: Callable[[Link], None] = ignore,
        on_subscribe: Callable[[Link, str], None] = lambda *_: None,
        on_disconnect: Callable[[Link], None] = ignore,
        on_problem: Callable[[BrokerError], None] = ignore,
    ) -> None:
        self.broker = broker
        self.link: Link | None = None
        """The link that is up now."""
        self.problem: BrokerError | None = None
        """Why none is."""
        self._nodes = deque(broker.nodes)
        self._stopping = threading.Event()
        client_id = client_id or f"{broker.client_id or 'breathwatch'}-{secrets.token_hex(4)}"
        self._login = Login(client_id, self._stopping.is_set, persistent=persistent)
        at_qos_0 = set(unqueued)
        self._subscriptions = [
            Subscription(name, int(name not in at_qos_0), name in keep_retain_flag) for name in subscriptions
        ]
        self._persistent = persistent
        self._hung_up_on: set[Subscription] = set()
        self._to_check: Sequence[Subscription] = ()
        """Any of these may make the broker hang up."""
        self._recheck_s = FIRST_RECHECK_S
        self._was_slow_to_subscribe = False
        self._will = will
        self._on_message = on_message
        self._on_connect = on_connect
        self._on_subscribe = on_subscribe
        self._on_disconnect = on_disconnect
        self._on_problem = on_problem
        self._told: set[Cause] = set()
        self._tried = threading.Event()
        self._stop_deadline = 0.0
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        self.start()
        self._tried.wait()
        if problem := self.problem:
            self.stop()
            raise problem
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start the network thread. Calling it again replaces one that has died, and is otherwise free."""
        if self._stopping.is_set() or (self._thread and self._thread.is_alive()):
            return
        if self._thread:
            self._tell(BrokerError(Cause.INTERNAL, self.broker, "it was found dead"))
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def stop(self, timeout_s: float = STOP_TIMEOUT_S) -> None:
        """Finish what is under way, publish the will, and disconnect; in time even with a frozen broker."""
        self._stop_deadline = time.monotonic() + timeout_s * 0.9
        self._stopping.set()
        if link := self._login.link:
            link.wake()
        if self._thread and timeout_s:
            self._thread.join(timeout_s)

    def publish(
        self, topic: str, payload: bytes | str, *, qos: int = 1, retain: bool = False
    ) -> Future[None]:
        """Never blocks. The future ends in None, `RefusedError` or `NotConnectedError`."""
        if link := self.link:
            return link.publish(topic, payload, qos=qos, retain=retain)
        failed: Future[None] = Future()
        failed.set_exception(NotConnectedError())
        return failed

    def _run(self) -> None:
        failures = 0
        longest_s = CLUSTER_LAST_RETRY_S if self.broker.others else LAST_RETRY_S
        with contextlib.closing(self._login):
            while not self._stopping.is_set():
                began = time.monotonic()
                try:
                    link = self._open_any(has_failed_long=failures > STEADY_S / longest_s)
                    try:
                        self._serve(link)
                    finally:
                        failures = 0 if time.monotonic() - link.opened_at > STEADY_S else failures
                        began = time.monotonic()
                    continue
                except BrokerError as error:
                    self._fail(error)
                except Exception as error:  # paho raises on packets that it cannot parse.
                    self._fail(BrokerError(Cause.INTERNAL, self.broker, type(error).__name__))
                self._stopping.wait(retry_delay_s(failures, longest_s) - (time.monotonic() - began))
                failures += 1

    def _open_any(self, *, has_failed_long: bool) -> Link:
        """Try each node once, beginning after the one that was used last."""
        problems: list[BrokerError] = []
        for left in reversed(range(len(self._nodes))):
            node = self._nodes[0]
            self._nodes.rotate(-1)
            is_last_chance = not left and not self._tried.is_set()
            quick_s = CLUSTER_LOGIN_S * (2 if has_failed_long else 1)
            try:
                return self._open(node, quick_s if self.broker.others and not is_last_chance else LOGIN_S)
            except BrokerError as error:
                problems.append(error)
            if self._stopping.is_set():
                break
        raise min(problems, key=lambda problem: problem.cause in _OF_ONE_NODE)

    def _open(self, node: Broker, wait_s: float) -> Link:
        if self._to_check:
            self._check_subscriptions(node, wait_s)
        link = self._login.open(node, self._will, lambda m: self._call(self._on_message, m), wait_s)
        link.subscriptions.on_granted = lambda name: self._call(lambda n: self._on_subscribe(link, n), name)
        wanted = self._choose_subscriptions(link)
        try:
            self._subscribe(link, wanted, wait_s)
        except BaseException as error:
            link.withdraw()
            link.close()
            if isinstance(error, BrokerError) and error.cause is Cause.LOST and not self._to_check:
                self._to_check = wanted
                return self._open(node, wait_s)
            raise
        finally:
            self._to_check = ()
        link.limits = replace(link.limits, queues_all=not link.subscriptions.is_over_quota)
        return link

    def _choose_subscriptions(self, link: Link) -> list[Subscription]:
        planned = self._subscriptions
        if not link.mqtt5:  # NATS speaks only 3.1.1, under which a broker can't announce a limit.
            planned = within_quota(planned, persistent=self._persistent)
        planned = [
            part
            for each in planned
            for part in (each.parts if each.parts and each in self._hung_up_on else [each])
        ]
        for subscription in self._hung_up_on.intersection(planned):
            link.subscriptions.note_refused(subscription.topic_filter)
        return [each for each in planned if each not in self._hung_up_on]

    def _subscribe(self, link: Link, wanted: Sequence[Subscription], wait_s: float) -> None:
        asked, is_responsive = link.subscriptions, threading.Event()
        for subscription in wanted:
            if link.limits.wildcards or not set(subscription.topic_filter) & set("+#"):
                asked.ask(subscription._replace(qos=min(subscription.qos, link.limits.qos)))
            else:
                asked.note_refused(subscription.topic_filter)
        # A broker may pass over a subscription in silence. A node that is stuck answers no ping either.
        link.after(wait_s / 2, is_responsive.set)
        began = asked.progress_at
        while not asked.settled:
            # Only the first answer must be quick, and only once: thousands of retained messages take time.
            is_slow = self._was_slow_to_subscribe or asked.progress_at > began
            left_s = (
                asked.progress_at + self._login.patience_s(LOGIN_S if is_slow else wait_s) - time.monotonic()
            )
            if self._stopping.is_set() or (left_s <= 0 and not is_responsive.is_set()):
                self._was_slow_to_subscribe = not is_slow
                raise BrokerError(Cause.NO_ANSWER, link.broker)
            if left_s <= 0:
                asked.stop_waiting()
                break
            link.poll(left_s)
        self._was_slow_to_subscribe = False

    def _check_subscriptions(self, node: Broker, wait_s: float) -> None:
        """Find those that the broker hangs up on, one at a time, and with no will that this would fire."""
        left, found = deque(self._to_check), set()
        while left:
            with contextlib.closing(self._login.open(node, None, ignore, wait_s)) as link:
                try:
                    while left:
                        self._subscribe(link, [left[0]], wait_s)
                        left.popleft()
                    link.withdraw()
                except BrokerError as error:
                    if error.cause is not Cause.LOST:
                        raise
                    found.add(left.popleft())
        # A broker that hangs up on every one is in trouble, and objects to none of them.
        if len(found) < len(self._subscriptions):
            self._hung_up_on = self._hung_up_on.difference(self._to_check) | found
        if not self._hung_up_on:
            self._recheck_s = FIRST_RECHECK_S

    def _serve(self, link: Link) -> None:
        """Returns at a stop, and when it is time to try again what the broker has hung up on."""
        link.resumed, self._login.began_session = not self._login.began_session, False
        self.link, self.problem = link, None
        self._told.clear()
        try:
            self._call(self._on_connect, link)
            self._tried.set()
            while not self._stopping.is_set():
                link.poll()
                if self._hung_up_on and time.monotonic() - link.opened_at > self._recheck_s:
                    self._recheck_s = min(8 * self._recheck_s, LAST_RECHECK_S)
                    self._to_check = list(self._hung_up_on)
                    link.finish(None, time.monotonic() + LOGIN_S)
                    return
            link.finish(self._will, self._stop_deadline)
        finally:
            self.link = None
            link.close()
            self._call(self._on_disconnect, link)

    def _fail(self, error: BrokerError) -> None:
        self.problem = error
        self._tried.set()
        if not self._stopping.is_set():
            self._tell(error)

    def _tell(self, error: BrokerError) -> None:
        if error.cause not in self._told:
            self._told.add(error.cause)
            with contextlib.suppress(Exception):
                self._on_problem(error)

    def _call(self, callback: Callable[[_T], None], argument: _T) -> None:
        # Dropping the link would not help: a retained message would trip the callback again.
        try:
            callback(argument)
        except Exception as error:
            self._tell(BrokerError(Cause.INTERNAL, self.broker, type(error).__name__))
