"""One connection to the broker, from its CONNECT to its end.

Each link has a paho client of its own, driven by one thread. What paho has queued therefore dies with the
link, and cannot overtake newer messages after a reconnect; and no lock is ever held around a call to paho.
"""

from __future__ import annotations

import contextlib
import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from agent.common.mqtt import errors
from agent.common.mqtt.address import Broker
from agent.common.mqtt.client import Client
from agent.common.mqtt.errors import BrokerError, Cause, NotConnectedError, RefusedError
from agent.common.mqtt.limits import KEEPALIVE_S as KEEPALIVE_S
from agent.common.mqtt.limits import Limits
from agent.common.mqtt.subscriptions import Subscriptions

PING_S = 4.0
"""Far less than the keep-alive, so that a stall of 6 s and TCP's pauses after it fit into the rest."""
FROZEN_S = 10.0
"""A link is given up when nothing has come for this long after a ping: 14 s at most after it died."""
UNANSWERED_S = 20.0
"""A broker that answers pings, but for this long not a message, has dropped it without a word."""
HANG_UP_S = 1.0
"""A broker that objects to a message at QoS 0 hangs up within this time."""
MAX_PACKET_BYTES = 16 * 2**20
"""An MQTT 5 broker withholds anything larger, which paho would read whole into a small device's memory."""
NEVER_EXPIRES = 0xFFFF_FFFF
MAX_UNACKNOWLEDGED = 60_000
"""Unless it is told more, Mosquitto sends 20 ahead, and one bed's flood holds up the others' alarms."""
MAX_WAITING = 10_000
"""Messages that a link takes on before the broker has acknowledged or the socket has taken them."""


@dataclass(frozen=True)
class Will:
    """Published when the connection ends: retained and at QoS 1, where the broker has these."""

    topic: str
    payload: bytes


@dataclass(frozen=True)
class Received:
    topic: str
    payload: bytes
    retained: bool
    """A replay from the broker. A live message has False, unless `keep_retain_flag` says otherwise."""
    acknowledge: Callable[[], None] = field(default=lambda: None, repr=False, compare=False)
    """In a persistent session, tells the broker that the message is safe. From any thread; never blocks."""


class _InFlight(NamedTuple):
    topic: str
    done: Future[None]
    sent_at: float


