"""Checks of the broker and its ACL, which no subscriber and no retained message notices."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence

from agent.bedside.homeassistant import discovery_topic, status_topic
from agent.bedside.homeassistant.discovery import discovery
from agent.common import topics
from agent.common.mqtt import Broker, BrokerError, Cause, Connection, Link
from agent.common.mqtt.probe import AclProbe
from agent.common.settings import Settings
from agent.tools.doctor.findings import Finding, Grade

_BY_HAND = "start the daemon, and see that breathwatch watch shows it"
_DISPENSABLE = (topics.FINDING, topics.SIGNAL, topics.TRACE, topics.HOMEASSISTANT)
"""A bed is watched as well without these."""


def check_broker(broker: Broker, settings: Settings) -> Iterator[Finding]:
    device, prefix = settings.device_id, settings.homeassistant_prefix
    reads = [topics.COMMAND.of(device), *(topics.settings_filters(device) if settings.remote_config else ())]
    writes = [topic.of(device) for topic in topics.OUTGOING if topic is not topics.HOMEASSISTANT]
    needed = {topic.of(device) for topic in (topics.COMMAND, *topics.OUTGOING) if topic not in _DISPENSABLE}
    if settings.homeassistant:
        reads.append(status_topic(prefix))
        writes += [topics.HOMEASSISTANT.of(device), discovery_topic(prefix, device)]

    outcomes = [_log_in(node, reads) for node in broker.nodes]
    link = next((outcome for outcome in outcomes if isinstance(outcome, Link)), None)
    for node, outcome in zip(broker.nodes, outcomes, strict=True):
        yield _judge_login(node, outcome, has_other_node=link is not None)
    if link is None:
        return
    for line in link.limits.warnings:
        yield Finding(Grade.NOTE, "broker", line)
    if settings.homeassistant:
        yield from _check_size(link, settings)
    yield from _refusals("read", link.refused_filters, needed)
    try:
        yield from _check_writing(link, writes, needed, harmless=topics.STATE.of(device))
    except BrokerError as error:
        yield Finding(Grade.FAIL, "broker", str(error))


def _log_in(node: Broker, reads: Sequence[str]) -> Link | BrokerError:
    links: list[Link] = []
    try:
        with Connection(node, subscriptions=reads, unqueued=reads, on_connect=links.append):
            return links[0]
    except BrokerError as error:
        return error


def _judge_login(node: Broker, outcome: Link | BrokerError, *, has_other_node: bool) -> Finding:
    if isinstance(outcome, Link):
        login = f" as {node.username}" if node.username else ""
        return Finding(Grade.OK, "broker", f"{node}{login}, MQTT {'5' if outcome.mqtt5 else '3.1.1'}")
    if outcome.cause is Cause.CLIENT_ID and node.client_id:
        text = f"Not checked, since {node} may admit only client_id itself, which is the daemon's: {_BY_HAND}"
        return Finding(Grade.NOTE, "broker", text)
    if has_other_node:
        return Finding(Grade.NOTE, "broker", f"{outcome} Until then the bed uses another node.")
    return Finding(Grade.FAIL, "broker", str(outcome))


def _check_size(link: Link, settings: Settings) -> Iterator[Finding]:
    topic = discovery_topic(settings.homeassistant_prefix, settings.device_id)
    entities = discovery(settings.device_id, settings.device_name, remote_config=settings.remote_config)
    payload = json.dumps(entities, separators=(",", ":"))
    if size := link.limits.too_large(topic, payload.encode()):
        text = (
            f"Home Assistant will not see this device, whose discovery has {size}: raise the broker's limit"
        )
        yield Finding(Grade.NOTE, "broker", text)


def _check_writing(link: Link, writes: Sequence[str], needed: set[str], harmless: str) -> Iterator[Finding]:
    if not link.mqtt5 or link.limits.qos < 2:
        reason = "the test needs QoS 2" if link.mqtt5 else "MQTT 3.1.1 hides refusals"
        yield Finding(Grade.NOTE, "ACL", f"Not checked, since {reason}: {_BY_HAND}")
        return
    left, refused = [harmless, *(topic for topic in writes if topic != harmless)], []
    while left:
        with AclProbe.opened(link, harmless) as probe:
            # Each topic that is taken stays in flight for good.
            for topic in left[: link.limits.in_flight]:
                left.remove(topic)
                if probe.refuses(topic):
                    refused.append(topic)
                elif topic == harmless and not probe.is_held_back():
                    yield Finding(
                        Grade.NOTE, "ACL", f"Not checked, since this broker may pass a test on: {_BY_HAND}"
                    )
                    return
                if probe.closed:
                    break
    yield from _refusals("write", refused, needed)
    if not refused:
        yield Finding(Grade.OK, "ACL", f"this device may write all {len(writes)} of its topics")


def _refusals(verb: str, refused: Sequence[str], needed: set[str]) -> Iterator[Finding]:
    grave = [topic for topic in refused if topic in needed]
    if not (shown := grave or refused):
        return
    named = ", ".join(shown[:3]) + (
        f" and {len(refused) - len(shown[:3])} more" if refused[len(shown[:3]) :] else ""
    )
    text = f"This device may not {verb} {named}: allow that in the broker's ACL"
    if grave:
        yield Finding(Grade.FAIL, "ACL", f"{text}, or check device_id and username")
    else:
        yield Finding(Grade.NOTE, "ACL", f"{text}. Alarms get through without it")
