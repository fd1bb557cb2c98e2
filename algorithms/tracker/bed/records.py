"""What the bed stage hands on."""

from __future__ import annotations

from typing import Literal, NamedTuple

from algorithms.observation import Finding, Pause, Status


class Verdict(NamedTuple):
    status: Status
    unclear_s: float = 0.0
    sign_of_life: Literal["breathing", "movement"] | None = None
    still_s: float = 0.0
    """Since the last breath or movement."""
    ended_pause: Pause | None = None
    place_m: float | None = None
    """Where the sleeper lies, while they are in bed and in sight."""
    violent_s: float = 0.0
    stirs: bool = False
    """The sleeper moves. In a pause, the status says so a little later."""
    view_changed: Finding | None = None
