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
    CLIENT_ID = "client_id"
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
    Cause.TLS: "TLS with the broker {broker} failed ({detail}).",
    Cause.CERTIFICATE: "The certificate of the broker {broker} is not trusted ({detail}).",
    Cause.CERTIFICATE_DATE: "A certificate of the broker {broker} or its CA is not valid today ({detail}).",
    Cause.CERTIFICATE_NAME: "The certificate of the broker {broker} is for another host name.",
    Cause.CLIENT_CERTIFICATE: "The broker {broker} wants a client certificate that it trusts ({detail}).",
    Cause.CREDENTIALS: "The broker {broker} refused the user name or password. "
    "Check username, and password or password_file.",
    Cause.CLIENT_ID: "The broker {broker} refused the client id. Set client_id to one that it allows.",
    Cause.REFUSED: "The broker {broker} refused the connection ({detail}). Its log says why.",
    Cause.LOST: "Lost the connection to the broker {broker}. Check the broker and the network.",
    Cause.FROZEN: "The broker {broker} has stopped answering. Check the broker and the network.",
    Cause.TAKEN_OVER: "The broker {broker} gave this connection to a second client with the same id. "
    "Give each program its own client_id, or its own user name if the broker takes that for the id.",
    Cause.INTERNAL: "The network thread for the broker {broker} failed ({detail}), and carries on afresh. "
    "Please report this.",
}

_REISSUE = "docs/brokers.md has a recipe."
_CHECK_CA = "Set ca_file to the CA that signed it, and have the broker send any intermediate certificate."
_BY_VERIFY_CODE = {
    code: verdict
    for codes, verdict in {
        # OpenSSL's X509_V_ERR codes.
        (2, 19, 20, 21): (Cause.CERTIFICATE, _CHECK_CA),
        (18,): (
            Cause.CERTIFICATE,
            "If it signs itself, set ca_file to that very certificate. If a CA signed it, the two have "
            f"the same subject: issue it again with another. {_REISSUE}",
        ),
        (7,): (Cause.CERTIFICATE, "ca_file has the name of its CA but another key: copy the current CA."),
        (24, 25, 32, 79): (
            Cause.CERTIFICATE,
            f"What signed it is not marked as a CA: make one with CA:TRUE and keyCertSign. {_REISSUE}",
        ),
        (26,): (Cause.CERTIFICATE, f"It is not meant for a server: issue one with serverAuth. {_REISSUE}"),
        (66, 67, 68): (
            Cause.CERTIFICATE,
            f"Make it and its CA anew, with SHA-256 and an EC key or RSA of 2048 bits. {_REISSUE}",
        ),
        (9,): (Cause.CERTIFICATE_DATE, "Set the clock of this device, or of the machine that issued it."),
        (10,): (Cause.CERTIFICATE_DATE, "Renew it, unless this device's clock is ahead."),
        (62, 64): (
            Cause.CERTIFICATE_NAME,
            "Use a name that it has, or issue one with {entry} in its subjectAltName.",
        ),
    }.items()
    for code in codes
}
_WRONG_ADDRESS = 64
_OLD_TLS = "Let the broker speak TLS 1.2 or later."
_BY_TLS_REASON = {
    "TLSV1_ALERT_PROTOCOL_VERSION": _OLD_TLS,
    "UNSUPPORTED_PROTOCOL": _OLD_TLS,
    "SSLV3_ALERT_HANDSHAKE_FAILURE": "It wants a client certificate, or has no modern cipher: "
    "set cert_file and key_file, or check its ciphers.",
    "TLSV1_UNRECOGNIZED_NAME": "It serves no such host name: use the one in its certificate.",
    "TLSV1_ALERT_INTERNAL_ERROR": "The fault is at its end: check its certificate and key, and its log.",
    "DH_KEY_TOO_SMALL": "Give the broker Diffie-Hellman parameters of 2048 bits, or none.",
}
_BY_ALERT_ABOUT_OUR_CERTIFICATE = {
    "CERTIFICATE_REQUIRED": "Set cert_file and key_file, to a certificate from a CA that it trusts.",
    "UNKNOWN_CA": "It does not know the CA that signed cert_file: add that CA at the broker.",
    "DECRYPT_ERROR": "Its CA has the name of the one that signed cert_file, but another key: issue it again.",
    "CERTIFICATE_EXPIRED": "Renew cert_file, or set the broker's clock.",
    "CERTIFICATE_REVOKED": "Issue a new cert_file.",
    "UNSUPPORTED_CERTIFICATE": "cert_file is not meant for a client: issue one with clientAuth.",
    "BAD_CERTIFICATE": "Set cert_file and key_file, to a valid certificate from a CA that it trusts.",
    "CERTIFICATE_UNKNOWN": "Check cert_file; the broker's log says what is wrong with it.",
}
# MQTT 5 reason codes, to which paho also maps those of 3.1.1.
_UNSUPPORTED_PROTOCOL = 0x84
_BAD_CLIENT_ID = 0x85
_BAD_CREDENTIALS = 0x86
_NOT_AUTHORIZED = 0x87
SESSION_TAKEN_OVER = 0x8E
RETAIN_NOT_SUPPORTED = 0x9A
QOS_NOT_SUPPORTED = 0x9B


