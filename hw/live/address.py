"""Where a live radar is: `a121`, `a121:/dev/ttyUSB0` or `a121://HOST[:PORT]`, and the same for `a111`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from hw.source import BadSourceError

EXPLORATION_SERVER_PORT = 6110


@dataclass(frozen=True)
class Address:
    """With neither `device` nor `host`, the radar is to be found."""

    model: Literal["a121", "a111"]
    device: str | None = None
    host: str | None = None
    port: int = EXPLORATION_SERVER_PORT


def parse_address(spec: str) -> Address:
    name, colon, rest = spec.partition(":")
    model: Literal["a121", "a111"] = "a111" if name.lower() == "a111" else "a121"
    wrong = BadSourceError(
        f"{spec!r} names no radar: write {model}, {model}:/dev/ttyUSB0 or {model}://HOST[:PORT]"
    )
    if rest.startswith("//") and "@" in rest:
        # Not quoted, since it may hold a password.
        raise BadSourceError(f"A radar takes no user name or password: write {model}://HOST[:PORT]")
    if name.lower() != model or not spec.isprintable():
        raise wrong
    if not colon:
        return Address(model)
    if rest.startswith("///"):
        return Address(model, device=rest[2:])
    if not rest.startswith("//"):
        if "/" not in rest:
            raise wrong
        return Address(model, device=rest)
    try:
        url = urlsplit(rest)
        port = EXPLORATION_SERVER_PORT if url.port is None else url.port
    except ValueError:
        raise wrong from None
    if not url.hostname or not port or url.path.strip("/") or url.query or url.fragment:
        raise wrong
    return Address(model, host=url.hostname, port=port)
