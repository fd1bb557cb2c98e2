"""Checks of the broker and its ACL, which no subscriber and no retained message notices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from agent.bedside.homeassistant import discovery_topic, status_topic
from agent.common import topics
from agent.common.mqtt import Broker, BrokerError, Connection, Link
from agent.common.mqtt.probe import AclProbe
from agent.common.settings import Settings
from agent.tools.doctor.findings import Finding, Grade

_BY_HAND = "start the daemon, and see that breathwatch watch shows it"


def check_broker(broker: Broker, settings: Settings) -> Iterator[Finding]:
    device = settings.device_id
    reads = [topics.COMMAND.of(device), *(topics.settings_filters(device) if settings.remote_config else ())]
    writes = [topic.of(device) for topic in topics.OUTGOING if topic is not topics.HOMEASSISTANT]
    if settings.homeassistant:
        prefix = settings.homeassistant_prefix
        reads.append(status_topic(prefix))
        writes += [topics.HOMEASSISTANT.of(device), discovery_topic(prefix, device)]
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
    with AclProbe.opened(broker, harmless) as probe:
        refused = probe.refused([harmless])
        if not refused and not probe.is_held_back():
            return Finding(
                Grade.NOTE, "ACL", f"Not checked, since this broker may pass a test on: {_BY_HAND}"
            )
        refused += probe.refused([topic for topic in writes if topic != harmless])
    if refused:
        return _refusal("write", refused)
    return Finding(Grade.OK, "ACL", f"this device may write all {len(writes)} of its topics")


def _refusal(verb: str, refused: Sequence[str]) -> Finding:
    named = ", ".join(refused[:3]) + (f" and {len(refused) - 3} more" if len(refused) > 3 else "")
    remedy = "allow that in the broker's ACL, or check device_id and username"
    return Finding(Grade.FAIL, "ACL", f"This device may not {verb} {named}: {remedy}")
