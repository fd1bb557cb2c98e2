"""Taking a device out of Home Assistant."""

from __future__ import annotations

from threading import Event

from agent.bedside.homeassistant.discovery import discovery_topic
from agent.common.errors import CommandError
from agent.common.mqtt import Connection, NotConnectedError, Received, RefusedError, broker_from
from agent.common.settings import Settings

ANSWER_TIMEOUT_S = 10


def remove_device(settings: Settings) -> None:
    """Clear its retained discovery message, or raise `CommandError`."""
    topic = discovery_topic(settings.homeassistant_prefix, settings.device_id)
    announced, cleared = Event(), Event()

    def note(message: Received) -> None:
        (announced if message.payload else cleared).set()

    with Connection(broker_from(settings), subscriptions=[topic], on_message=note) as connection:
        try:
            connection.publish(topic, b"", retain=True).result(ANSWER_TIMEOUT_S)
        except (RefusedError, NotConnectedError, TimeoutError):
            pass
        else:
            # MQTT 3.1.1 acknowledges what an ACL denies, so only the echo proves it.
            cleared.wait(ANSWER_TIMEOUT_S)
    if not cleared.is_set():
        raise CommandError(f"the broker did not clear {topic}; check that this user may read and write it")
    # The retained message comes before the echo, so by now its absence is certain.
    if not announced.is_set():
        raise CommandError(f"no device was announced on {topic}; check --device-id and homeassistant_prefix")
