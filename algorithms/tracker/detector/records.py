"""What the detector hands on."""

from __future__ import annotations

from typing import NamedTuple

from algorithms.frames import Floats
from algorithms.tracker.echo.records import Mask
from algorithms.tracker.settings import TrackerSettings

STILL_S = (2.0, 4.0, 6.0, 8.0, 11.0, 14.0, 17.0, 20.0, 24.0)
"""The lengths of stillness that the network is asked about."""
LEFT_WITHIN_S = 60.0
"""For so long after an exit, the network is asked whether there was one."""


class Context(NamedTuple):
    """What the network is told beside the echo."""

    settings: TrackerSettings
    place_m: float | None
    """Where the sleeper lies, or last lay. `bed/` remembers it, so the network need not."""


class Odds(NamedTuple):
    """Probabilities at one step. The sleeper is whoever lies at the known place, or else the nearest."""

    in_bed: float
    """Their body is there, dead or alive."""
    left: float
    """They were lately seen to leave."""
    alive: float
    """Their heartbeat, sway, breath or movement shows."""
    moving: float
    violent: float
    hidden: float
    """The radar has been turned away from the bed, or covered."""
    still: tuple[float, ...]
    """For each of `STILL_S`: they have shown neither a breath nor a movement for at least so long."""
    range_m: float
    """Where they most likely lie."""
    cells_m: Floats
    breathers: Mask
    """[cell] Someone lies there and breathes, be it the sleeper or not."""
    familiar: bool = True
    """The set-up and the echo are of a kind that training had. Otherwise the rest means nothing."""
    took_over: bool = False
    """These are the odds of a second opinion, which has just found breathing where the first had not."""


ASKED = Odds._fields[:6]
"""The network's outputs, in order. Those for `STILL_S` follow."""
