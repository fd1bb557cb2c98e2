"""The sleeper's earlier nights, and the rate that is usual for them.

This is a stored format. It is a record of its own, which 1.0.0 neither reads nor removes.
"""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

KEPT_NIGHTS = 14
LEAST_NIGHTS = 3
"""The fewest whose median one odd night cannot carry off."""


class EarlierNight(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    since: AwareDatetime
    rate_median_bpm: float = Field(gt=0)


class History(BaseModel):
    version: Literal[1] = 1
    nights: list[EarlierNight] = []
    """The oldest first."""

    @property
    def usual_rate_bpm(self) -> float | None:
        if len(self.nights) < LEAST_NIGHTS:
            return None
        rates_bpm = sorted(night.rate_median_bpm for night in self.nights)
        middle = len(rates_bpm) // 2
        return round((rates_bpm[middle] + rates_bpm[~middle]) / 2, 1)

    def add(self, since: datetime, rate_median_bpm: float) -> None:
        self.nights = [*self.nights, EarlierNight(since=since, rate_median_bpm=rate_median_bpm)][
            -KEPT_NIGHTS:
        ]

    def move(self, since: datetime, by: timedelta) -> None:
        """Correct the date of the night that began at `since`."""
        self.nights = [
            night.model_copy(update={"since": since + by}) if night.since == since else night
            for night in self.nights
        ]
