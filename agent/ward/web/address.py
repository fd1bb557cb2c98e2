"""Where the page is served, and what that place demands."""

from __future__ import annotations

import errno
import ipaddress
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from agent.common.errors import CommandError, InputError
from agent.common.settings import Settings
from agent.ward.web.certificate import Certificate

EVERYWHERE = ("0.0.0.0", "::")
BACKLOG = 2048


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: Certificate | None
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
        return _url(self.host, port, bool(self.tls), self.proxy_origin)

    def bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server(
                (self.host, self.port), family=family, backlog=BACKLOG, dualstack_ipv6=self.host == "::"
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


def page_url(settings: Settings, host: str | None = None) -> str:
    """For a command other than `serve`, which need not be able to read the certificate."""
    own_host, port = _split(settings.listen)
    proxy_origin = _origin(settings.web_url) if settings.web_url and not host else None
    return _url(host or own_host, port, bool(settings.web_cert_file), proxy_origin)


def _url(host: str, port: int, has_tls: bool, proxy_origin: str | None) -> str:
    if host in EVERYWHERE:
        name = socket.gethostname()
        host = name if "." in name else f"{name}.local"
    own = f"{'https' if has_tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
    return f"{proxy_origin or own}/"


def address_from(settings: Settings, *, has_login: bool) -> Address:
    """Raises `InputError` for a place that would show health data to strangers."""
    host, port = _split(settings.listen)
    if settings.web_key_file and not settings.web_cert_file:
        raise InputError("web_key_file is set without web_cert_file: set both.")
    tls = Certificate(settings.web_cert_file, settings.web_key_file) if settings.web_cert_file else None
    address = Address(host, port, tls, _origin(settings.web_url) if settings.web_url else None)
    if address.is_public and not has_login:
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
