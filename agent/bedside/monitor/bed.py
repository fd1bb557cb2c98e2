"""Whether the bed has its sleeper, where they lie, and when they left. All of it outlasts a restart."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict, Field

from agent.common.messages import EventKind
from agent.common.settings.tuning import LONGEST_BED_EXIT_S, Tuning
from algorithms.frames import RadarSetup
from algorithms.observation import Observation, Status

SHIFT_M = 0.15
"""About a chest's depth. A smaller shift isn't worth a write: the tracker finds the sleeper from there."""
WRITE_INTERVAL_S = 60.0
"""The least time between writes for a shift or for the running exit timer."""

_LYING = (Status.SETTLING, Status.BREATHING, Status.PAUSED)
"""Movement alone may be someone passing an empty bed."""
_UNSEEN = (Status.UNKNOWN, Status.PAUSED)
"""All that is said of a bed that is out of sight. A sleeper who is in sight but unclear is `settling`."""


class BedSnapshot(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    occupied: bool = False
    sleeper_m: float | None = None
    left_for_s: float | None = Field(default=None, ge=0)
    out_of_sight: bool = False


class Bed:
    def __init__(self, snapshot: BedSnapshot) -> None:
        self.occupied, self.out_of_sight = snapshot.occupied, snapshot.out_of_sight
        self._sleeper_m = self._written_m = snapshot.sleeper_m
        # The time that the device was off can't be measured, so the timer goes on from where it stood.
        self._left_s = None if snapshot.left_for_s is None else -snapshot.left_for_s
        self._written_s = 0.0
        self._checked = False

    def observe(self, observation: Observation, t_s: float) -> EventKind | None:
        if observation.sign_of_life:
            self._checked = False
        self.out_of_sight = observation.unclear_s > 0 and observation.status in _UNSEEN
        event = None
        if not self.occupied and observation.status in _LYING:
            self.occupied, self._left_s, event = True, None, EventKind.BED_ENTERED
        elif self.occupied and observation.status is Status.EMPTY:
            # A bed that turns out empty on being checked was not left unnoticed.
            self._left_s = None if self._checked else t_s
            self.occupied, self._sleeper_m, event = False, None, EventKind.BED_LEFT
        if self.occupied and observation.distance_m is not None and observation.distance_m > 0:
            self._sleeper_m = observation.distance_m
        return event

    def check(self) -> None:
        """A person has looked."""
        self._left_s, self._checked = None, True

    def left_for_s(self, t_s: float) -> float | None:
        return None if self._left_s is None else t_s - self._left_s

    def sleeper_m(self, setup: RadarSetup, tuning: Tuning) -> float | None:
        """Where a new tracker is to take up the sleeper: somewhere that it watches, whatever has changed."""
        if not self.occupied:
            return None
        near_m = max(setup.ranges_m[0], tuning.zone_min_m or 0.0)
        far_m = min(setup.ranges_m[-1], tuning.zone_max_m or setup.ranges_m[-1])
        return (near_m + far_m) / 2 if self._sleeper_m is None else min(max(self._sleeper_m, near_m), far_m)

    def worth_writing(self, t_s: float, tuning: Tuning) -> bool:
        """Whether the stored copy has drifted too far. Saying so counts as having written it."""
        left_for_s = self.left_for_s(t_s)
        waited = t_s - self._written_s >= WRITE_INTERVAL_S
        if left_for_s is not None and left_for_s > LONGEST_BED_EXIT_S + WRITE_INTERVAL_S:
            # Turning the alarm on in the evening must not raise it about getting up that morning.
            self._left_s, due = None, True
        elif left_for_s is not None:
            due = waited and left_for_s < tuning.bed_exit_alarm_s
        elif self._sleeper_m is None or self._written_m is None:
            due = self._sleeper_m != self._written_m
        else:
            due = waited and abs(self._sleeper_m - self._written_m) > SHIFT_M
        if due:
            self._written_s, self._written_m = t_s, self._sleeper_m
        return due

    def snapshot(self, t_s: float) -> BedSnapshot:
        return BedSnapshot(
            occupied=self.occupied,
            sleeper_m=self._sleeper_m,
            left_for_s=self.left_for_s(t_s),
            out_of_sight=self.out_of_sight,
        )
