"""How the night went: a running tally of observations, in constant memory.

A night opens when someone is first seen in bed, and closes once the bed has been empty for a good while.
Durations come from sensor time. The wall clock only labels the two ends, and measures a restart.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict

from agent.common.messages import AlarmCounts, NightFigures
from algorithms.observation import Observation, Status

EMPTY_ENDS_NIGHT_S = 30 * 60
"""Longer than a trip to the bathroom or the kitchen."""
UNSEEN_ENDS_NIGHT_S = 4 * 3600
"""An outage of half a night. After that, whoever lies there may well have been up in between."""
LONGEST_NIGHT_S = 24 * 3600
"""Someone who never leaves the bed gets a summary a day."""
SHORTEST_NIGHT_S = 15 * 60
"""Making the bed, or sitting on it to dress, must not replace last night's figures."""
LEAST_FOR_HOURLY_S = 10 * 60
"""One pause in two minutes is not thirty an hour."""
FIRST_UPDATE_S, UPDATE_S = 30, 300
"""Updates start quick, so that there is something to see, and slow down to spare the card and the broker."""
LONGEST_STEP_S = 2.0
"""Observations come twice a second. One that follows a longer silence says nothing about the silence."""
BINS_PER_BPM = 10


@dataclass
class Tally:
    """The sums of an open night. They are stored, so a change here needs a new snapshot version."""

    since: AwareDatetime
    span_s: float = 0.0
    """From lying down to the last sighting in bed."""
    empty_s: float = 0.0
    """Since the last sighting in bed, the time known to be empty."""
    unseen_s: float = 0.0
    """Since the last sighting in bed, the time of which nothing is known."""
    in_bed_s: float = 0.0
    measured_s: float = 0.0
    out_of_bed: bool = False
    exits: int = 0
    pauses: int = 0
    longest_pause_s: float = 0.0
    running_pause_s: float = 0.0
    """A pause that is long enough to count, and has not ended yet."""
    rates: dict[int, int] = field(default_factory=dict)
    """A histogram: observations by tenths of a breath a minute."""
    alarms: dict[str, int] = field(default_factory=dict)

    def add_pause(self, duration_s: float) -> None:
        self.pauses += 1
        self.longest_pause_s = max(self.longest_pause_s, duration_s)

    def rate_bpm(self, quantile: float) -> float | None:
        rank, below = quantile * sum(self.rates.values()), 0
        for tenths in sorted(self.rates):
            below += self.rates[tenths]
            if below >= rank:
                return tenths / BINS_PER_BPM
        return None

    def figures(self, *, ended: bool) -> NightFigures:
        pauses = self.pauses + (self.running_pause_s > 0)
        hourly = self.measured_s >= LEAST_FOR_HOURLY_S
        return NightFigures(
            since=self.since,
            until=self.since + timedelta(seconds=round(self.span_s)) if ended else None,
            in_bed_s=round(self.in_bed_s),
            exits=self.exits - (ended and self.out_of_bed),
            measured_share=round(self.measured_s / self.in_bed_s, 3) if self.in_bed_s else None,
            rate_median_bpm=self.rate_bpm(0.5),
            rate_min_bpm=self.rate_bpm(0),
            rate_max_bpm=self.rate_bpm(1),
            rate_p5_bpm=self.rate_bpm(0.05),
            rate_p95_bpm=self.rate_bpm(0.95),
            pauses=pauses if self.measured_s else None,
            pauses_per_hour=round(pauses * 3600 / self.measured_s, 1) if hourly else None,
            longest_pause_s=round(max(self.longest_pause_s, self.running_pause_s), 1) if pauses else None,
            alarm_counts=AlarmCounts(**self.alarms),
        )


