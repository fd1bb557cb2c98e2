"""paho's client, with its gaps filled. Every use of its private parts that a link needs is here."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from agent.common.mqtt.address import Broker

READ_BYTES = 16 * 1024
"""One read takes this much. paho alone makes three for each packet."""
_DISCONNECT = b"\xe0\x00"


class _Message(NamedTuple):
    """What a link reads of paho's `MQTTMessage`."""

    topic: str
    payload: bytearray
    retain: bool
    qos: int
    mid: int


class Client(paho.Client):
    """For one connection, on one thread. The caller pings, and counts the messages in flight."""

    def __init__(self, broker: Broker, client_id: str, *, mqtt5: bool, persistent: bool) -> None:
        self._unread = memoryview(b"")
        self._on_pongs: deque[Callable[[], None]] = deque()
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id=client_id,
            protocol=paho.MQTTv5 if mqtt5 else paho.MQTTv311,
            transport="websockets" if broker.websocket else "tcp",
            reconnect_on_failure=False,
            clean_session=None if mqtt5 else not persistent,
            manual_ack=persistent,
        )
        self.max_inflight_messages = 0
        if broker.websocket:
            self.ws_set_options(path=broker.path)
        if broker.tls:
            self.tls_set_context(broker.tls)
        if broker.username:
            self.username_pw_set(broker.username, broker.password)

    def ping(self, on_pong: Callable[[], None]) -> None:
        self._on_pongs.append(on_pong)
        self._send_pingreq()

    def read(self) -> None:
        """Handle every packet that one read of the socket brings."""
        self.loop_read()
        while self._unread and self.socket() is not None:
            self.loop_read()

    def send_disconnect(self) -> None:
        """Unlike `disconnect`, this leaves the socket open for the broker's answer to the login."""
        with contextlib.suppress(OSError):
            self._sock_send(_DISCONNECT)

    def forget(self, mid: int) -> None:
        """Free the id of a message that was given up. paho would keep both for ever."""
        self._out_messages.pop(mid, None)

    def _mid_generate(self) -> int:
        # When ids wrap, paho sends no message whose id is taken, or at QoS 0 reports the other one as sent.
        while (mid := super()._mid_generate()) in self._out_messages:
            pass
        return mid

    def _handle_publish(self) -> MQTTErrorCode:
        """paho takes several times as long, and an alarm waits behind each message of another bed's flood."""
        header, packet = self._in_packet["command"], self._in_packet["packet"]
        qos, topic_end = header >> 1 & 3, 2 + int.from_bytes(packet[:2])
        no_properties = b"\0" if self._protocol == paho.MQTTv5 else b""
        id_end = topic_end + 2 * qos
        if qos > 1 or not self.on_message or not packet.startswith(no_properties, id_end):
            return super()._handle_publish()
        mid, payload = int.from_bytes(packet[topic_end:id_end]), packet[id_end + len(no_properties) :]
        message: Any = _Message(packet[2:topic_end].decode(), payload, bool(header & 1), qos, mid)
        self.on_message(self, None, message)
        return self._send_puback(mid) if qos and not self._manual_ack else MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_pingresp(self) -> MQTTErrorCode:
        if self._on_pongs:
            self._on_pongs.popleft()()
        return super()._handle_pingresp()

    def _sock_recv(self, bufsize: int) -> bytes:
        unread = self._unread or memoryview(super()._sock_recv(max(bufsize, READ_BYTES)))
        self._unread = unread[bufsize:]
        return bytes(unread[:bufsize])

    def _sock_send(self, buf: bytes | bytearray) -> int:
        # The WebSocket answers 0 to a frame that went only in part, at which paho would drop the packet.
        if not (sent := super()._sock_send(buf)):
            raise BlockingIOError
        return sent

    def _create_socket(self) -> Any:
        sock: Any = super()._create_socket()
        if self.transport == "websockets":
            sock.__class__ = _WebSocket
        return sock


class _WebSocket(paho._WebsocketWrapper):
    def _create_frame(self, opcode: int, data: bytearray, do_masking: int = 1) -> bytearray:
        """RFC 6455 has a server hang up on any frame without a mask, and paho's pong has none."""
        frame = super()._create_frame(opcode, data, 1)
        if opcode != self.OPCODE_BINARY and self._sendbuffer:  # Not into the middle of another frame.
            self._sendbuffer += frame
            return bytearray()
        return frame
