"""What the parts of the vitals stage hand to each other."""

from __future__ import annotations

from typing import NamedTuple

from algorithms.frames import Floats
from algorithms.tracker.echo.records import Complexes


class Rate(NamedTuple):
    bpm: float
    confidence: float
    depth_mm: float
    clean: bool = False
    """Every single breath was clear."""


class Chest(NamedTuple):
    """The chest's travel at one step. Which way is inwards is not known."""

    trace_mm: Floats
    """Up to now, at `CHEST_RATE_HZ`, with no large movement in it."""
    latest_mm: Floats
    """This step's part, for display: joined to the last, and kept near 0."""
    noise_mm: float
    """In a band of 1 Hz."""
    under_pulse: bool
    """The heartbeat shows more strongly than the breath, so nothing as quick as a pulse is breathing."""
    aliased: bool
    """The echo has lately run whole loops between frames, so it cannot be traced."""
    echo: Complexes
    """[slot, point] The echo behind the trace."""
    change: tuple[float, ...]
    """The RMS change of the body's echo over 0.2 s and 0.8 s, less its noise. It needs no projection."""
    distance_m: float
