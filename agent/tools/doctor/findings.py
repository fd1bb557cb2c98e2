"""The result of one check."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum


class Grade(StrEnum):
    OK = "ok"
    NOTE = "note"
    """Worth knowing, and no fault of the device."""
    FAIL = "FAIL"


@dataclass(frozen=True)
class Finding:
    grade: Grade
    subject: str
    text: str
    """For anything but OK: what is wrong, and what to do."""
