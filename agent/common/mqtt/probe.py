"""Asking a broker whether a topic may be written, without writing it.

At QoS 2 the broker first says whether it takes a message (PUBREC), and Mosquitto passes it on only once the
sender releases it. The probe never does, and its messages die with its clean session. MQTT also allows a
broker not to wait, which `is_held_back` finds out on a topic where a stray message does no harm.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

from paho.mqtt.enums import MQTTErrorCode

from agent.common.mqtt.address import Broker
from agent.common.mqtt.errors import BrokerError, Cause
from agent.common.mqtt.link import Link, Received
from agent.common.mqtt.login import LONGEST_WAIT_S
from agent.common.mqtt.subscriptions import Subscription

PROBE = b"breathwatch doctor tests the ACL; this is no message"
FIRST_REFUSAL_CODE = 0x80

ECHO_S = 0.3
"""A broker that passes a message on early does so along with its answer."""


class AclProbe(Link):
    """A link of MQTT 5 that never finishes sending."""

    def __init__(self, broker: Broker, client_id: str) -> None:
        super().__init__(broker, client_id, None, self._hear, mqtt5=True)
        self._echoed = False
        self._codes: dict[int, int] = {}
        # paho would release the message, and drops the broker's answer unread.
        self._paho = cast("Any", self._client)
        self._paho._handle_pubrec = self._note_answer

    @classmethod
    @contextmanager
    def opened(cls, like: Link, harmless: str) -> Iterator[AclProbe]:
        """With the login of a closed link. It listens on `harmless`, so ask about that topic first."""
        probe = cls(like.broker, like.client_id)
        try:
            probe.open(LONGEST_WAIT_S, bare=True)
            probe._poll_until(lambda: probe.accepted)
            probe.subscriptions.ask(Subscription(harmless))
            probe._poll_until(lambda: probe.subscriptions.settled)
            yield probe
        finally:
            probe.withdraw()
            probe.close()

    def refuses(self, topic: str) -> bool:
        """A broker that refuses by hanging up leaves the probe `closed`."""
        mid = self._client.publish(topic, PROBE, qos=2).mid
        try:
            self._poll_until(lambda: mid in self._codes)
        except BrokerError as error:
            if error.cause is not Cause.LOST:
                raise
            self.close()
            return True
        return self._codes[mid] >= FIRST_REFUSAL_CODE

    def is_held_back(self) -> bool:
        deadline = time.monotonic() + ECHO_S
        while (left_s := deadline - time.monotonic()) > 0:
            self.poll(left_s)
        return not (self._echoed or self.refused_filters)

    def _poll_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + LONGEST_WAIT_S
        while not condition():
            if time.monotonic() > deadline:
                raise BrokerError(Cause.NO_ANSWER, self.broker)
            self.poll()

    def _hear(self, message: Received) -> None:
        self._echoed |= message.payload == PROBE

    def _note_answer(self) -> MQTTErrorCode:
        packet = bytes(self._paho._in_packet["packet"])
        self._codes[int.from_bytes(packet[:2])] = packet[2] if len(packet) > 2 else 0
        return MQTTErrorCode.MQTT_ERR_SUCCESS
