"""Where the page is served, and what that place demands."""

from __future__ import annotations

import errno
import ipaddress
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn
from urllib.parse import urlsplit

from agent.common.errors import CommandError, InputError
from agent.common.settings import Settings


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: ssl.SSLContext | None
    proxy_origin: str | None
    """As a browser sends it."""

    @property
    def is_public(self) -> bool:
        """Other machines can reach the page."""
        return bool(self.proxy_origin) or not is_loopback(self.host)

    @property
    def is_encrypted(self) -> bool:
        return bool(self.tls or self.proxy_origin)

    def url(self, port: int) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        own = f"{'https' if self.tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        return f"{self.proxy_origin or own}/"

    def bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server(
                (self.host, self.port), family=family, dualstack_ipv6=self.host == "::"
            )
        except (OSError, ValueError) as error:
            taken = getattr(error, "errno", None) == errno.EADDRINUSE
            cause = "another program uses that port" if taken else getattr(error, "strerror", error)
            raise CommandError(
                f"Can't listen on {self.host} port {self.port}: {cause}. Choose another place with --listen."
            ) from None
        # A reply's head and body are two writes, and Nagle's algorithm would hold the second for 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener


def address_from(settings: Settings, *, has_users: bool) -> Address:
    """Raises `InputError` for a place that would show health data to strangers."""
    host, port = _split(settings.listen)
    tls = _tls(settings.web_cert_file, settings.web_key_file)
    address = Address(host, port, tls, _origin(settings.web_url) if settings.web_url else None)
    if address.is_public and not has_users:
        raise InputError(
            "With no user, the page has no login and is served on loopback only. "
            "Add one first, with the same state folder: breathwatch users add NAME --role admin"
        )
    if address.is_public and not address.is_encrypted:
        raise InputError(
            f"On {settings.listen}, passwords and health data would cross the network unencrypted. "
            "Set web_cert_file and web_key_file, or web_url if a proxy provides TLS."
        )
    return address


def _split(listen: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{listen.strip()}")
        if parts.hostname and parts.port is not None and parts.netloc == listen.strip() and "@" not in listen:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise InputError(f"listen must be HOST:PORT, like 127.0.0.1:8750 or [::1]:8750, and '{listen}' is not.")


def _origin(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        bare = not (parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc)
        if parts.scheme == "https" and parts.hostname and parts.port != 0 and bare:
            return f"https://{parts.netloc.lower().removesuffix(':443').encode('idna').decode()}"
    except ValueError:
        pass
    raise InputError("web_url must be https://HOST[:PORT] with no path, like https://ward.example.org.")


def _tls(cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext | None:
    if not cert_file:
        if key_file:
            raise InputError("web_key_file is set without web_cert_file: set both.")
        return None

    def refuse_to_prompt() -> NoReturn:
        raise InputError(
            "The page's key has a passphrase, which a service can't type: remove it with `openssl pkey`."
        )

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        for path in filter(None, (cert_file, key_file)):
            path.open("rb").close()
        context.load_cert_chain(cert_file, key_file, password=refuse_to_prompt)
    except ssl.SSLError:
        raise InputError(
            f"web_cert_file {cert_file} and web_key_file are not a PEM certificate and its key: check both."
        ) from None
    except OSError as error:
        raise InputError(f"Can't read {error.filename}: {error.strerror}. Check the path.") from None
    return context
