"""A standby, and all that ends it.

Sensor time and the wall clock each can, so a wrong clock never makes it longer. Only the wall clock can tell
how long the machine was off. After a boot the standby therefore lasts only if that clock is set.
"""

from __future__ import annotations

from datetime import datetime, timedelta

from pydantic import AwareDatetime, BaseModel, ConfigDict

from agent.bedside.monitor.rules import LONGEST_STEP_S
from agent.bedside.monitor.stamps import CLOCK_WAIT_S, Stamps
from agent.common.messages import Command
from algorithms.observation import Observation, Status

EMPTY_S = 10.0
"""A tracker that has just started may call a bed empty for less than this before it finds the sleeper."""
LIFELESS_S = 60.0
"""Someone who is lifted out, or leaves while the device is off, makes no exit: the bed just falls still."""
BREATHING_S = 60.0
CHECKED_OBSERVATIONS = 60
"""Half a minute of them, in which a tracker that has just started has made up its mind."""
LEAVING_S = 5.0
"""In a shorter gap in the frames, nobody gets up and out of sight."""
WRITE_INTERVAL_S = 300.0
"""After a power cut, the stored remainder is all that bounds a clock which is wrong and says it is set."""
PULSE_WINDOW_S = 20.0
"""A pulse that is found later than this in a pause was measured wholly within it."""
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
        self._seen_s = self._written_s = stamps.t_s
        self._written_empty = self.was_empty
        self._empty_s = self._lifeless_s = self._breathing_s = 0.0

    @classmethod
    def begin(cls, stamps: Stamps, for_s: float, command: Command, seen: Observation) -> Standby:
        until, is_empty = stamps.time(ago_s=-for_s), seen.status is Status.EMPTY and seen.t_s >= EMPTY_S
        origin = {"by": command.by, "via": command.via}
        return cls(stamps, StandbySnapshot(until=until, left_s=for_s, was_empty=is_empty, **origin))

    def lasts_no_longer_than(self, until: datetime | None) -> bool:
        return until is not None and self.until <= until + SLACK

    def observe(self, seen: Observation) -> None:
        step_s, self._seen_s = min(max(seen.t_s - self._seen_s, 0.0), LONGEST_STEP_S), seen.t_s
        is_breathing = seen.status is Status.BREATHING or seen.sign_of_life == "breathing"
        self._empty_s = self._empty_s + step_s if seen.status is Status.EMPTY else 0.0
        has_life = is_breathing or seen.sign_of_life or seen.heart_bpm is not None
        self._lifeless_s = 0.0 if has_life else self._lifeless_s + step_s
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

    def worth_writing(self) -> bool:
        """Whether the stored copy is too far off. Saying so counts as having written it."""
        t_s = self._stamps.t_s
        if due := self.was_empty != self._written_empty or t_s - self._written_s >= WRITE_INTERVAL_S:
            self._written_s, self._written_empty = t_s, self.was_empty
        return due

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
    """Whether a bed that lies still after a standby was emptied in a way that did not look like an exit.

    - Nobody leaves a bed without moving, so stillness that came straight after breathing is a pause. So is
      stillness with a pulse.
    - After movement it may be a stripped bed or a death. That is unclear, which raises `signal_lost`.
    - After a gap in the frames it is for the tracker to check, as at a `reset`.

    It goes on until breathing, a pulse or an empty bed is seen, since a carer may make the bed first.
    """

    def __init__(self) -> None:
        self._last_sign: str | None = None
        """None if there has been a gap since."""
        self._seen_s = 0.0
        self._is_open = False
        self._observations_left = 0
        self._doubted_from_s: float | None = None

    def begin(self) -> None:
        self._is_open, self._observations_left = True, CHECKED_OBSERVATIONS

    def end(self) -> None:
        self._is_open, self._observations_left, self._doubted_from_s = False, 0, None

    def needs_reset(self, seen: Observation) -> bool:
        """Ask at each observation, on standby too."""
        if seen.t_s - self._seen_s > LEAVING_S:
            self._last_sign = None
        self._seen_s, is_paused = seen.t_s, seen.status is Status.PAUSED
        has_pulse = is_paused and seen.heart_bpm is not None and (seen.pause_s or 0.0) > PULSE_WINDOW_S
        self._last_sign = "pulse" if has_pulse else seen.sign_of_life or self._last_sign
        is_empty = seen.status is Status.EMPTY
        if self._last_sign in ("breathing", "pulse") or (is_empty and not self._observations_left):
            self.end()
        elif seen.sign_of_life or is_empty:
            self._doubted_from_s = None
        if self._is_open and is_paused and self._last_sign and self._doubted_from_s is None:
            self._doubted_from_s = seen.t_s
        if not self._observations_left:
            return False
        self._observations_left -= 1
        return not self._last_sign and (is_paused or (seen.status is Status.UNKNOWN and seen.unclear_s > 0))

    def unless_in_doubt(self, seen: Observation) -> Observation:
        if self._doubted_from_s is None or seen.status is not Status.PAUSED:
            return seen
        unclear_s = seen.t_s - self._doubted_from_s
        return Observation(seen.t_s, Status.UNKNOWN, unclear_s=unclear_s, chest_mm=seen.chest_mm)
