"""Where a broker is and how to get in, checked before anything connects."""

from __future__ import annotations

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn
from urllib.parse import unquote, urlsplit

from agent.common.errors import InputError

if TYPE_CHECKING:
    from agent.common.settings import Settings

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
DEFAULT_WEBSOCKET_PATH = "/mqtt"
MAX_CREDENTIAL_BYTES = 65_535  # MQTT gives a user name and a password two bytes of length each.

_FORM = "write it as mqtt://HOST[:PORT], or with mqtts://, ws:// or wss://"


@dataclass(frozen=True)
class Broker:
    """`str()` gives the URL without credentials, and is safe to log."""

    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"

    @property
    def websocket(self) -> bool:
        return self.scheme in ("ws", "wss")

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
    ) -> Broker:
        """Raise `InputError` for whatever no retry could mend. Credentials in the URL are the weakest."""
        # No message quotes the URL, since a mistyped one may hold a password anywhere.
        try:
            parts = urlsplit(url.strip())
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
        except ValueError:
            raise InputError(f"The broker's host or port is not valid: {_FORM}.") from None
        if parts.scheme not in DEFAULT_PORTS:
            raise InputError(f"The broker's address has no known scheme: {_FORM}.")
        if not host or not host.isprintable() or " " in host or port == 0:
            raise InputError(f"The broker's host or port is not valid: {_FORM}.")
        websocket = parts.scheme in ("ws", "wss")
        if parts.query or parts.fragment or "@" in parts.path or (parts.path.strip("/") and not websocket):
            raise InputError(f"The broker's address goes on after the port: {_FORM}.")

        secure = parts.scheme in ("mqtts", "wss")
        if not secure and (ca_file or cert_file or key_file):
            raise InputError(
                f"Certificates are set, but {parts.scheme}:// is not encrypted: use {parts.scheme}s://."
            )
        username = username or unquote(parts.username or "") or None
        password = _read_password(password_file) if password_file else password
        password = password or unquote(parts.password or "") or None
        if password and not username:
            raise InputError("The broker has a password but no user name: set username as well.")
        _check_credentials(username or "", password or "")
        return cls(
            scheme=parts.scheme,
            host=host,
            port=port or DEFAULT_PORTS[parts.scheme],
            path=(parts.path or DEFAULT_WEBSOCKET_PATH) if websocket else "",
            username=username,
            password=password,
            tls=_tls_context(ca_file, cert_file, key_file) if secure else None,
        )


def broker_from(settings: Settings) -> Broker:
    return Broker.parse(
        settings.broker,
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        password_file=settings.password_file,
        ca_file=settings.ca_file,
        cert_file=settings.cert_file,
        key_file=settings.key_file,
    )


def _check_credentials(*credentials: str) -> None:
    try:
        fits = all(len(text.encode()) <= MAX_CREDENTIAL_BYTES for text in credentials)
    except UnicodeError:
        fits = False
    if not fits:
        raise InputError("The broker's user name or password is too long, or is not text: check both.")


def _read_password(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig") as file:
            password = file.readline(MAX_CREDENTIAL_BYTES + 1).rstrip("\r\n")
    except OSError as error:
        raise InputError(f"Cannot read password_file {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"password_file {path} is not text: save it as UTF-8.") from None
    if not password:
        raise InputError(f"password_file {path} has no password: put it on the first line.")
    return password


def _tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    if key_file and not cert_file:
        raise InputError("key_file is set without cert_file: set both.")
    for setting, path in (("ca_file", ca_file), ("cert_file", cert_file), ("key_file", key_file)):
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise InputError(f"Cannot read {setting} {path}: {error.strerror}. Check the path.") from None
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"ca_file {ca_file} holds no certificate: give the CA's, as PEM.") from None

    def refuse_to_prompt() -> NoReturn:
        raise InputError(
            f"The key in {key_file or cert_file} has a passphrase, which a daemon cannot type: "
            "remove it with `openssl pkey`."
        )

    if cert_file:
        try:
            context.load_cert_chain(cert_file, key_file, password=refuse_to_prompt)
        except ssl.SSLError:
            raise InputError(
                f"cert_file {cert_file} and key_file are not a PEM certificate and its key: check both."
            ) from None
    return context
