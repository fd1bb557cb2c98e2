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

    def of(self, device: str) -> str:
        """The whole topic. A device of `+` gives the filter for every device."""
        return f"{ROOT}/{device}/{self.name}"


AVAILABILITY = Topic("availability", "out", 1, True)
STATE = Topic("state", "out", 0, False)
ALIVE = Topic("alive", "out", 0, False)
ALARM = Topic("alarm", "out", 1, False)
ALARMS = Topic("alarms", "out", 1, True)
TRACE = Topic("trace", "out", 1, False)
EVENT = Topic("event", "out", 1, False)
FINDING = Topic("finding", "out", 1, False)
SUMMARY = Topic("summary", "out", 1, True)
SIGNAL = Topic("signal", "out", 0, False)
HEALTH = Topic("health", "out", 1, True)
CONFIG = Topic("config", "out", 1, True)
HOMEASSISTANT = Topic("homeassistant", "out", 0, False)
CONFIG_SET = Topic("config/set", "in", 1, True)
CONFIG_SET_KEY = Topic("config/set/+", "in", 1, True)
COMMAND = Topic("command", "in", 1, False)

OUTGOING = (
    *(AVAILABILITY, STATE, ALIVE, ALARM, ALARMS, TRACE, EVENT, FINDING),
    *(SUMMARY, SIGNAL, HEALTH, CONFIG, HOMEASSISTANT),
)
INCOMING = (CONFIG_SET, CONFIG_SET_KEY, COMMAND)

AIM_S = 120
"""How long `signal` is sent after the command `aim`."""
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
