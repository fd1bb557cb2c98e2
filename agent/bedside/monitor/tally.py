"""The sums of one night, in constant memory, and the figures that come of them.

The sums are stored. An older release ignores a field that it doesn't know and drops it when it writes, so
a new field needs a default that means "not counted". Any other change needs a new snapshot version.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from pydantic import AwareDatetime

from agent.common.messages import APNEA_LIMITS_S, AlarmCounts, NightFigures
from algorithms.observation import Finding, Observation, Status

LEAST_FOR_HOURLY_S = 10 * 60
"""One pause in two minutes is not thirty an hour."""
LONGEST_STEP_S = 2.0
"""Observations come twice a second. One that follows a longer silence says nothing about the silence."""
BINS_PER_BPM = 10


@dataclass
class Details:
    """The sums that 1.0.0 does not keep. Times are on the scale of `Tally.in_bed_s`."""

    pauses_over: dict[int, int] = field(default_factory=dict)
    """By each of `APNEA_LIMITS_S`."""
    alarming_s: float = 0.0
    """The longest pause since the last sign of life. The alarm of each limit up to this would be active."""
    shallow_spells: int = 0
    periodic_s: float = 0.0
    turns: int = 0
    turned_at_s: float = 0.0
    longest_unturned_s: float = 0.0
    """Among the stretches that have ended."""
    pulses: dict[int, int] = field(default_factory=dict)
    """A histogram: observations by whole beats a minute."""

    def count_alarms(self, seen: Observation) -> None:
        """As the rule for `apnea` does: by the running pause, and once until the next sign of life."""
        if seen.sign_of_life or seen.status is Status.EMPTY:
            self.alarming_s = 0.0
        elif seen.status is Status.PAUSED:
            pause_s = round(seen.pause_s or 0.0, 6)
            for limit_s in APNEA_LIMITS_S:
                if self.alarming_s < limit_s <= pause_s:
                    self.pauses_over[limit_s] = self.pauses_over.get(limit_s, 0) + 1
            self.alarming_s = max(self.alarming_s, pause_s)

    def add_finding(self, finding: Finding, began_at_s: float) -> None:
        if finding.kind == "shallow":
            self.shallow_spells += 1
        elif finding.kind == "periodic":
            self.periodic_s += finding.duration_s or 0.0
        elif finding.kind == "turned":
            self.turns += 1
            self.end_unturned(began_at_s)

    def end_unturned(self, at_s: float) -> None:
        self.longest_unturned_s = max(self.longest_unturned_s, at_s - self.turned_at_s)
        self.turned_at_s = max(self.turned_at_s, at_s)


@dataclass
class Tally:
    since: AwareDatetime
    span_s: float = 0.0
    """From lying down to the last sighting in bed."""
    empty_s: float = 0.0
    """Since the last sighting in bed, the time known to be empty or on standby."""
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
    details: Details | None = None
    """None for a night that 1.0.0 watched a part of: a count with a hole in it would mislead."""

    def add(self, seen: Observation, step_s: float, pause_event_s: float) -> bool:
        """Take an observation that covers `step_s`. True if it brought news."""
        news = self._count_pause(seen, pause_event_s) or bool(seen.findings)
        if seen.present:
            self._in_bed(seen, step_s)
        else:
            news |= self._out_of_bed(step_s)
        if details := self.details:
            details.count_alarms(seen)
            for finding in seen.findings:
                details.add_finding(finding, self.in_bed_s - (seen.t_s - finding.start_s))
        return news

    def figures(self, usual_rate_bpm: float | None, *, ended: bool) -> NightFigures:
        pauses = self.pauses + (self.running_pause_s > 0)
        return NightFigures(
            since=self.since,
            until=self.since + timedelta(seconds=round(self.span_s)) if ended else None,
            in_bed_s=round(self.in_bed_s),
            exits=self.exits - (ended and self.out_of_bed),
            measured_share=round(self.measured_s / self.in_bed_s, 3) if self.in_bed_s else None,
            rate_median_bpm=self._rate_bpm(0.5),
            rate_min_bpm=self._rate_bpm(0),
            rate_max_bpm=self._rate_bpm(1),
            rate_p5_bpm=self._rate_bpm(0.05),
            rate_p95_bpm=self._rate_bpm(0.95),
            pauses=pauses if self.measured_s else None,
            pauses_per_hour=self._hourly(pauses),
            longest_pause_s=round(max(self.longest_pause_s, self.running_pause_s), 1) if pauses else None,
            alarm_counts=AlarmCounts(**self.alarms),
            usual_rate_bpm=usual_rate_bpm,
            **self._detailed_figures(pauses),
        )

    def _detailed_figures(self, pauses: int) -> dict[str, Any]:
        if not (details := self.details) or not self.measured_s:
            return {}
        return {
            "pauses_over": {str(each): details.pauses_over.get(each, 0) for each in APNEA_LIMITS_S},
            "shallow_spells": details.shallow_spells,
            "events_per_hour": self._hourly(pauses + details.shallow_spells),
            "periodic_s": round(details.periodic_s),
            "turns": details.turns,
            "longest_unturned_s": round(max(details.longest_unturned_s, self.in_bed_s - details.turned_at_s)),
            "heart_median_bpm": _quantile(details.pulses, 0.5),
        }

    def _hourly(self, count: int) -> float | None:
        return round(count * 3600 / self.measured_s, 1) if self.measured_s >= LEAST_FOR_HOURLY_S else None

    def _rate_bpm(self, quantile: float) -> float | None:
        tenths = _quantile(self.rates, quantile)
        return None if tenths is None else tenths / BINS_PER_BPM

    def _in_bed(self, seen: Observation, step_s: float) -> None:
        self.span_s += self.empty_s + self.unseen_s + step_s
        self.in_bed_s += step_s if self.out_of_bed else self.unseen_s + step_s
        self.empty_s = self.unseen_s = 0.0
        self.out_of_bed = False
        if seen.status in (Status.BREATHING, Status.PAUSED):
            self.measured_s += step_s
        if seen.rate_bpm is not None:
            tenths = round(seen.rate_bpm * BINS_PER_BPM)
            self.rates[tenths] = self.rates.get(tenths, 0) + 1
        if seen.heart_bpm is not None and self.details:
            beats = round(seen.heart_bpm)
            self.details.pulses[beats] = self.details.pulses.get(beats, 0) + 1

    def _out_of_bed(self, step_s: float) -> bool:
        self.empty_s += step_s
        if self.out_of_bed:
            return False
        self.out_of_bed = True
        self.exits += 1
        if self.details:
            self.details.end_unturned(self.in_bed_s)
        return True

    def _count_pause(self, seen: Observation, pause_event_s: float) -> bool:
        pause_s = (seen.pause_s or 0.0) if seen.status is Status.PAUSED else 0.0
        # A reset, an outage or a restart cuts a pause off. It lasted as long as it had run, at least.
        cut_off = pause_s < self.running_pause_s - LONGEST_STEP_S
        if seen.ended_pause is not None:
            if seen.ended_pause.duration_s >= pause_event_s:
                self._add_pause(seen.ended_pause.duration_s)
        elif cut_off:
            self._add_pause(self.running_pause_s)
        if ended := cut_off or seen.ended_pause is not None:
            self.running_pause_s = 0.0
        if pause_s >= pause_event_s or self.running_pause_s:
            self.running_pause_s = max(self.running_pause_s, pause_s)
        return ended

    def _add_pause(self, duration_s: float) -> None:
        self.pauses += 1
        self.longest_pause_s = max(self.longest_pause_s, duration_s)


def _quantile(histogram: dict[int, int], quantile: float) -> int | None:
    rank, below = quantile * sum(histogram.values()), 0
    for value in sorted(histogram):
        below += histogram[value]
        if below >= rank:
            return value
    return None
