"""Other people's text: reading it as they saved it, and making it safe to show."""

from __future__ import annotations

import codecs
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

MAX_SECRET_BYTES = 2**19
# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, errors: str = "replace") -> str:
    """UTF-8, UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    return content.decode(encoding, errors)


def read_secret(path: Path) -> str:
    """The first line that is not blank, with its spaces and quotes. Raises `OSError` or `UnicodeError`."""
    with path.open("rb") as file:
        text = decode(file.read(MAX_SECRET_BYTES), "strict").lstrip("\ufeff")
    return next((line for line in text.replace("\r", "\n").split("\n") if line.strip()), "")


def unquoted(text: str) -> str:
    """Without the spaces and the one pair of quotes around it, which Compose and `--env-file` pass on."""
    text = text.strip().strip("\ufeff").strip()
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" and text[0] not in text[1:-1]
    return text[1:-1].strip() if is_quoted else text


def one_line(text: str, limit: int = 1000) -> str:
    """The text with control characters spelled out, so that it moves no cursor and forges no log line."""
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text[: limit + 1])
    return shown if len(shown) <= limit else shown[: limit - 3] + "..."


def named(error: Exception) -> str:
    """An error that nobody expected, in a short line."""
    return one_line(f"{type(error).__name__}: {error}", 200)


def nearest(word: str, known: Iterable[str]) -> str | None:
    """What a mistyped word most likely meant."""
    matches = get_close_matches(word[:64].lower(), list(known), n=1)
    return matches[0] if matches else None
