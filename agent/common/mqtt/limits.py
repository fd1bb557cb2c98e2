"""What a broker can't do, as it announces at login under MQTT 5 or shows by refusing a will."""

from __future__ import annotations

from dataclasses import dataclass

from paho.mqtt.properties import Properties

KEEPALIVE_S = 12
"""A broker waits one and a half of these, so it notices a dead client after 18 s; Mosquitto 17 to 24 s."""
MAX_IN_FLIGHT = 20
"""What Mosquitto allows, which under MQTT 3.1.1 it has no way to say."""
_PUBLISH_OVERHEAD_BYTES = 10
"""At most: the type, four bytes of length, the topic's length, the packet's id and the properties' length."""

NO_RETAIN = (
    "The broker keeps no retained messages. Alarms get through, but a receiver that connects later waits "
    "up to 10 s for the active ones, and settings sent while a bed is away never reach it. "
    "Switch retained messages on at the broker."
)
NO_QOS = (
    "The broker allows only QoS 0. Alarms get through, but it keeps none for a receiver that is away, "
    "and does not say when it refuses one. Allow QoS 1 at the broker."
)
NO_ROOM = (
    "The broker allows too few subscriptions at QoS 1. Alarms get through, but for some beds it keeps none "
    "while this receiver is away. Let this login subscribe to every bed, or lower max_ack_pending on NATS."
)


@dataclass(frozen=True)
class Limits:
    retain: bool = True
    qos: int = 2
    in_flight: int = MAX_IN_FLIGHT
    packet_bytes: int = 2**28
    wildcards: bool = True
    keepalive_s: int = KEEPALIVE_S
    queues_all: bool = True
    """It had room for every subscription at QoS 1."""

    def narrowed(self, announced: Properties) -> Limits:
        return Limits(
            retain=self.retain and bool(getattr(announced, "RetainAvailable", True)),
            qos=min(self.qos, getattr(announced, "MaximumQoS", 2)),
            in_flight=min(self.in_flight, getattr(announced, "ReceiveMaximum", MAX_IN_FLIGHT)),
            packet_bytes=getattr(announced, "MaximumPacketSize", self.packet_bytes),
            wildcards=bool(getattr(announced, "WildcardSubscriptionAvailable", True)),
            keepalive_s=getattr(announced, "ServerKeepAlive", self.keepalive_s),
        )

    def too_large(self, topic: str, payload: bytes) -> str | None:
        """Why this message can't be sent, if it can't."""
        size = _PUBLISH_OVERHEAD_BYTES + len(topic.encode()) + len(payload)
        return f"{size} bytes, and its limit is {self.packet_bytes}" if size > self.packet_bytes else None

    @property
    def warnings(self) -> list[str]:
        """A line for each thing that the broker lacks, which says what is lost."""
        lines = [] if self.retain else [NO_RETAIN]
        if self.qos == 0:
            lines.append(NO_QOS)
        if not self.queues_all:
            lines.append(NO_ROOM)
        if not 8 <= self.keepalive_s <= 16:
            is_short = 0 < self.keepalive_s < KEEPALIVE_S
            lost = (
                "a short stall may show a bed as offline" if is_short else "it is slow to call a bed offline"
            )
            lines.append(
                f"The broker sets the keep-alive to {self.keepalive_s} s, so {lost}. "
                f"Allow {KEEPALIVE_S} s at the broker."
            )
        return lines
