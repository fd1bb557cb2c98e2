"""What the tracker says about the bed."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

import numpy as np

from algorithms.frames import Floats

CHEST_RATE_HZ = 10
"""The sample rate of `Observation.chest_mm`."""


class Status(StrEnum):
    UNKNOWN = "unknown"
    EMPTY = "empty"
    MOVING = "moving"
    SETTLING = "settling"
    BREATHING = "breathing"
    PAUSED = "paused"


@dataclass(frozen=True)
class Pause:
    """A finished spell without breath or movement."""

    start_s: float
    duration_s: float


@dataclass(frozen=True)
class Finding:
    """Something about the night that is worth knowing and is no alarm. It is given once, when it is over."""

    kind: Literal["shallow", "periodic", "turned", "view_changed"]
    start_s: float
    duration_s: float | None = None


@dataclass(frozen=True)
class MoverSeen:
    """One thing that moves by itself: a person, a pet or a curtain."""

    range_m: float
    motion_db: float
    """Above the noise."""
    is_sleeper: bool


@dataclass(frozen=True, eq=False)
class Survey:
    """What moves where just now, for someone who aims the radar."""

    ranges_m: Floats
    motion_db: Floats
    """[range] The motion of the last few seconds, above the noise. It is 0 where nothing moves."""
    movers: tuple[MoverSeen, ...]


@dataclass(frozen=True, eq=False)
class Observation:
    """The bed at one moment, twice a second. What is not known is None."""

    t_s: float
    """Sensor time of the last frame that went into it."""
    status: Status
    rate_bpm: float | None = None
    """The mean rate over the last 20 s, where it can be trusted."""
    confidence: float | None = None
    """0 to 1, beside every `rate_bpm`: it falls as the likely error grows."""
    distance_m: float | None = None
    pause_s: float | None = None
    """Since the last breath or movement ended while `paused`; 0 in any other status with someone in bed.
    It stands still for some seconds while a first stir may turn out to be breathing."""
    counted_bpm: float | None = None
    """The recent count of breaths, pauses included and with no limits: what rate alarms go by."""
    sign_of_life: Literal["breathing", "movement"] | None = None
    """What the sleeper was positively seen doing just now. Nothing else may end an apnea."""
    unclear_s: float = 0.0
    """For how long someone has been there while neither breathing, a pause nor movement could be told."""
    ended_pause: Pause | None = None
    """Given once, for every pause of 5 s or more."""
    signal_db: float | None = None
    """How far the sleeper's breathing stands above the noise."""
    chest_mm: Floats = field(default_factory=lambda: np.empty(0))
    """The chest's displacement since the last observation, at 10 Hz; empty with nobody tracked."""
    heart_bpm: float | None = None
    """The mean pulse over the last 20 s, where it is clear."""
    findings: tuple[Finding, ...] = ()
    violent_s: float = 0.0
    """For how long the sleeper has been moving violently, with no more than brief lulls."""

    @property
    def present(self) -> bool | None:
        return None if self.status is Status.UNKNOWN else self.status is not Status.EMPTY
