"""The one retained message that describes the device to Home Assistant."""

from __future__ import annotations

import re
from importlib.metadata import version
from typing import Any

from agent.bedside.homeassistant import entities
from agent.common import topics


def discovery_topic(prefix: str, device: str) -> str:
    """An empty retained message here removes the device."""
    return f"{prefix}/device/{device}/config"


def status_topic(prefix: str) -> str:
    """Where Home Assistant says that it has started."""
    return f"{prefix}/status"


def discovery(device: str, name: str | None, *, remote_config: bool) -> dict[str, Any]:
    components = {entity.key: _component(device, entity) for entity in entities.watching(device)}
    for entity in entities.settings(device):
        # A bare platform removes an entity that an earlier run announced.
        components[entity.key] = (
            _component(device, entity) if remote_config else {"platform": entity.platform}
        )
    release = version("breathwatch")
    return {
        "device": {
            "identifiers": [f"breathwatch_{device}"],
            # While it loads a platform, 2025.4 can skip filling in this default, and then drops the entity.
            "connections": [],
            "name": name or device,
            "manufacturer": "Breathwatch",
            "model": "Radar breathing monitor",
            "sw_version": release,
        },
        "origin": {"name": "Breathwatch", "sw_version": release},
        "availability_topic": topics.AVAILABILITY.of(device),
        "components": components,
    }


def _component(device: str, entity: entities.Entity) -> dict[str, Any]:
    object_id = re.sub(r"[-_]+", "_", f"{device}_{entity.key}".lower())
    return {
        "platform": entity.platform,
        "name": entity.name,
        "unique_id": f"breathwatch_{device}_{entity.key}",
        # Older releases read only the first, and newer ones only the second.
        "object_id": object_id,
        "default_entity_id": f"{entity.platform}.{object_id}",
        **entity.options,
    }