class Link:
    """`publish` and `wake` are for any thread. The other methods belong to the network thread."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        will: Will | None,
        on_message: Callable[[Received], None],
        *,
        mqtt5: bool,
        persistent: bool = False,
        limits: Limits = Limits(),  # noqa: B008
    ) -> None:
        self.broker = broker
        self.client_id = client_id
        self.mqtt5 = mqtt5
        self.limits = limits
        self.opened_at = math.inf
        """When the CONNECT was sent."""
        self.accepted = False
        self.resumed = False
        """The broker has kept the persistent session ever since the last link that was up."""
        self.closed = False
        self.taken: set[str] = set()
        """Once closed: the topics on which the broker took a message without hanging up."""
        self.unanswered: set[str] = set()
        """Once closed: the topics of the last messages, any of which the broker may have hung up on."""
        self._persistent = persistent
        self._on_message = on_message
        self._failure: BrokerError | None = None
        self._lock = threading.Lock()
        self._waiting: deque[tuple[str, bytes, int, bool, Future[None]]] = deque()
        self._in_flight: dict[int, _InFlight] = {}
        self._sent_at_qos_0: dict[str, tuple[float, float]] = {}
        """When each topic's first and last message at QoS 0 went."""
        self._to_acknowledge: deque[int] = deque()
        self._timers: list[tuple[float, Callable[[], None]]] = []
        self._heard_at = -math.inf
        self._asked_at = math.inf
        """When the first ping went of those since the broker was last heard."""
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)

        client = self._client = Client(broker, client_id, mqtt5=mqtt5, persistent=persistent)
        self.subscriptions = Subscriptions(client, self._call_later, mqtt5=mqtt5)
        if will:
            client.will_set(will.topic, will.payload, qos=min(1, limits.qos), retain=limits.retain)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_log = self._on_log
        client.on_socket_close = self._on_socket_close
        client.on_message = self._on_paho_message

    @property
    def refused_filters(self) -> list[str]:
        """Subscriptions that are denied now. Mosquitto's file ACL grants all, and then sends nothing."""
        return self.subscriptions.refused

    def publish(
        self, topic: str, payload: bytes | str, *, qos: int = 1, retain: bool = False
    ) -> Future[None]:
        """Never blocks. The future ends in None, `RefusedError` or `NotConnectedError`."""
        done: Future[None] = Future()
        data = payload.encode() if isinstance(payload, str) else payload
        with self._lock:
            taken = not self.closed and len(self._waiting) + len(self._in_flight) < MAX_WAITING
            if taken:
                self._waiting.append((topic, data, qos, retain, done))
        if taken:
            self.wake()
        else:
            done.set_exception(NotConnectedError())
        return done

    def wake(self) -> None:
        """Make `poll` return."""
        with self._lock, contextlib.suppress(OSError):
            self._wake_writer.send(b"\0")

    def open(self, timeout_s: float, *, bare: bool = False) -> None:
        """Send the CONNECT, or raise `BrokerError`. Then `poll` until it is `accepted`."""
        options: dict[str, Any] = {"clean_start": not self._persistent} if self.mqtt5 else {}
        if self.mqtt5 and not bare:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_PACKET_BYTES
            if self._persistent:
                properties.SessionExpiryInterval = NEVER_EXPIRES
                properties.ReceiveMaximum = MAX_UNACKNOWLEDGED
            options["properties"] = properties
        self._client.connect_timeout = timeout_s
        try:
            self._client.connect(self.broker.host, self.broker.port, KEEPALIVE_S, **options)
        except OSError as error:
            raise errors.from_os_error(error, self.broker) from error
        self.opened_at = time.monotonic()
        # An alarm must not wait for TCP to acknowledge a `state`. paho's WebSocket shows only its descriptor.
        if sock := self._client.socket():
            with socket.fromfd(sock.fileno(), socket.AF_INET, socket.SOCK_STREAM) as tcp:
                tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def after(self, delay_s: float, callback: Callable[[], None]) -> None:
        """Call back once all has arrived that the broker sends in the next `delay_s`, however late."""
        self._call_later(delay_s, partial(self._ping, callback))

    def poll(self, timeout_s: float = math.inf) -> None:
        """Send and receive what can be, waiting `timeout_s` at most. Raise `BrokerError` at the end."""
        self.hand_over()
        sock: Any = self._client.socket()
        if sock is not None:
            due_at = min([self._asked_at + FROZEN_S, *(at for at, _ in self._timers)])
            if self._wait(sock, min(timeout_s, due_at - time.monotonic(), PING_S)):
                self._client.read()
                if self._client.socket() is not None:
                    self._heard_at, self._asked_at = time.monotonic(), math.inf
            if self._client.want_write():
                self._client.loop_write()
            self._keep_time()
        if self._failure or self._client.socket() is None:
            raise self._failure or BrokerError(Cause.LOST, self.broker)

    def finish(self, will: Will | None, deadline: float) -> None:
        """Let what is under way arrive, then disconnect. A slow broker is left to send the will."""
        if will:
            self.publish(will.topic, will.payload, retain=True)
        while self._waiting or self._in_flight or self._to_acknowledge:
            if (left_s := deadline - time.monotonic()) <= 0:
                return
            self.poll(left_s)
        self._client.disconnect()

    def withdraw(self) -> None:
        """Take back a login, so that it fires no will even if the broker is yet to get to it."""
        self._client.send_disconnect()

    def close(self) -> None:
        if self.closed:
            return
        settled_at = self._heard_at - HANG_UP_S
        self.taken |= {topic for topic, (first, _) in self._sent_at_qos_0.items() if first < settled_at}
        self.unanswered = {topic for topic, (_, last) in self._sent_at_qos_0.items() if last >= settled_at}
        self.unanswered |= {sent.topic for sent in self._in_flight.values()}
        with self._lock:
            self.closed = True
            self._wake_writer.close()
        self._wake_reader.close()
        if (sock := self._client.socket()) is not None:
            sock.close()
        for done in [sent.done for sent in self._in_flight.values()] + [m[-1] for m in self._waiting]:
            done.set_exception(NotConnectedError())

    def _wait(self, sock: Any, timeout_s: float) -> bool:
        """Whether there is something to read."""
        # TLS may hold decrypted bytes of which the socket knows nothing.
        if hasattr(sock, "pending") and sock.pending():
            return True
        poller = select.poll()
        poller.register(self._wake_reader, select.POLLIN)
        poller.register(sock, select.POLLIN | (select.POLLOUT if self._client.want_write() else 0))
        ready = dict(poller.poll(max(0.0, timeout_s) * 1000))
        if self._wake_reader.fileno() in ready:
            self._wake_reader.recv(4096)
        return bool(ready.get(sock.fileno(), 0) & ~select.POLLOUT)

    def _call_later(self, delay_s: float, callback: Callable[[], None]) -> None:
        self._timers.append((time.monotonic() + delay_s, callback))

    def _keep_time(self) -> None:
        now = time.monotonic()
        if now >= self._asked_at + FROZEN_S:
            raise BrokerError(Cause.FROZEN, self.broker)
        for timer in [timer for timer in self._timers if timer[0] <= now]:
            self._timers.remove(timer)
            timer[1]()

    def _ping(self, on_pong: Callable[[], None]) -> None:
        self._asked_at = min(self._asked_at, time.monotonic())
        self._client.ping(on_pong)

    def _plan_ping(self) -> None:
        self._call_later(min(PING_S, self.limits.keepalive_s / 3) or PING_S, self._keep_alive)

    def _keep_alive(self) -> None:
        self._plan_ping()
        self._ping(partial(self._give_up_messages, sent_before=time.monotonic() - UNANSWERED_S))

    def _give_up_messages(self, sent_before: float) -> None:
        for mid in [mid for mid, sent in self._in_flight.items() if sent.sent_at < sent_before]:
            self._client.forget(mid)
            self._settle(mid, "it never answers them")

    def hand_over(self) -> None:
        while self._to_acknowledge:
            self._client.ack(self._to_acknowledge.popleft(), 1)
        while self._waiting and not self._client.want_write():
            if self._waiting[0][2] and len(self._in_flight) >= self.limits.in_flight:
                return
            self._send(*self._waiting.popleft())

    def _send(self, topic: str, payload: bytes, qos: int, retain: bool, done: Future[None]) -> None:
        limits, now = self.limits, time.monotonic()
        if size := limits.too_large(topic, payload):
            done.set_exception(RefusedError(topic, size, "Raise the broker's limit on a packet's size."))
            return
        try:
            mid = self._client.publish(topic, payload, min(qos, limits.qos), retain and limits.retain).mid
        except ValueError as error:
            done.set_exception(RefusedError(topic, str(error)))
            return
        if qos == 0:
            self._sent_at_qos_0[topic] = self._sent_at_qos_0.get(topic, (now,))[0], now
            done.set_result(None)
            return
        self._in_flight[mid] = _InFlight(topic, done, now)
        if limits.qos == 0:  # The answer to a ping behind it shows that the broker has read it.
            self._ping(partial(self._settle, mid))

    def _settle(self, mid: int, refusal: str | None = None) -> None:
        if sent := self._in_flight.pop(mid, None):
            self.taken.add(sent.topic)
            if refusal:
                sent.done.set_exception(RefusedError(sent.topic, refusal))
            else:
                sent.done.set_result(None)

    def _acknowledge(self, mid: int) -> None:
        self._to_acknowledge.append(mid)
        self.wake()

    def _on_paho_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        fields = message.topic, bytes(message.payload), bool(message.retain)
        if message.retain:
            self.subscriptions.note_progress()
        if self._persistent and message.qos:
            self._on_message(Received(*fields, partial(self._acknowledge, message.mid)))
        else:
            self._on_message(Received(*fields))

    def _on_connect(self, _client: object, _data: object, flags: Any, reason: ReasonCode, said: Any) -> None:
        if reason.is_failure:
            self._failure = errors.from_refusal(reason, self.broker)
            return
        self.accepted, self.resumed, self.limits = True, flags.session_present, self.limits.narrowed(said)
        self._client.on_log = None
        self._plan_ping()

    def _on_disconnect(
        self, _client: object, _data: object, _flags: object, reason: ReasonCode, _: Any
    ) -> None:
        taken_over = reason.value == errors.SESSION_TAKEN_OVER
        cause = Cause.HUNG_UP if not self.accepted else Cause.TAKEN_OVER if taken_over else Cause.LOST
        self._failure = self._failure or BrokerError(cause, self.broker)

    def _on_publish(self, _client: object, _data: object, mid: int, reason: ReasonCode, _: Any) -> None:
        if self.limits.qos:  # paho also calls this when a message at QoS 0 is written.
            self._settle(mid, str(reason) if reason.is_failure else None)

    def _on_socket_close(self, _client: object, _data: object, sock: Any) -> None:
        # If the broker was quick to hang up, writing failed first, and its reason is still unread.
        if self.broker.tls and not self.accepted and not self.closed:
            try:
                sock.recv(1)
            except OSError as error:
                self._failure = self._failure or errors.from_tls_alert(str(error), self.broker)

    def _on_log(self, _client: object, _data: object, level: int, text: str) -> None:
        # TLS 1.3 rejects a client's certificate after the handshake, and paho tells only its log.
        if level == paho.MQTT_LOG_ERR:
            self._failure = self._failure or errors.from_tls_alert(text, self.broker)
