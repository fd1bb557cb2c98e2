"""What a user can tell the tracker."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TrackerSettings:
    zone_min_m: float | None = None
    """Nothing nearer counts. None is all that is measured."""
    zone_max_m: float | None = None
    infant: bool = False
    """A small chest that breathes up to 80 times a minute, where an adult's stops at 60."""
    presence_sensitivity: float = 1.0
    """0.5 to 2. Higher takes a fainter breath for a person, and more proof for an exit."""
    pause_sensitivity: float = 1.0
    """0.5 to 2. Higher takes a deeper remaining motion for a pause."""

    @property
    def zone_m(self) -> tuple[float, float]:
        return self.zone_min_m or 0.0, self.zone_max_m or math.inf
