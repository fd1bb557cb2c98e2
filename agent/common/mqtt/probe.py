"""Asking a broker whether a topic may be written, without writing it.

At QoS 2 the broker first says whether it takes a message (PUBREC), and Mosquitto passes it on only once the
sender releases it. The probe never does, and its messages die with its clean session. MQTT also allows a
broker not to wait, which `is_held_back` finds out on a topic where a stray message does no harm.
"""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from paho.mqtt.enums import MQTTErrorCode

from agent.common.mqtt.address import Broker
from agent.common.mqtt.link import CONNECT_TIMEOUT_S, Link, Received

PROBE = b"breathwatch doctor tests the ACL; this is no message"
FIRST_REFUSAL_CODE = 0x80

ECHO_S = 0.3
"""A broker that passes a message on early does so along with its answer."""


class AclProbe(Link):
    """A link of MQTT 5 that never finishes sending."""

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker, f"breathwatch-doctor-{secrets.token_hex(2)}", None, self._hear, mqtt5=True)
        self._echoed = False
        self._codes: dict[int, int] = {}
        # paho would release the message, and drops the broker's answer unread.
        self._paho = cast("Any", self._client)
        self._paho._handle_pubrec = self._note_answer

    @classmethod
    @contextmanager
    def opened(cls, broker: Broker, harmless: str) -> Iterator[AclProbe]:
        """It listens on the topic `harmless`, so that should be the first that is asked about."""
        probe = cls(broker)
        try:
            probe.connect(_never, CONNECT_TIMEOUT_S, bare=True)
            probe.subscribe([harmless], (), _never)
            yield probe
        finally:
            probe._client.disconnect()
            probe.close()

    def refused(self, names: Sequence[str]) -> list[str]:
        sent = {self._client.publish(topic, PROBE, qos=2).mid: topic for topic in names}
        self._poll_until(lambda: sent.keys() <= self._codes.keys(), _never, CONNECT_TIMEOUT_S)
        return [topic for mid, topic in sent.items() if self._codes[mid] >= FIRST_REFUSAL_CODE]

    def is_held_back(self) -> bool:
        deadline = time.monotonic() + ECHO_S
        while (left_s := deadline - time.monotonic()) > 0:
            self.poll(left_s)
        return not (self._echoed or self.refused_filters)

    def _hear(self, message: Received) -> None:
        self._echoed |= message.payload == PROBE

    def _note_answer(self) -> MQTTErrorCode:
        packet = bytes(self._paho._in_packet["packet"])
        self._codes[int.from_bytes(packet[:2])] = packet[2] if len(packet) > 2 else 0
        return MQTTErrorCode.MQTT_ERR_SUCCESS


def _never() -> bool:
    return False
