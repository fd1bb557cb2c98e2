"""One connection to the broker, from its CONNECT to its end.

Each link has a paho client of its own, driven by one thread. What paho has queued therefore dies with the
link, and cannot overtake newer messages after a reconnect; and no lock is ever held around a call to paho.
"""

from __future__ import annotations

import contextlib
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from agent.common.mqtt import errors
from agent.common.mqtt.address import Broker
from agent.common.mqtt.errors import BrokerError, Cause, NotConnectedError, RefusedError

KEEPALIVE_S = 5
"""A frozen link is given up after two of these, which leaves 5 s to be back within 15 s."""
CONNECT_TIMEOUT_S = 5.0
POLL_S = 1.0
"""Only the keep-alive needs the thread to wake by itself; messages wake it at once."""
MAX_PACKET_BYTES = 16 * 2**20
"""An MQTT 5 broker withholds anything larger, which paho would read whole into a small device's memory."""
NEVER_EXPIRES = 0xFFFF_FFFF
MAX_WAITING = 10_000
"""Messages that a link takes on before the broker has acknowledged or the socket has taken them."""


@dataclass(frozen=True)
class Will:
    """Published, retained and at QoS 1, when the connection ends."""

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


class Link:
    """`publish` is for any thread. The other methods belong to the network thread."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        will: Will | None,
        on_message: Callable[[Received], None],
        *,
        mqtt5: bool,
        persistent: bool = False,
    ) -> None:
        self.mqtt5 = mqtt5
        self.resumed = False
        """The broker still had the persistent session."""
        self._persistent = persistent
        self._on_message = on_message
        self._to_acknowledge: deque[int] = deque()
        self.sent_connect = False
        self.refused_filters: list[str] = []
        """Subscriptions that the broker denied. Mosquitto's file ACL grants all, and then sends nothing."""
        self.broker = broker
        self._accepted = False
        self._failure: BrokerError | None = None
        self._lock = threading.Lock()
        self._closed = False
        self._waiting: deque[tuple[str, bytes, int, bool, Future[None]]] = deque()
        self._in_flight: dict[int, tuple[str, Future[None]]] = {}
        self._subscribing: dict[int | None, str] = {}
        self._selector = selectors.PollSelector()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._selector.register(self._wake_reader, selectors.EVENT_READ)

        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id=client_id,
            protocol=paho.MQTTv5 if mqtt5 else paho.MQTTv311,
            transport="websockets" if broker.websocket else "tcp",
            reconnect_on_failure=False,
            clean_session=None if mqtt5 else not persistent,
            manual_ack=persistent,
        )
        client.connect_timeout = CONNECT_TIMEOUT_S
        if broker.websocket:
            client.ws_set_options(path=broker.path)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_log = self._on_log
        client.on_socket_close = self._on_socket_close
        client.on_message = self._on_paho_message

    def publish(
        self, topic: str, payload: bytes | str, *, qos: int = 1, retain: bool = False
    ) -> Future[None]:
        """Never blocks. The future ends in None, `RefusedError` or `NotConnectedError`."""
        done: Future[None] = Future()
        data = payload.encode() if isinstance(payload, str) else payload
        with self._lock:
            taken = not self._closed and len(self._waiting) + len(self._in_flight) < MAX_WAITING
            if taken:
                self._waiting.append((topic, data, qos, retain, done))
        if taken:
            self.wake()
        else:
            done.set_exception(NotConnectedError())
        return done

    def wake(self) -> None:
        """From any thread: make `poll` return."""
        with self._lock, contextlib.suppress(OSError):
            self._wake_writer.send(b"\0")

    def connect(self, cancelled: Callable[[], bool], answer_s: float, *, bare: bool = False) -> None:
        """Raise `BrokerError` unless the broker accepts within `answer_s`."""
        options: dict[str, Any] = {"clean_start": not self._persistent} if self.mqtt5 else {}
        if self.mqtt5 and not bare:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_PACKET_BYTES
            if self._persistent:
                properties.SessionExpiryInterval = NEVER_EXPIRES
            options["properties"] = properties
        try:
            self._client.connect(self.broker.host, self.broker.port, KEEPALIVE_S, **options)
        except OSError as error:
            raise errors.from_os_error(error, self.broker) from error
        self.sent_connect = True
        # An alarm must not wait for TCP to acknowledge a `state`. paho's WebSocket shows only its descriptor.
        if sock := self._client.socket():
            with socket.fromfd(sock.fileno(), socket.AF_INET, socket.SOCK_STREAM) as tcp:
                tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._poll_until(lambda: self._accepted, cancelled, answer_s)
        self._client.on_log = None

    def subscribe(
        self,
        filters: Sequence[str],
        keep_retain_flag: Sequence[str],
        cancelled: Callable[[], bool],
        unqueued: Sequence[str] = (),
    ) -> None:
        # One packet each, so that the retained messages of a filter precede the next one's SUBACK.
        for topic_filter in filters:
            qos = int(topic_filter not in unqueued)
            if self.mqtt5:
                how = SubscribeOptions(qos=qos, retainAsPublished=topic_filter in keep_retain_flag)
                _, mid = self._client.subscribe(topic_filter, options=how)
            else:
                _, mid = self._client.subscribe(topic_filter, qos=qos)
            self._subscribing[mid] = topic_filter
        self._poll_until(lambda: not self._subscribing, cancelled, CONNECT_TIMEOUT_S)

    def poll(self, timeout_s: float = POLL_S) -> None:
        """Send and receive what can be, waiting `timeout_s` at most. Raise `BrokerError` at the end."""
        self._hand_over()
        sock: Any = self._client.socket()
        if sock is not None:
            # TLS may hold decrypted bytes of which the socket knows nothing.
            buffered = hasattr(sock, "pending") and sock.pending() > 0
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if self._client.want_write() else 0)
            self._selector.register(sock, events)
            try:
                ready = {
                    key.fileobj: mask for key, mask in self._selector.select(0 if buffered else timeout_s)
                }
            finally:
                self._selector.unregister(sock)
            if self._wake_reader in ready:
                self._wake_reader.recv(4096)
            if buffered or ready.get(sock, 0) & selectors.EVENT_READ:
                self._client.loop_read()
            if self._client.want_write():
                self._client.loop_write()
            self._client.loop_misc()
        if self._failure or self._client.socket() is None:
            raise self._failure or BrokerError(Cause.LOST, self.broker)

    def finish(self, farewell: Will | None, deadline: float) -> None:
        """Let what is under way arrive, then disconnect. A slow broker is left to send the will."""
        if farewell:
            self.publish(farewell.topic, farewell.payload, retain=True)
        while self._waiting or self._in_flight or self._to_acknowledge:
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return
            self.poll(min(left_s, POLL_S))
        self._client.disconnect()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._wake_writer.close()
        self._wake_reader.close()
        if (sock := self._client.socket()) is not None:
            sock.close()
        for done in [sent[-1] for sent in self._in_flight.values()] + [m[-1] for m in self._waiting]:
            done.set_exception(NotConnectedError())

    def _poll_until(
        self, condition: Callable[[], bool], cancelled: Callable[[], bool], timeout_s: float
    ) -> None:
        deadline = time.monotonic() + timeout_s
        while not condition():
            if cancelled() or time.monotonic() > deadline:
                raise BrokerError(Cause.NO_ANSWER, self.broker)
            self.poll()

    def _acknowledge(self, mid: int) -> None:
        self._to_acknowledge.append(mid)
        self.wake()

    def _on_paho_message(self, _client: object, _data: object, message: paho.MQTTMessage) -> None:
        fields = message.topic, bytes(message.payload), bool(message.retain)
        if self._persistent and message.qos:
            self._on_message(Received(*fields, partial(self._acknowledge, message.mid)))
        else:
            self._on_message(Received(*fields))

    def _hand_over(self) -> None:
        while self._to_acknowledge:
            self._client.ack(self._to_acknowledge.popleft(), 1)
        while self._waiting and not self._client.want_write():
            topic, payload, qos, retain, done = self._waiting.popleft()
            try:
                mid = self._client.publish(topic, payload, qos, retain).mid
            except ValueError as error:
                done.set_exception(RefusedError(topic, str(error)))
                continue
            if qos == 0:
                done.set_result(None)
            else:
                self._in_flight[mid] = topic, done

    def _on_connect(self, _client: object, _data: object, flags: Any, reason: ReasonCode, _: Any) -> None:
        self.resumed = flags.session_present
        if reason.is_failure:
            self._failure = errors.from_refusal(reason, self.broker)
        else:
            self._accepted = True

    def _on_disconnect(
        self, _client: object, _data: object, _flags: object, reason: ReasonCode, _: Any
    ) -> None:
        timed_out = reason == "Keep alive timeout"
        if not self._accepted:
            cause = Cause.NO_ANSWER if timed_out else Cause.HUNG_UP
        elif reason.value == errors.SESSION_TAKEN_OVER:
            cause = Cause.TAKEN_OVER
        else:
            cause = Cause.FROZEN if timed_out else Cause.LOST
        self._failure = self._failure or BrokerError(cause, self.broker)

    def _on_subscribe(
        self, _client: object, _data: object, mid: int, reasons: list[ReasonCode], _: Any
    ) -> None:
        topic_filter = self._subscribing.pop(mid, None)
        if topic_filter and any(reason.is_failure for reason in reasons):
            self.refused_filters.append(topic_filter)

    def _on_publish(self, _client: object, _data: object, mid: int, reason: ReasonCode, _: Any) -> None:
        if mid not in self._in_flight:  # paho also calls this when a QoS 0 message is written.
            return
        topic, done = self._in_flight.pop(mid)
        if reason.is_failure:
            done.set_exception(RefusedError(topic, str(reason)))
        else:
            done.set_result(None)

    def _on_socket_close(self, _client: object, _data: object, sock: Any) -> None:
        # If the broker was quick to hang up, writing failed first, and its reason is still unread.
        if self.broker.tls and not self._accepted and not self._closed:
            try:
                sock.recv(1)
            except OSError as error:
                self._failure = self._failure or errors.from_tls_alert(str(error), self.broker)

    def _on_log(self, _client: object, _data: object, level: int, text: str) -> None:
        # TLS 1.3 rejects a client's certificate after the handshake, and paho tells only its log.
        if level == paho.MQTT_LOG_ERR:
            self._failure = self._failure or errors.from_tls_alert(text, self.broker)
