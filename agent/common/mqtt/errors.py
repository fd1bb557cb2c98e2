"""Failures to reach a broker, named by their cause, each with one line that says what to do."""

from __future__ import annotations

import socket
import ssl
from enum import StrEnum

from paho.mqtt.client import WebsocketConnectionError
from paho.mqtt.reasoncodes import ReasonCode

from agent.common.errors import CommandError
from agent.common.mqtt.address import Broker


class Cause(StrEnum):
    UNKNOWN_HOST = "unknown_host"
    UNREACHABLE = "unreachable"
    NO_ANSWER = "no_answer"
    HUNG_UP = "hung_up"
    PROTOCOL = "protocol"
    WEBSOCKET = "websocket"
    TLS = "tls"
    CERTIFICATE = "certificate"
    CERTIFICATE_DATE = "certificate_date"
    CERTIFICATE_NAME = "certificate_name"
    CLIENT_CERTIFICATE = "client_certificate"
    CREDENTIALS = "credentials"
    REFUSED = "refused"
    LOST = "lost"
    FROZEN = "frozen"
    TAKEN_OVER = "taken_over"
    INTERNAL = "internal"


_LINES = {
    Cause.UNKNOWN_HOST: "Cannot find the host of the broker {broker} ({detail}). "
    "Check its name and the network.",
    Cause.UNREACHABLE: "Cannot reach the broker {broker} ({detail}). "
    "Start it, or give the right address with --broker.",
    Cause.NO_ANSWER: "The broker {broker} does not answer. Check the network, the port and any firewall.",
    Cause.HUNG_UP: "The broker {broker} hung up without an answer. "
    "Check that the scheme (mqtt, mqtts, ws or wss) is the one that this port speaks.",
    Cause.PROTOCOL: "The broker {broker} speaks neither MQTT 5 nor 3.1.1. Check the port.",
    Cause.WEBSOCKET: "The broker {broker} refused the WebSocket. Check the scheme, the port and the path.",
    Cause.TLS: "TLS with the broker {broker} failed ({detail}). Check that this port speaks TLS.",
    Cause.CERTIFICATE: "The certificate of the broker {broker} is not trusted ({detail}). "
    "Set ca_file to the CA that signed it.",
    Cause.CERTIFICATE_DATE: "The certificate of the broker {broker} is not valid today ({detail}). "
    "Check this device's clock, or renew the certificate.",
    Cause.CERTIFICATE_NAME: "The certificate of the broker {broker} is for another host name. "
    "Use the name in the certificate, or issue one for this name.",
    Cause.CLIENT_CERTIFICATE: "The broker {broker} wants a client certificate that it trusts ({detail}). "
    "Check cert_file and key_file.",
    Cause.CREDENTIALS: "The broker {broker} refused the user name or password. "
    "Check username, and password or password_file.",
    Cause.REFUSED: "The broker {broker} refused the connection ({detail}). Its log says why.",
    Cause.LOST: "Lost the connection to the broker {broker}. Check the broker and the network.",
    Cause.FROZEN: "The broker {broker} has stopped answering. Check the broker and the network.",
    Cause.TAKEN_OVER: "The broker {broker} gave this connection to a second client with the same id. "
    "Give each device its own device id.",
    Cause.INTERNAL: "The network thread for the broker {broker} failed ({detail}), and carries on afresh. "
    "Please report this.",
}

# OpenSSL's X509_V_ERR codes.
_WRONG_DATE = (9, 10)
_WRONG_NAME = (62, 64)
_ALERTS_ABOUT_OUR_CERTIFICATE = (
    "CERTIFICATE_REQUIRED",
    "UNKNOWN_CA",
    "BAD_CERTIFICATE",
    "CERTIFICATE_EXPIRED",
    "CERTIFICATE_REVOKED",
    "CERTIFICATE_UNKNOWN",
)
# MQTT 5 reason codes, to which paho also maps those of 3.1.1.
_UNSUPPORTED_PROTOCOL = 0x84
_BAD_CREDENTIALS = (0x86, 0x87)
SESSION_TAKEN_OVER = 0x8E


class BrokerError(CommandError):
    """There is no connection."""

    def __init__(self, cause: Cause, broker: Broker, detail: str = "") -> None:
        super().__init__(_LINES[cause].format(broker=broker, detail=detail))
        self.cause = cause


class NotConnectedError(CommandError):
    """The connection ended before the broker acknowledged a message, which it may have all the same."""

    def __init__(self) -> None:
        super().__init__("The broker did not acknowledge the message. Check the network, and try again.")


class RefusedError(CommandError):
    """The broker refused a message. Only MQTT 5 says so: 3.1.1 reports success."""

    def __init__(self, topic: str, reason: str) -> None:
        super().__init__(f"The broker refuses messages on {topic} ({reason}). Allow them in its ACL.")


def from_refusal(reason: ReasonCode, broker: Broker) -> BrokerError:
    if reason.value == _UNSUPPORTED_PROTOCOL:
        return BrokerError(Cause.PROTOCOL, broker)
    cause = Cause.CREDENTIALS if reason.value in _BAD_CREDENTIALS else Cause.REFUSED
    return BrokerError(cause, broker, str(reason))


def from_tls_alert(text: str, broker: Broker) -> BrokerError | None:
    for alert in _ALERTS_ABOUT_OUR_CERTIFICATE:
        if f"ALERT_{alert}" in text:
            return BrokerError(Cause.CLIENT_CERTIFICATE, broker, alert.lower().replace("_", " "))
    return None


def from_os_error(error: OSError, broker: Broker) -> BrokerError:
    detail = error.strerror or type(error).__name__
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME:
            return BrokerError(Cause.CERTIFICATE_NAME, broker)
        cause = Cause.CERTIFICATE_DATE if error.verify_code in _WRONG_DATE else Cause.CERTIFICATE
        return BrokerError(cause, broker, error.verify_message)
    if isinstance(error, ssl.SSLError):
        reason = (getattr(error, "reason", None) or "it hung up").lower().replace("_", " ")
        return from_tls_alert(str(error), broker) or BrokerError(Cause.TLS, broker, reason)
    if isinstance(error, WebsocketConnectionError):
        return BrokerError(Cause.WEBSOCKET, broker)
    if isinstance(error, socket.gaierror):
        return BrokerError(Cause.UNKNOWN_HOST, broker, detail)
    if isinstance(error, TimeoutError):
        return BrokerError(Cause.NO_ANSWER, broker)
    if isinstance(error, ConnectionResetError | BrokenPipeError):
        return BrokerError(Cause.HUNG_UP, broker)
    return BrokerError(Cause.UNREACHABLE, broker, detail)
