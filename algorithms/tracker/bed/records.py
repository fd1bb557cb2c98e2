"""What the bed stage hands on."""

from __future__ import annotations

from typing import Literal, NamedTuple

from algorithms.observation import Finding, Status
from algorithms.tracker.movers.records import Mover


class Verdict(NamedTuple):
    status: Status
    unclear_s: float = 0.0
    sign_of_life: Literal["breathing", "movement"] | None = None
    of_sleeper: bool = False
    """The status is that of the mover who is followed, so their vitals are the bed's."""
    follow: Mover | None = None
    """Follow this mover as the sleeper from now on."""
    release: bool = False
    """Follow nobody from now on."""
    view_changed: Finding | None = None
    in_sight: bool = True
