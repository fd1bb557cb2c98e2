"""Every topic's name, direction, QoS and retain flag."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

ROOT = "breathwatch"
EVERY_DEVICE = "all"
"""Stands where a device id would, so it can't be one."""

ONLINE = "online"
OFFLINE = "offline"


@dataclass(frozen=True)
class Topic:
    name: str
    """The part after the device id."""
    way: Literal["out", "in"]
    qos: Literal[0, 1]
    retain: bool
    stored: bool = False
    """Kept on the device until the broker has it."""

    def of(self, device: str) -> str:
        """The whole topic. A device of `+` gives the filter for every device."""
        return f"{ROOT}/{device}/{self.name}"


AVAILABILITY = Topic("availability", "out", qos=1, retain=True)
STATE = Topic("state", "out", qos=0, retain=False)
ALIVE = Topic("alive", "out", qos=0, retain=False)
ALARM = Topic("alarm", "out", qos=1, retain=False, stored=True)
ALARMS = Topic("alarms", "out", qos=1, retain=True)
EVENT = Topic("event", "out", qos=1, retain=False, stored=True)
SUMMARY = Topic("summary", "out", qos=1, retain=True)
HEALTH = Topic("health", "out", qos=1, retain=True)
CONFIG = Topic("config", "out", qos=1, retain=True)
HOMEASSISTANT = Topic("homeassistant", "out", qos=0, retain=False)
"""A copy of `state` at a pace of its own, which Home Assistant's entities read and expire by."""
CONFIG_SET = Topic("config/set", "in", qos=1, retain=True)
CONFIG_SET_KEY = Topic("config/set/+", "in", qos=1, retain=True)
COMMAND = Topic("command", "in", qos=1, retain=False)

OUTGOING = (AVAILABILITY, STATE, ALIVE, ALARM, ALARMS, EVENT, SUMMARY, HEALTH, CONFIG, HOMEASSISTANT)
INCOMING = (CONFIG_SET, CONFIG_SET_KEY, COMMAND)

ALIVE_INTERVAL_S = 10
UNWATCHED_AFTER_S = 25
"""With no `alive` for this long, two in a row are missing, and the bed is unwatched."""


def setting_topic(device: str, key: str) -> str:
    return f"{CONFIG_SET.of(device)}/{key}"


def settings_filters(device: str) -> tuple[str, ...]:
    """What a device subscribes to for its settings, weakest first."""
    return CONFIG_SET.of(EVERY_DEVICE), CONFIG_SET.of(device), CONFIG_SET_KEY.of(device)


def split(topic: str) -> tuple[str, str] | None:
    """The device id and the part after it, or None for a topic that isn't ours."""
    root, _, rest = topic.partition("/")
    device, _, name = rest.partition("/")
    return (device, name) if root == ROOT and device and name else None
