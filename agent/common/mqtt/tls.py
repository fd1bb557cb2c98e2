"""The TLS context, from certificate files as people have them."""

from __future__ import annotations

import re
import ssl
from pathlib import Path
from typing import NoReturn

from agent.common.errors import InputError
from agent.common.text import decode

MAX_FILE_BYTES = 2**22
"""A bundle of every public CA takes a tenth of this."""
_PEM_CERTIFICATE = re.compile(
    r"-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----[\w\s+/=]+-----END \1-----", re.ASCII
)


def tls_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """The broker's certificate and host name are always verified. Raises `InputError`."""
    if key_file and not cert_file:
        raise InputError("key_file is set without cert_file: set both.")
    context = _trusting(ca_file) if ca_file else ssl.create_default_context()
    # The same on every Python. From 3.13 on the default refuses a CA that `openssl req -x509` has made.
    context.verify_flags = context.verify_flags & ~ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    if cert_file:
        _load_own(context, cert_file, key_file)
    return context


def _read(setting: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except OSError as error:
        remedy = "Let this user read it." if isinstance(error, PermissionError) else "Check the path."
        raise InputError(f"Cannot read {setting} {path}: {error.strerror}. {remedy}") from None


def _trusting(ca_file: Path) -> ssl.SSLContext:
    content = _read("ca_file", ca_file)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(ca_file)
    except ssl.SSLError:
        # Windows exports a certificate as DER, and its editors save PEM as UTF-16.
        blocks = [found[0] for found in _PEM_CERTIFICATE.finditer(decode(content))]
        pem = "\n".join(line.strip() for block in blocks for line in block.splitlines())
        try:
            context.load_verify_locations(cadata=pem or content)
        except (ssl.SSLError, ValueError):
            raise InputError(f"ca_file {ca_file} holds no certificate: give the CA's, as PEM.") from None
    return context


def _load_own(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    def refuse_to_prompt() -> NoReturn:
        raise InputError(
            f"The key in {key_file or cert_file} has a passphrase, which a daemon cannot type: "
            "remove it with `openssl pkey`."
        )

    certificate = _read("cert_file", cert_file)
    key = _read("key_file", key_file) if key_file else certificate
    try:
        context.load_cert_chain(cert_file, key_file, password=refuse_to_prompt)
    except ssl.SSLError as error:
        if b"CERTIFICATE-----" not in certificate:
            line = (
                f"cert_file {cert_file} holds no PEM certificate: "
                "convert it with `openssl x509 -inform der` or `openssl pkcs12 -nodes`."
            )
        elif b"PRIVATE KEY-----" not in key:
            line = f"{key_file or cert_file} holds no PEM key: set key_file to the key of cert_file."
        elif error.reason in ("EE_KEY_TOO_SMALL", "CA_KEY_TOO_SMALL", "CA_MD_TOO_WEAK"):
            line = f"cert_file {cert_file} is too weak: issue one with SHA-256, and EC or RSA of 2048 bits."
        else:
            line = f"cert_file {cert_file} and key_file are not a certificate and its key: check both."
        raise InputError(line) from None
