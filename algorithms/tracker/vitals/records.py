"""What the vitals stage hands on."""

from __future__ import annotations

from typing import NamedTuple

from algorithms.observation import Pause


class Rate(NamedTuple):
    bpm: float
    confidence: float
    depth_mm: float
    clean: bool = False
    """Every single breath was clear."""


class Breath(NamedTuple):
    """The sleeper's breathing at one step."""

    breathed: bool
    """This step showed a breath."""
    active_s: float
    """When the last breath or movement ended."""
    paused: bool
    """For longer than a breath, the chest has not moved as one does."""
    pause_s: float
    unseen_pause: bool
    """The pause was running when the chest went out of sight, so it is taken to go on."""
    too_noisy: bool
    """The sleeper's usual breath could hide in the noise, so stillness proves nothing."""
    rate: Rate | None
    counted_bpm: float | None
    ended_pause: Pause | None
    signal_db: float | None
    refit_is_better: bool
    """`Chest.refit` showed breathing that the trace had missed."""
