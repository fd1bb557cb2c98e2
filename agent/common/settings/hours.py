"""A span of the day, as people type one."""

from __future__ import annotations

import re
import unicodedata
from datetime import time
from typing import NamedTuple

_BETWEEN = re.compile(r"\s*(?:[-~\u2010-\u2015\u2212]+|to|until|till)\s*")
_TIME = re.compile(r"([0-9]{1,2})(?:[:.h]?([0-5][0-9])(?::00)?)?\s*(?:h|([ap])\.?\s?(?:m\.?)?)?")
_WORDS = {"midnight": "12am", "noon": "12pm"}
_ALWAYS = ("always", "none", "null")
_EXAMPLE = "must be two times of day, such as 21:00-07:00 or 9pm-7am"


class _Time(NamedTuple):
    at: time
    is_clear: bool
    """It can't be twelve hours off."""
    is_24_hour: bool
    """It shows that the writer counts to 24, so the other time is clear too."""


def check_hours(text: str) -> str | None:
    """In the form `21:00-07:00`, or None for always. Raises `ValueError`."""
    text = unicodedata.normalize("NFKC", text).lower().strip().removeprefix("from ")
    if text in _ALWAYS:
        return None
    if len(parts := _BETWEEN.split(text)) != 2:
        raise ValueError(_EXAMPLE)
    start, end = (_read(_WORDS.get(part, part)) for part in parts)
    span = f"{start.at:%H:%M}-{end.at:%H:%M}"
    is_plain = span == "-".join(parts).replace(".", ":") or span.replace(":", "") == "-".join(parts)
    if not (is_plain or start.is_24_hour or end.is_24_hour or (start.is_clear and end.is_clear)):
        raise ValueError("must tell morning from evening, as 21:00-07:00 and 9pm-7am do")
    if start.at == end.at:
        raise ValueError("must be two different times, or unset for always")
    return span


def is_within(hours: str, now: time) -> bool:
    """`hours` is from `check_hours`. The start belongs to it, and the end does not."""
    start, end = map(time.fromisoformat, hours.split("-"))
    return start <= now < end if start < end else not end <= now < start


def _read(text: str) -> _Time:
    if not (found := _TIME.fullmatch(text)):
        raise ValueError(_EXAMPLE)
    hour, minute, half = int(found[1]), int(found[2] or 0), found[3]
    if not (1 <= hour <= 12 if half else hour * 60 + minute <= 24 * 60):
        raise ValueError(_EXAMPLE)
    if half:
        return _Time(time(hour % 12 + (12 if half == "p" else 0), minute), True, False)
    is_24_hour = not 1 <= hour <= 12 or "h" in text
    return _Time(time(hour % 24, minute), is_24_hour or found[1].startswith("0"), is_24_hour)
