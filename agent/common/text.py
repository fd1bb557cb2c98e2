"""Making other people's text safe to show."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches


def one_line(text: str, limit: int = 1000) -> str:
    """The text with control characters spelled out, so that it moves no cursor and forges no log line."""
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text[: limit + 1])
    return shown if len(shown) <= limit else shown[: limit - 3] + "..."


def nearest(word: str, known: Iterable[str]) -> str | None:
    """What a mistyped word most likely meant."""
    matches = get_close_matches(word[:64].lower(), list(known), n=1)
    return matches[0] if matches else None
