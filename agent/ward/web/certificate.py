"""The page's certificate, which may be renewed on disk while `serve` runs."""

from __future__ import annotations

import contextlib
import ssl
from pathlib import Path
from typing import NoReturn

import structlog

from agent.common.errors import InputError

log = structlog.get_logger()


class Certificate:
    def __init__(self, cert_file: Path, key_file: Path | None) -> None:
        """Raises `InputError`."""
        self._cert_file, self._key_file = cert_file, key_file
        self._paths = [path for path in (cert_file, key_file) if path]
        self._loaded = self._stamp()
        self._context = self._load()

    def context(self) -> ssl.SSLContext:
        """The last good pair stays in use, since a renewal writes the two files one after the other."""
        if (stamp := self._stamp()) != self._loaded:
            self._loaded = stamp
            try:
                self._context = self._load()
                log.info("The page's new certificate is in use.")
            except InputError as error:
                log.warning(f"The page keeps its former certificate. {error}")
        return self._context

    def _stamp(self) -> object:
        with contextlib.suppress(OSError):
            return [(found.st_ino, found.st_ctime_ns, found.st_size) for found in map(Path.stat, self._paths)]
        return None

    def _load(self) -> ssl.SSLContext:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            for path in self._paths:
                path.open("rb").close()
            context.load_cert_chain(self._cert_file, self._key_file, password=_refuse_to_prompt)
        except ssl.SSLError:
            raise InputError(
                f"web_cert_file {self._cert_file} and web_key_file are not a PEM certificate and its key: "
                "check both."
            ) from None
        except OSError as error:
            raise InputError(f"Can't read {error.filename}: {error.strerror}. Check the path.") from None
        return context


def _refuse_to_prompt() -> NoReturn:
    raise InputError(
        "The page's key has a passphrase, which a service can't type: remove it with `openssl pkey`."
    )
