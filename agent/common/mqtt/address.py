"""Where a broker is and how to get in, checked before anything connects."""

from __future__ import annotations

import re
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from agent.common.errors import InputError
from agent.common.mqtt.tls import tls_context
from agent.common.text import read_secret

if TYPE_CHECKING:
    from agent.common.settings import Settings

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
DEFAULT_WEBSOCKET_PATH = "/mqtt"
MAX_CREDENTIAL_BYTES = 65_535  # MQTT gives a user name and a password two bytes of length each.

_FORM = "write it as mqtt://HOST[:PORT], or with mqtts://, ws:// or wss://"
_BETWEEN_URLS = re.compile(r",\s*(?=(?:mqtt|ws)s?://)", re.IGNORECASE)
"""Only a comma before a scheme parts two URLs, since a password may hold one."""


@dataclass(frozen=True)
class Broker:
    """One broker, or the first node of a cluster. `str()` has no credentials, and is safe to log."""

    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False, compare=False)
    client_id: str | None = None
    """The one that the broker prescribes."""
    others: tuple[Broker, ...] = ()
    """The cluster's other nodes."""

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return ", ".join([f"{self.scheme}://{host}:{self.port}{self.path}", *map(str, self.others)])

    @property
    def nodes(self) -> tuple[Broker, ...]:
        return replace(self, others=()), *self.others

    @property
    def websocket(self) -> bool:
        return self.scheme in ("ws", "wss")

    @property
    def secure(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        password_file: Path | None = None,
        ca_file: Path | None = None,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        client_id: str | None = None,
    ) -> Broker:
        """Read one URL, or several with commas. Raise `InputError` for whatever no retry could mend.

        Credentials in a URL are the weakest. The first URL's also serve later ones of the same scheme.
        """
        given = [_read_url(each) for each in _BETWEEN_URLS.split(url)]
        for node in given:
            if not node.secure and (ca_file or cert_file or key_file):
                raise InputError(
                    f"Certificates are set, but {node.scheme}:// is not encrypted: use {node.scheme}s://."
                )
        tls = tls_context(ca_file, cert_file, key_file) if any(node.secure for node in given) else None
        password = _read_password(password_file) if password_file else password
        nodes = []
        for node in given:
            login = given[0] if node.scheme == given[0].scheme and not node.username else node
            user, secret = username or login.username, password or login.password
            _check_credentials(user or "", secret or "")
            context = tls if node.secure else None
            nodes.append(replace(node, username=user, password=secret, tls=context, client_id=client_id))
        return replace(nodes[0], others=tuple(nodes[1:]))


def broker_from(settings: Settings) -> Broker:
    return Broker.parse(
        settings.broker,
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        password_file=settings.password_file,
        ca_file=settings.ca_file,
        cert_file=settings.cert_file,
        key_file=settings.key_file,
        client_id=settings.client_id,
    )


def _read_url(url: str) -> Broker:
    """No message quotes the URL, since a mistyped one may hold a password anywhere."""
    scheme, slashes, rest = url.strip().partition("://")
    if not slashes or (scheme := scheme.lower()) not in DEFAULT_PORTS:
        raise InputError(f"The broker's address has no known scheme: {_FORM}.")
    # The login is taken off first, so that a password may hold # / ? [ and @ as they are.
    login, _, place = rest.rpartition("@")
    websocket = scheme in ("ws", "wss")
    if "://" in rest or "," in place.partition("/")[0]:
        raise InputError(
            f"The broker's addresses can't be told apart: put commas between them, and for each {_FORM}. "
            "A password with :// in it belongs in password_file."
        )
    if websocket and "/" in login:
        raise InputError(
            f"The broker's address has a / before an @, so its host is unclear: {_FORM}. "
            "In a password write / as %2F, or use password_file."
        )
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"The broker's host or port is not valid: {_FORM}.") from None
    if not host or not host.isprintable() or " " in host or port == 0:
        raise InputError(f"The broker's host or port is not valid: {_FORM}.")
    if parts.query or parts.fragment or (parts.path.strip("/") and not websocket):
        raise InputError(f"The broker's address goes on after the port: {_FORM}.")
    username, _, password = login.partition(":")
    path = (parts.path or DEFAULT_WEBSOCKET_PATH) if websocket else ""
    return Broker(scheme, host, port or DEFAULT_PORTS[scheme], path, _unquoted(username), _unquoted(password))


def _unquoted(text: str) -> str | None:
    try:
        return unquote(text, errors="strict") or None
    except UnicodeError:  # As in 100%free: the percent sign was meant as it stands.
        return text


def _check_credentials(username: str, password: str) -> None:
    if password and not username:
        raise InputError("The broker has a password but no user name: set username as well.")
    try:
        fits = all(len(text.encode()) <= MAX_CREDENTIAL_BYTES for text in (username, password))
    except UnicodeError:
        fits = False
    if not fits:
        raise InputError("The broker's user name or password is too long, or is not text: check both.")


def _read_password(path: Path) -> str:
    try:
        password = read_secret(path)
    except OSError as error:
        raise InputError(f"Cannot read password_file {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"password_file {path} is not text: save it as UTF-8.") from None
    if not password:
        raise InputError(f"password_file {path} has no password: put it on the first line.")
    return password