class NightSnapshot(BaseModel):
    """What a restart must not lose."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    version: Literal[1] = 1
    taken: AwareDatetime
    open: Tally | None
    finished: NightFigures | None


class NightLog:
    """Follows the bed from night to night. `wall_time` turns sensor time into UTC, and is seldom called."""

    def __init__(self, wall_time: Callable[[float], datetime], snapshot: NightSnapshot | None = None) -> None:
        self._wall_time = wall_time
        self._open = deepcopy(snapshot.open) if snapshot else None
        self._finished = snapshot.finished if snapshot else None
        self._stopped = snapshot.taken if snapshot else None
        self._t_s = 0.0
        self._update_at_s = 0.0
        self._due: NightFigures | None = None
        self._changed = False

    def observe(self, observation: Observation, pause_event_s: float) -> None:
        """Take in the next observation, with the rate that is published."""
        if observation.status is Status.UNKNOWN:
            self.pass_time(observation.t_s)
            return
        self.pass_time(observation.t_s, seen_s=LONGEST_STEP_S)
        step_s, self._t_s = max(observation.t_s - self._t_s, 0.0), observation.t_s
        if self._open is None and observation.present:
            self._open = Tally(since=self._wall_time(observation.t_s))
            self._changed, step_s = True, 0.0
        if (night := self._open) is None:
            return
        self._count_pause(night, observation, pause_event_s)
        if observation.present:
            self._in_bed(night, observation, step_s)
        else:
            self._out_of_bed(night, step_s)

    def pass_time(self, t_s: float, *, seen_s: float = 0.0) -> None:
        """Sensor time has reached `t_s` with nothing known about the bed, but for the last `seen_s`."""
        unseen_s = max(t_s - seen_s - self._t_s, 0.0)
        self._t_s += unseen_s
        if self._stopped is not None:
            # A clock without a battery may start in the past. Then the outage is taken to be short.
            unseen_s += max((self._wall_time(0.0) - self._stopped).total_seconds(), 0.0)
            self._stopped = None
        if unseen_s and (night := self._open):
            night.unseen_s += unseen_s
            self._close_if_over(night)

    def alarm_raised(self, kind: str) -> None:
        if self._open is not None:
            self._open.alarms[kind] = self._open.alarms.get(kind, 0) + 1
            self._changed = True

    def take_due(self) -> NightFigures | None:
        """The figures, if a `summary` is due. That is also the moment to store a snapshot."""
        due, self._due = self._due, None
        if due is not None or not self._changed:
            return due
        self._changed = False
        if (night := self._open) is None or not self._counts(night):
            return None
        self._update_at_s = night.in_bed_s + min(max(night.in_bed_s, FIRST_UPDATE_S), UPDATE_S)
        return night.figures(ended=False)

    def latest(self) -> NightFigures | None:
        """The night that goes on, or else the last one. None until there has been one."""
        if self._open is not None and self._counts(self._open):
            return self._open.figures(ended=False)
        return self._finished

    def snapshot(self) -> NightSnapshot:
        taken = self._stopped or self._wall_time(self._t_s)
        return NightSnapshot(taken=taken, open=deepcopy(self._open), finished=self._finished)

    def _in_bed(self, night: Tally, observation: Observation, step_s: float) -> None:
        night.span_s += night.empty_s + night.unseen_s + step_s
        night.in_bed_s += step_s if night.out_of_bed else night.unseen_s + step_s
        night.empty_s = night.unseen_s = 0.0
        night.out_of_bed = False
        if observation.status in (Status.BREATHING, Status.PAUSED):
            night.measured_s += step_s
        if observation.rate_bpm is not None:
            tenths = round(observation.rate_bpm * BINS_PER_BPM)
            night.rates[tenths] = night.rates.get(tenths, 0) + 1
        if night.span_s >= LONGEST_NIGHT_S and observation.status is not Status.PAUSED:
            self._close(night)
        elif night.in_bed_s >= self._update_at_s:
            self._changed = True

    def _out_of_bed(self, night: Tally, step_s: float) -> None:
        if not night.out_of_bed:
            night.out_of_bed = self._changed = True
            night.exits += 1
        night.empty_s += step_s
        self._close_if_over(night)

    def _count_pause(self, night: Tally, observation: Observation, pause_event_s: float) -> None:
        pause_s = (observation.pause_s or 0.0) if observation.status is Status.PAUSED else 0.0
        if observation.ended_pause is not None:
            if observation.ended_pause.duration_s >= pause_event_s:
                night.add_pause(observation.ended_pause.duration_s)
            night.running_pause_s, self._changed = 0.0, True
        elif night.running_pause_s and pause_s < night.running_pause_s - LONGEST_STEP_S:
            # A reset, an outage or a restart cut it off. It lasted this long at least.
            night.add_pause(night.running_pause_s)
            night.running_pause_s, self._changed = 0.0, True
        if pause_s >= pause_event_s or night.running_pause_s:
            night.running_pause_s = max(night.running_pause_s, pause_s)

    def _counts(self, night: Tally) -> bool:
        return self._finished is None or night.in_bed_s >= SHORTEST_NIGHT_S or "apnea" in night.alarms

    def _close_if_over(self, night: Tally) -> None:
        limit_s = EMPTY_ENDS_NIGHT_S if night.out_of_bed else UNSEEN_ENDS_NIGHT_S
        if night.empty_s + night.unseen_s >= limit_s:
            self._close(night)

    def _close(self, night: Tally) -> None:
        if self._counts(night):
            self._due = self._finished = night.figures(ended=True)
        self._open, self._update_at_s = None, 0.0
