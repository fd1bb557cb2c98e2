"""Checks of the broker and its ACL, which no subscriber and no retained message notices."""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any, cast

from paho.mqtt.enums import MQTTErrorCode

from agent import topics
from agent.doctor.findings import Finding, Grade
from agent.mqtt import Broker, BrokerError, Connection, Link, Received
from agent.mqtt.link import CONNECT_TIMEOUT_S
from agent.settings import Settings

PROBE = b"breathwatch doctor tests the ACL; this is no message"
FIRST_REFUSAL_CODE = 0x80

ECHO_S = 0.3
"""A broker that passes a message on early does so along with its answer."""

_BY_HAND = "start the daemon, and see that breathwatch watch shows it"


def check_broker(broker: Broker, settings: Settings) -> Iterator[Finding]:
    device = settings.device_id
    reads = [topics.COMMAND.of(device), *(topics.settings_filters(device) if settings.remote_config else ())]
    writes = [topic.of(device) for topic in topics.OUTGOING if topic is not topics.HOMEASSISTANT]
    if settings.homeassistant:
        prefix = settings.homeassistant_prefix
        reads.append(f"{prefix}/status")
        writes += [topics.HOMEASSISTANT.of(device), f"{prefix}/device/{device}/config"]
    try:
        links: list[Link] = []
        with Connection(broker, subscriptions=reads, on_connect=links.append):
            link = links[0]
        login = f" as {broker.username}" if broker.username else ""
        yield Finding(Grade.OK, "broker", f"{broker}{login}, MQTT {'5' if link.mqtt5 else '3.1.1'}")
        if link.refused_filters:
            yield _refusal("read", link.refused_filters)
        if link.mqtt5:
            yield _check_writing(broker, writes, harmless=topics.STATE.of(device))
        else:
            yield Finding(Grade.NOTE, "ACL", f"Not checked, since MQTT 3.1.1 hides refusals: {_BY_HAND}")
    except BrokerError as error:
        yield Finding(Grade.FAIL, "broker", str(error))


def _check_writing(broker: Broker, writes: Sequence[str], harmless: str) -> Finding:
    probe = _Probe(broker)
    try:
        probe.connect(_never, CONNECT_TIMEOUT_S, bare=True)
        probe.subscribe([harmless], (), _never)
        refused = probe.refused([harmless])
        if not refused and not probe.is_held_back():
            return Finding(
                Grade.NOTE, "ACL", f"Not checked, since this broker may pass a test on: {_BY_HAND}"
            )
        refused += probe.refused([topic for topic in writes if topic != harmless])
    finally:
        probe.leave()
    if refused:
        return _refusal("write", refused)
    return Finding(Grade.OK, "ACL", f"this device may write all {len(writes)} of its topics")


def _refusal(verb: str, refused: Sequence[str]) -> Finding:
    named = ", ".join(refused[:3]) + (f" and {len(refused) - 3} more" if len(refused) > 3 else "")
    remedy = "allow that in the broker's ACL, or check device_id and username"
    return Finding(Grade.FAIL, "ACL", f"This device may not {verb} {named}: {remedy}")


def _never() -> bool:
    return False


class _Probe(Link):
    """Asks whether a topic may be written, without writing it.

    At QoS 2 the broker first says whether it takes a message (PUBREC), and Mosquitto passes it on only once
    the sender releases it. The probe never does, and its messages die with its clean session. MQTT also
    allows a broker not to wait, which `is_held_back` finds out on a topic where a stray message does no harm.
    """

    def __init__(self, broker: Broker) -> None:
        super().__init__(broker, f"breathwatch-doctor-{secrets.token_hex(2)}", None, self._hear, mqtt5=True)
        self._echoed = False
        self._codes: dict[int, int] = {}
        # paho would release the message, and drops the broker's answer unread.
        self._paho = cast("Any", self._client)
        self._paho._handle_pubrec = self._note_answer

    def refused(self, names: Sequence[str]) -> list[str]:
        sent = {self._client.publish(topic, PROBE, qos=2).mid: topic for topic in names}
        self._poll_until(lambda: sent.keys() <= self._codes.keys(), _never, CONNECT_TIMEOUT_S)
        return [topic for mid, topic in sent.items() if self._codes[mid] >= FIRST_REFUSAL_CODE]

    def is_held_back(self) -> bool:
        deadline = time.monotonic() + ECHO_S
        while (left_s := deadline - time.monotonic()) > 0:
            self.poll(left_s)
        return not (self._echoed or self.refused_filters)

    def leave(self) -> None:
        self._client.disconnect()
        self.close()

    def _hear(self, message: Received) -> None:
        self._echoed |= message.payload == PROBE

    def _note_answer(self) -> MQTTErrorCode:
        packet = bytes(self._paho._in_packet["packet"])
        self._codes[int.from_bytes(packet[:2])] = packet[2] if len(packet) > 2 else 0
        return MQTTErrorCode.MQTT_ERR_SUCCESS