class BrokerError(CommandError):
    """There is no connection."""

    def __init__(
        self, cause: Cause, broker: Broker, detail: str = "", remedy: str = "", *, code: int | None = None
    ) -> None:
        super().__init__(f"{_LINES[cause].format(broker=broker, detail=detail)} {remedy}".rstrip())
        self.cause = cause
        self.code = code
        """The reason code with which the broker refused the login."""


class NotConnectedError(CommandError):
    """The connection ended before the broker acknowledged a message, which it may have all the same."""

    def __init__(self) -> None:
        super().__init__("The broker did not acknowledge the message. Check the network, and try again.")


class RefusedError(CommandError):
    """The broker refused a message. Only MQTT 5 says so: 3.1.1 reports success."""

    def __init__(self, topic: str, reason: str, remedy: str = "Allow them in its ACL.") -> None:
        super().__init__(f"The broker refuses messages on {topic} ({reason}). {remedy}")


def from_refusal(reason: ReasonCode, broker: Broker) -> BrokerError:
    if reason.value == _UNSUPPORTED_PROTOCOL:
        return BrokerError(Cause.PROTOCOL, broker)
    if reason.value == _BAD_CLIENT_ID:
        return BrokerError(Cause.CLIENT_ID, broker)
    if reason.value not in (_BAD_CREDENTIALS, _NOT_AUTHORIZED):
        return BrokerError(Cause.REFUSED, broker, str(reason), code=reason.value)
    hints = []
    if (password := broker.password) and password[0] == password[-1] and password[0] in "\"'":
        hints.append("Quotes around a password count as part of it.")
    if reason.value == _NOT_AUTHORIZED:
        hints.append("If the broker admits only certain client ids, set client_id.")
    return BrokerError(Cause.CREDENTIALS, broker, remedy=" ".join(hints))


def from_tls_alert(text: str, broker: Broker) -> BrokerError | None:
    for alert, remedy in _BY_ALERT_ABOUT_OUR_CERTIFICATE.items():
        if f"ALERT_{alert}" in text:
            return BrokerError(Cause.CLIENT_CERTIFICATE, broker, _in_words(alert), remedy)
    return None


def _in_words(constant: str) -> str:
    return constant.lower().replace("_", " ")


def from_os_error(error: OSError, broker: Broker) -> BrokerError:
    detail = error.strerror or type(error).__name__
    if isinstance(error, ssl.SSLCertVerificationError):
        cause, remedy = _BY_VERIFY_CODE.get(
            error.verify_code, (Cause.CERTIFICATE, f"Issue it again. {_REISSUE}")
        )
        entry = f"{'IP' if error.verify_code == _WRONG_ADDRESS else 'DNS'}:{broker.host}"
        return BrokerError(cause, broker, error.verify_message, remedy.format(entry=entry))
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "reason", None) or "it hung up"
        plain = f"Check that this port speaks TLS; if it does not, use {broker.scheme[:-1]}://."
        failure = BrokerError(Cause.TLS, broker, _in_words(reason), _BY_TLS_REASON.get(reason, plain))
        return from_tls_alert(str(error), broker) or failure
    if isinstance(error, WebsocketConnectionError):
        return BrokerError(Cause.WEBSOCKET, broker)
    if isinstance(error, socket.gaierror):
        return BrokerError(Cause.UNKNOWN_HOST, broker, detail)
    if isinstance(error, TimeoutError):
        return BrokerError(Cause.NO_ANSWER, broker)
    if isinstance(error, ConnectionResetError | BrokenPipeError):
        return BrokerError(Cause.HUNG_UP, broker)
    return BrokerError(Cause.UNREACHABLE, broker, detail)
