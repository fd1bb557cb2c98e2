"""A connection to an MQTT broker that keeps itself up, for the daemon and for every other command."""

from agent.common.mqtt.address import Broker, broker_from
from agent.common.mqtt.connection import Connection
from agent.common.mqtt.errors import BrokerError, Cause, NotConnectedError, RefusedError
from agent.common.mqtt.link import Link, Received, Will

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
