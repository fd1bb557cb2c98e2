"""A standby, and all that ends it.

Sensor time and the wall clock each can, so a wrong clock never makes it longer. Only the wall clock can tell
how long the machine was off. After a boot the standby therefore lasts only if that clock is set.
"""

from __future__ import annotations

from datetime import timedelta

from pydantic import AwareDatetime, BaseModel, ConfigDict

from agent.bedside.monitor.rules import LONGEST_STEP_S
from agent.bedside.monitor.stamps import Stamps
from algorithms.observation import Observation, Status

EMPTY_S = 10.0
"""A tracker that has just started may call a bed empty for less than this before it finds the sleeper."""
LIFELESS_S = 60.0
"""Someone who is lifted out, or leaves while the device is off, makes no exit: the bed just falls still."""
BREATHING_S = 60.0
CLOCK_WAIT_S = 120.0
"""After a boot, how long the network may take to set the clock."""
CHECKED_OBSERVATIONS = 60
"""Half a minute of them: a carer who ends the standby at the bed has walked away by then."""
SLACK = timedelta(seconds=2)
"""Sensor time and the wall clock are read up to a block of frames apart."""


class StandbySnapshot(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    until: AwareDatetime
    left_s: float
    by: str | None = None
    via: str | None = None
    was_empty: bool = False
    taken: AwareDatetime | None = None
    """None if the clock was not known to be set."""
    awaits_clock: bool = False


class Standby:
    def __init__(self, stamps: Stamps, stored: StandbySnapshot, off_s: float | None = 0.0) -> None:
        """`off_s` has passed since the snapshot. It is None after a boot."""
        self.by, self.via, self.was_empty = stored.by, stored.via, stored.was_empty
        self._stamps = stamps
        self._stored = stored
        self._awaits_clock = self._has_booted = off_s is None or stored.awaits_clock
        left_s = stored.left_s - (off_s or 0.0)
        self._end_s = stamps.t_s + left_s
        latest = stamps.time(ago_s=-left_s)
        self.until = stored.until if self._has_booted or stored.until < latest + SLACK else latest
        self._seen_s = stamps.t_s
        self._empty_s = self._lifeless_s = self._breathing_s = 0.0

    @classmethod
    def begin(cls, stamps: Stamps, for_s: float, by: str | None, via: str | None) -> Standby:
        return cls(stamps, StandbySnapshot(until=stamps.time(ago_s=-for_s), left_s=for_s, by=by, via=via))

    def observe(self, seen: Observation) -> None:
        step_s, self._seen_s = min(max(seen.t_s - self._seen_s, 0.0), LONGEST_STEP_S), seen.t_s
        is_breathing = seen.status is Status.BREATHING or seen.sign_of_life == "breathing"
        self._empty_s = self._empty_s + step_s if seen.status is Status.EMPTY else 0.0
        self._lifeless_s = 0.0 if is_breathing or seen.sign_of_life else self._lifeless_s + step_s
        if self._empty_s >= EMPTY_S or self._lifeless_s >= LIFELESS_S:
            self.was_empty, self._breathing_s = True, 0.0
        elif self.was_empty and is_breathing:
            self._breathing_s += step_s

    def clock_stepped(self, by_s: float) -> None:
        # After a boot, a step forward is time that the machine was off.
        if not (self._awaits_clock or (self._has_booted and by_s > 0)):
            self.until += timedelta(seconds=by_s)

    def is_over(self) -> bool:
        t_s, now = self._stamps.t_s, self._stamps.time()
        if self._awaits_clock:
            taken, is_set = self._stored.taken, self._stamps.clock_is_set()
            if taken is None or (now < taken - SLACK if is_set else t_s >= CLOCK_WAIT_S):
                return True
            if is_set:
                self._awaits_clock = False
                self._end_s = min(self._end_s, t_s + (self.until - now).total_seconds())
        return t_s >= self._end_s or now >= self.until or self._breathing_s >= BREATHING_S

    def snapshot(self) -> StandbySnapshot:
        taken = self._stamps.time() if self._stamps.clock_is_set() else None
        return StandbySnapshot(
            until=self.until,
            left_s=self._end_s - self._stamps.t_s,
            by=self.by,
            via=self.via,
            was_empty=self.was_empty,
            taken=self._stored.taken if self._awaits_clock else taken,
            awaits_clock=self._awaits_clock,
        )


class StillnessCheck:
    """Whether a bed that lies still after a standby may have been emptied unseen.

    Nobody leaves a bed without moving, so stillness that came straight after breathing is a pause. Any other
    is for the tracker to check, as at a `reset`.
    """

    def __init__(self) -> None:
        self._breathed_last = False
        self._observations_left = 0

    def begin(self) -> None:
        self._observations_left = CHECKED_OBSERVATIONS

    def note_blindness(self) -> None:
        self._breathed_last = False

    def is_due(self, seen: Observation) -> bool:
        """Ask at each observation, on standby too. True once at most after each `begin`."""
        if seen.sign_of_life or seen.status is Status.UNKNOWN:
            self._breathed_last = seen.sign_of_life == "breathing"
        if not self._observations_left:
            return False
        is_still = seen.status is Status.PAUSED or (seen.status is Status.UNKNOWN and seen.unclear_s > 0)
        self._observations_left = 0 if is_still or self._breathed_last else self._observations_left - 1
        return is_still and not self._breathed_last
