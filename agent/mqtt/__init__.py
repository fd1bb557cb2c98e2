"""A connection to an MQTT broker that keeps itself up, for the daemon and for every other command."""

from agent.mqtt.address import Broker, broker_from
from agent.mqtt.connection import Connection
from agent.mqtt.errors import BrokerError, Cause, NotConnectedError, RefusedError
from agent.mqtt.link import Link, Received, Will

__all__ = [
    "Broker",
    "BrokerError",
    "Cause",
    "Connection",
    "Link",
    "NotConnectedError",
    "Received",
    "RefusedError",
    "Will",
    "broker_from",
]
