"""Appearing in Home Assistant as one device, through MQTT discovery."""

from agent.homeassistant.announcer import HomeAssistant, Publication
from agent.homeassistant.discovery import discovery_topic, status_topic

__all__ = ["HomeAssistant", "Publication", "discovery_topic", "status_topic"]
