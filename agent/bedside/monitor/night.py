"""When a night begins and ends, and when its figures are due.

A night opens when someone is first seen in bed, and closes once the bed has been empty for a good while.
Durations come from sensor time. The wall clock only labels the two ends, and measures a restart.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict

from agent.bedside.monitor.history import History
from agent.bedside.monitor.stamps import EARLIEST, Span
from agent.bedside.monitor.tally import LEAST_FOR_HOURLY_S, LONGEST_STEP_S, Details, Tally
from agent.common.messages import NightFigures
from algorithms.observation import Observation, Status

EMPTY_ENDS_NIGHT_S = 30 * 60
"""Longer than a trip to the bathroom or the kitchen."""
UNSEEN_ENDS_NIGHT_S = 4 * 3600
"""An outage of half a night. After that, whoever lies there may well have been up in between."""
LONGEST_NIGHT_S = 24 * 3600
"""Someone who never leaves the bed gets a summary a day."""
SHORTEST_NIGHT_S = 15 * 60
"""Making the bed, or sitting on it to dress, must not replace last night's figures."""
FIRST_UPDATE_S, UPDATE_S = 30, 300
"""Updates start quick, so that there is something to see, and slow down to spare the card and the broker."""
RATE_SHIFT_BPM = 3.0


class NightSnapshot(BaseModel):
    """What a restart must not lose."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: Literal[1] = 1
    taken: AwareDatetime
    open: Tally | None
    finished: NightFigures | None


class Due(NamedTuple):
    night: NightFigures
    shift_bpm: float | None = None
    """For a night that has just ended: how far its rate is from the usual one, if that is far."""


@dataclass
class _Restart:
    """A night that was open at a restart. The outage is known only as well as the clock, which may yet be
    set and show that these were two nights. So the parts before and after are also kept apart."""

    before: Tally
    stopped: datetime
    outage_s: float | None = None
    """By the clock, so negative if that is behind. None until it has been read."""
    after: Tally | None = None
    on_standby: bool = False


class NightLog:
    """Follows the bed from night to night. `wall_time` dates a sensor time, and is seldom called."""

    def __init__(
        self, wall_time: Callable[[float], datetime], history: History, snapshot: NightSnapshot | None = None
    ) -> None:
        self._wall_time = wall_time
        self._history = history
        self._open = deepcopy(snapshot.open) if snapshot else None
        self._finished = snapshot.finished if snapshot else None
        self._finished_by_this_clock = False
        self._restart = (
            _Restart(deepcopy(snapshot.open), snapshot.taken) if snapshot and snapshot.open else None
        )
        self._t_s = 0.0
        self._update_at_s = 0.0
        self._due: deque[Due] = deque()
        self._changed = False

    def observe(self, seen: Observation, pause_event_s: float) -> None:
        """Take in the next observation, with the rate that is published."""
        if seen.status is Status.UNKNOWN:
            self.pass_time(seen.t_s)
            return
        self.pass_time(seen.t_s, seen_s=LONGEST_STEP_S)
        step_s, self._t_s = max(seen.t_s - self._t_s, 0.0), seen.t_s
        if seen.present and self._open is None:
            self._open, step_s = self._new_tally(), 0.0
        elif seen.present and self._restart and not self._restart.after:
            self._restart.after = self._new_tally()
        if (night := self._open) is None:
            return
        for tally in self._tallies():
            self._changed |= tally.add(seen, step_s, pause_event_s)
        too_long = night.span_s >= LONGEST_NIGHT_S and seen.status is not Status.PAUSED
        if too_long or _is_over(night):
            self._close(night)
        elif seen.present and night.in_bed_s >= self._update_at_s:
            self._changed = True

    def pass_time(self, t_s: float, *, seen_s: float = 0.0) -> None:
        """Sensor time has reached `t_s` with nothing known about the bed, but for the last `seen_s`."""
        unseen_s = max(t_s - seen_s - self._t_s, 0.0)
        self._t_s += unseen_s
        if (restart := self._restart) and restart.outage_s is None:
            restart.outage_s = (self._wall_time(0.0) - restart.stopped).total_seconds()
            # A clock without a battery may start in the past. Then the outage is taken to be short.
            unseen_s += max(restart.outage_s, 0.0)
            # One that is never set will not show otherwise, and an empty bed is switched off for the day.
            if restart.outage_s < 0 and restart.stopped < EARLIEST and restart.before.out_of_bed:
                self._close(restart.before)
        if unseen_s and (night := self._open):
            for tally in self._tallies():
                tally.unseen_s += unseen_s
            if _is_over(night):
                self._close(night)

    def pass_standby(self, t_s: float) -> None:
        """The time up to `t_s` was a standby, which is neither time in bed nor an exit."""
        self.pass_time(t_s)
        if self._restart and not self._restart.after:
            self._restart.on_standby = True
        for tally in self._tallies():
            tally.empty_s, tally.unseen_s = tally.empty_s + tally.unseen_s, 0.0

    def alarm_raised(self, kind: str) -> None:
        for tally in self._tallies():
            tally.alarms[kind] = tally.alarms.get(kind, 0) + 1
            self._changed = True

    def alarms_reset(self) -> None:
        """Whatever its limit, the next `apnea` is a new one."""
        for tally in self._tallies():
            if tally.details:
                tally.details.alarming_s = 0.0

    def new_sleeper(self) -> None:
        """The running night ends here, and neither it nor any before it says what is usual from now on."""
        self._history.nights = []
        night = self._open
        last = night.figures(None, ended=True) if night and self._counts(night) else self._finished
        if last:
            self._due.append(Due(last.model_copy(update={"usual_rate_bpm": None})))
        self._open = self._finished = self._restart = None
        self._update_at_s = 0.0

    def erase(self, span: Span) -> None:
        """Forget each night that reaches into the span. Of an earlier night only the start is kept."""
        self._history.nights = [night for night in self._history.nights if not span.holds(night.since)]
        if (last := self._finished) and span.overlaps(last.since, last.until or last.since):
            self._finished = None
        if self._open and span.overlaps(self._open.since, self._wall_time(self._t_s)):
            self._open = self._restart = None
            self._update_at_s = 0.0

    def clock_stepped(self, by_s: float) -> None:
        """The wall clock was set, so what it said before was wrong by that much."""
        by = timedelta(seconds=by_s)
        if (last := self._finished) and last.until and self._finished_by_this_clock:
            self._history.move(last.since, by)
            self._finished = last.model_copy(update={"since": last.since + by, "until": last.until + by})
            self._due.append(Due(self._finished))
        if self._open and self._restart:
            self._measure_outage_again(self._open, self._restart, by)
        elif self._open:
            self._open.since += by
        self._changed = True

    def take_due(self) -> Due | None:
        """The figures, if a `summary` is due. That is also the moment to store a snapshot."""
        if self._due:
            return self._due.popleft()
        if not self._changed:
            return None
        self._changed = False
        if (night := self._open) is None or not self._counts(night):
            return None
        self._update_at_s = night.in_bed_s + min(max(night.in_bed_s, FIRST_UPDATE_S), UPDATE_S)
        return Due(night.figures(self._history.usual_rate_bpm, ended=False))

    def latest(self) -> NightFigures | None:
        """The night that goes on, or else the last one. None until there has been one."""
        if self._open is not None and self._counts(self._open):
            return self._open.figures(self._history.usual_rate_bpm, ended=False)
        return self._finished

    def snapshot(self) -> NightSnapshot:
        restart = self._restart
        taken = restart.stopped if restart and restart.outage_s is None else self._wall_time(self._t_s)
        return NightSnapshot(taken=taken, open=deepcopy(self._open), finished=self._finished)

    def _new_tally(self) -> Tally:
        return Tally(since=self._wall_time(self._t_s), details=Details())

    def _tallies(self) -> list[Tally]:
        return [tally for tally in (self._open, self._restart and self._restart.after) if tally]

    def _measure_outage_again(self, night: Tally, restart: _Restart, by: timedelta) -> None:
        if restart.outage_s is None:
            return
        counted_s = max(restart.outage_s, 0.0)
        restart.outage_s += by.total_seconds()
        if restart.after:
            restart.after.since += by
        if restart.outage_s < 0 and by.total_seconds() < 0:
            # The night would lie in the future, so the clock was ahead when it began.
            ahead = timedelta(seconds=min(counted_s - restart.outage_s, -by.total_seconds()))
            night.since -= ahead
            restart.before.since -= ahead
            restart.outage_s += ahead.total_seconds()
        elif _is_over(restart.before, restart.outage_s):
            self._close(restart.before)
            self._open = restart.after
        elif (more_s := restart.outage_s - counted_s) > 0 and restart.after:
            night.span_s += more_s
            night.in_bed_s += 0.0 if restart.before.out_of_bed or restart.on_standby else more_s
        elif more_s > 0 and restart.on_standby:
            night.empty_s += more_s
        elif more_s > 0:
            night.unseen_s += more_s

    def _counts(self, night: Tally) -> bool:
        was_alarming = "apnea" in night.alarms or "long_movement" in night.alarms
        return self._finished is None or night.in_bed_s >= SHORTEST_NIGHT_S or was_alarming

    def _close(self, night: Tally) -> None:
        if self._counts(night):
            usual_bpm, shift_bpm = self._history.usual_rate_bpm, 0.0
            self._finished = figures = night.figures(usual_bpm, ended=True)
            self._finished_by_this_clock = self._restart is None
            if figures.rate_median_bpm and night.measured_s >= LEAST_FOR_HOURLY_S:
                self._history.add(night.since, figures.rate_median_bpm)
                shift_bpm = round(figures.rate_median_bpm - usual_bpm, 1) if usual_bpm else 0.0
            self._due.append(Due(figures, shift_bpm if abs(shift_bpm) >= RATE_SHIFT_BPM else None))
        self._open = self._restart = None
        self._update_at_s = 0.0


def _is_over(night: Tally, more_unseen_s: float = 0.0) -> bool:
    limit_s = EMPTY_ENDS_NIGHT_S if night.out_of_bed else UNSEEN_ENDS_NIGHT_S
    return night.empty_s + night.unseen_s + more_unseen_s >= limit_s
