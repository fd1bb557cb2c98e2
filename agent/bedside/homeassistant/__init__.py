"""Appearing in Home Assistant as one device, through MQTT discovery."""

from agent.bedside.homeassistant.announcer import HomeAssistant, Publication
from agent.bedside.homeassistant.discovery import discovery_topic, status_topic

__all__ = ["HomeAssistant", "Publication", "discovery_topic", "status_topic"]
