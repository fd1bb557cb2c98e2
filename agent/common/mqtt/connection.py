"""Keeping a link up: connecting, falling back to MQTT 3.1.1, backing off, and saying each problem once."""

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
from agent.common.mqtt.link import CONNECT_TIMEOUT_S, Link, Received, Will

FIRST_RETRY_S = 0.5
LAST_RETRY_S = 5.0
"""With an attempt that times out before it, a returning broker is still found within 15 s."""
STEADY_S = 30.0
"""A link that lasted this long resets the back-off, so that one which flaps is not hammered."""
FIRST_ANSWER_S = 1.0
"""A broker that is silent for longer is asked whether it speaks MQTT 5. If so, it gets the full time."""
STOP_TIMEOUT_S = 1.0

_UNANSWERED = (Cause.NO_ANSWER, Cause.HUNG_UP)
_T = TypeVar("_T")


def retry_delay_s(failures: int) -> float:
    """Jittered, so that a ward's beds do not all return to a restarted broker at once."""
    return min(LAST_RETRY_S, FIRST_RETRY_S * 2.0 ** min(failures, 10)) * random.uniform(0.5, 1.0)


def _ignore(_: object) -> None:
    pass


class Connection:
    """Reconnects for ever between `start` and `stop`. Nothing is queued while there is no link.

    A command that should fail at once uses it as a context manager, which raises the first `BrokerError`:

        with Connection(broker, subscriptions=["a/#"], on_message=inbox.put) as connection:
            connection.publish("a/b", "text").result(timeout=5)

    The callbacks run on the network thread and must be quick. `on_connect` comes once the subscriptions
    stand, so retained messages may precede it. `on_problem` hears of each cause once in an outage.
    On the subscriptions in `keep_retain_flag`, MQTT 5 marks as retained whatever was published so: a bridge
    hands a replay on as a live message. Those in `unqueued` are at QoS 0, and the others at QoS 1.

    A `persistent` session needs a `client_id`. The broker then keeps messages while the client is away, and
    sends each again until its `acknowledge` is called, which must be in the order of arrival.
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
        on_message: Callable[[Received], None] = _ignore,
        on_connect: Callable[[Link], None] = _ignore,
        on_disconnect: Callable[[Link], None] = _ignore,
        on_problem: Callable[[BrokerError], None] = _ignore,
    ) -> None:
        self.broker = broker
        self.link: Link | None = None
        """The link that is up now."""
        self.problem: BrokerError | None = None
        """Why none is."""
        self._client_id = client_id or f"{broker.client_id or 'breathwatch'}-{secrets.token_hex(5)}"
        self._persistent = persistent
        self._nodes = deque(broker.nodes)
        self._subscriptions = subscriptions
        self._keep_retain_flag = keep_retain_flag
        self._unqueued = unqueued
        self._will = will
        self._on_message = on_message
        self._on_connect = on_connect
        self._on_disconnect = on_disconnect
        self._on_problem = on_problem
        self._told: set[Cause] = set()
        self._speaks_mqtt5 = False
        self._opening: Link | None = None
        self._tried = threading.Event()
        self._stopping = threading.Event()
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
        if link := self._opening:
            link.wake()
        if self._thread:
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
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                self._serve(self._open())
            except BrokerError as error:
                self._fail(error, failures)
            except Exception as error:  # paho raises on packets that it cannot parse.
                self._fail(BrokerError(Cause.INTERNAL, self.broker, type(error).__name__), failures)
            self._nodes.rotate(-1)
            failures = 0 if time.monotonic() - began > STEADY_S else failures
            failures += 1
            if failures % len(self._nodes) == 0:
                self._stopping.wait(retry_delay_s(failures // len(self._nodes) - 1))

    def _open(self) -> Link:
        """3.1.1 hides refused messages, so it is only for a broker that is known to speak nothing newer."""
        try:
            return self._open_as(CONNECT_TIMEOUT_S if self._speaks_mqtt5 else FIRST_ANSWER_S, mqtt5=True)
        except BrokerError as error:
            unanswered = error.cause in _UNANSWERED and self._opening and self._opening.sent_connect
            if error.cause is Cause.PROTOCOL:
                self._speaks_mqtt5 = False
            elif unanswered and not self._speaks_mqtt5 and not self._stopping.is_set():
                self._speaks_mqtt5 = self._probe_for_mqtt5()
            else:
                raise
        return self._open_as(CONNECT_TIMEOUT_S, mqtt5=self._speaks_mqtt5)

    def _probe_for_mqtt5(self) -> bool:
        """Ask with the barest CONNECT. amqtt misreads a fuller one, and waits for ever for its end."""
        anonymous = replace(self._nodes[0], username=None, password=None)
        link = self._opening = Link(
            anonymous, f"breathwatch{secrets.token_hex(5)}", None, _ignore, mqtt5=True
        )
        try:
            link.connect(self._stopping.is_set, CONNECT_TIMEOUT_S, bare=True)
            link.finish(None, deadline=0)
        except BrokerError as error:
            if error.cause not in (Cause.PROTOCOL, Cause.HUNG_UP, Cause.CREDENTIALS, Cause.REFUSED):
                raise
            return error.cause in (Cause.CREDENTIALS, Cause.REFUSED)
        finally:
            link.close()
        return True

    def _open_as(self, answer_s: float, *, mqtt5: bool) -> Link:
        link = self._opening = Link(
            self._nodes[0],
            self._client_id,
            self._will,
            lambda message: self._call(self._on_message, message),
            mqtt5=mqtt5,
            persistent=self._persistent,
        )
        try:
            link.connect(self._stopping.is_set, answer_s)
            self._speaks_mqtt5 = mqtt5
            link.subscribe(self._subscriptions, self._keep_retain_flag, self._stopping.is_set, self._unqueued)
        except BaseException:
            link.close()
            raise
        return link

    def _serve(self, link: Link) -> None:
        self.link, self.problem = link, None
        self._told.clear()
        try:
            self._call(self._on_connect, link)
            self._tried.set()
            while not self._stopping.is_set():
                link.poll()
            link.finish(self._will, self._stop_deadline)
        finally:
            self.link = None
            link.close()
            self._call(self._on_disconnect, link)

    def _fail(self, error: BrokerError, failures: int) -> None:
        self.problem = error
        if failures + 1 >= len(self._nodes):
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
