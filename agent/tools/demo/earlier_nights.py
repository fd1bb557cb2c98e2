"""A made-up week for the demo's history. Simulating its radar frames would take an hour."""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise
from statistics import median, quantiles

from agent.common.messages import APNEA_LIMITS_S, AlarmState, AlarmVerdict, Via, rfc3339
from agent.tools.demo.calls import FIRST
from agent.ward.calls.dispatcher import SENT
from agent.ward.calls.escalation import Purpose
from agent.ward.web.payloads import Night, Occurrence, TimedAlarm, Trace, Vitals
from agent.ward.web.store import writes
from agent.ward.web.store.writes import Minute, Write

NIGHTS = 7
APNEA_ALARM_S = 20
SLEEP_CYCLE_MIN = 95
TRACE_RATE_HZ, TRACE_BEFORE_S, TRACE_AFTER_S = 5, 60, 30


@dataclass(frozen=True)
class Habits:
    rate_bpm: float
    heart_bpm: float
    pauses_per_hour: float
    rise_bpm: float = 0
    """How much faster they breathed last night, as with an infection that sets in."""


def week_of(device: str, habits: Habits, now_s: float) -> Iterator[Write]:
    rng, numbers, medians = random.Random(device), count(1), list[float]()
    last_evening = (datetime.fromtimestamp(now_s) - timedelta(hours=32)).replace(hour=22, minute=0, second=0)
    got_up_min = None
    for ago in reversed(range(NIGHTS)):
        start_min = int((last_evening - timedelta(days=ago)).timestamp() // 60) + rng.randint(-30, 45)
        night = _MadeUpNight(device, habits, habits.rise_bpm / 3**ago, start_min, rng, numbers)
        yield from _empty(device, got_up_min or start_min - 10, start_min)
        yield from night.writes(round(median(medians), 1) if len(medians) >= 3 else None)
        medians.append(median(night.rates_bpm))
        got_up_min = night.end_min
    yield from _empty(device, night.end_min, int(now_s // 60))


def _empty(device: str, first_min: int, end_min: int) -> Iterator[Write]:
    """Without these, the report would count each day as not watched."""
    statuses = Counter(empty=1)
    return (Minute(at, statuses).write(device) for at in range(first_min, end_min))


class _MadeUpNight:
    """Times are minutes into the night. The summary is counted from the parts, so the two agree."""

    def __init__(
        self,
        device: str,
        habits: Habits,
        rise_bpm: float,
        start_min: int,
        rng: random.Random,
        numbers: Iterator[int],
    ) -> None:
        self._device, self._habits, self._start_min = device, habits, start_min
        self._rng, self._numbers = rng, numbers
        self._base_bpm = habits.rate_bpm + rise_bpm + rng.gauss(0, 0.3)
        self._length = length = rng.randint(440, 520)
        self.end_min = start_min + length
        got_up = rng.randint(200, 340)
        self._away = range(got_up, got_up + rng.choice((0, 6, 9)))
        self._turns = sorted(self._moments(rng.randint(6, 11)))
        pauses = round(habits.pauses_per_hour * length / 60 * rng.uniform(0.6, 1.4))
        self._pauses_s = {
            at: round(10 + rng.expovariate(1 / 3.5) + 22 * (rng.random() < 0.04), 1)
            for at in self._moments(pauses)
        }
        self._shallow = self._moments(pauses // 2)
        self._periodic_s = {at: 60.0 * rng.randint(8, 20) for at in self._moments(pauses // 12)}
        self.rates_bpm: list[float] = []
        self._hearts_bpm: list[float] = []

    def writes(self, usual_bpm: float | None) -> Iterator[Write]:
        yield from self._minutes()
        for at in self._turns:
            yield self._occurrence("turned", at)
        for at in self._shallow:
            yield self._occurrence("shallow", at, self._rng.randint(12, 40))
        for at, length_s in self._periodic_s.items():
            yield self._occurrence("periodic", at, length_s)
        for at, length_s in sorted(self._pauses_s.items()):
            yield self._occurrence("pause", at, length_s)
            if length_s >= APNEA_ALARM_S:
                yield from self._alarm(at, length_s)
        night = self._summary(usual_bpm)
        yield from writes.night(self._device, night, night.model_dump_json().encode(), night.end_s)

    def _moments(self, how_many: int) -> list[int]:
        return self._rng.sample([at for at in range(25, self._length - 25) if at not in self._away], how_many)

    def _time(self, at: float) -> datetime:
        return datetime.fromtimestamp(60 * (self._start_min + at), UTC)

    def _minutes(self) -> Iterator[Write]:
        rng, drift = self._rng, 0.0
        for at in range(self._length):
            drift = 0.9 * drift + rng.gauss(0, 0.18)
            arousal = drift + 0.8 * math.cos(2 * math.pi * at / SLEEP_CYCLE_MIN) + 2 * math.exp(-at / 30)
            vitals = Vitals(status="moving")
            if at in self._away:
                vitals = Vitals(status="empty")
            elif at not in self._turns and 4 <= at < self._length - 3:
                self.rates_bpm.append(self._base_bpm + arousal + rng.gauss(0, 0.15))
                self._hearts_bpm.append(self._habits.heart_bpm + 3 * arousal + rng.gauss(0, 0.8))
                vitals = Vitals(
                    status="breathing", rate_bpm=self.rates_bpm[-1], heart_bpm=self._hearts_bpm[-1]
                )
            minute = Minute(self._start_min + at)
            minute.add(vitals)
            yield minute.write(self._device)

    def _occurrence(self, kind: str, at: int, length_s: float | None = None) -> Write:
        told = Occurrence(
            id=f"earlier-{next(self._numbers)}", kind=kind, since=self._time(at), duration_s=length_s
        )
        return writes.occurrence(self._device, told, told.since.timestamp())

    def _alarm(self, at: int, length_s: float) -> Iterator[Write]:
        seq, since = next(self._numbers), self._time(at)
        seen_s = APNEA_ALARM_S + self._rng.uniform(3, 7)
        steps = {
            AlarmState.RAISED: APNEA_ALARM_S,
            AlarmState.ACKNOWLEDGED: seen_s,
            AlarmState.CLEARED: length_s + 1,
        }
        for state, after_s in steps.items():
            if after_s <= length_s + 1:
                change = TimedAlarm(
                    seq=seq,
                    id=f"earlier-{seq}",
                    kind="apnea",
                    state=state,
                    since=rfc3339(since),
                    time=rfc3339(since + timedelta(seconds=after_s)),
                    reason="breathing" if state is AlarmState.CLEARED else None,
                    by=FIRST if state is AlarmState.ACKNOWLEDGED else None,
                    via=Via.PAGE if state is AlarmState.ACKNOWLEDGED else None,
                )
                yield writes.alarm(self._device, change, since.timestamp())
        called_s = since.timestamp() + APNEA_ALARM_S
        yield writes.call(self._device, f"earlier-{seq}", called_s, FIRST, Purpose.CALL.value, SENT)
        yield from self._evidence(f"earlier-{seq}", since, length_s)

    def _evidence(self, alarm_id: str, since: datetime, length_s: float) -> Iterator[Write]:
        """The alarm's trace, and for most a verdict. In a false one the breaths are only very shallow."""
        rng = random.Random(f"{self._device} {alarm_id}")
        verdict = rng.choices((AlarmVerdict.REAL, AlarmVerdict.FALSE, None), (3, 1, 1))[0]
        first_s, left_mm = APNEA_ALARM_S - TRACE_BEFORE_S, 0.15 if verdict is AlarmVerdict.FALSE else 0.0
        chest_mm: list[float | None] = []
        for index in range((TRACE_BEFORE_S + TRACE_AFTER_S) * TRACE_RATE_HZ):
            t_s = first_s + index / TRACE_RATE_HZ
            depth_mm = left_mm if 0 <= t_s < length_s else 1.8 + 0.2 * math.sin(t_s / 7)
            turns = (t_s if t_s < length_s else t_s - length_s) * self._base_bpm / 60
            chest_mm.append(round(depth_mm * (1 - math.cos(2 * math.pi * turns)) + rng.gauss(0, 0.02), 2))
        start = since + timedelta(seconds=first_s)
        trace = Trace(id=alarm_id, since=start, rate_hz=TRACE_RATE_HZ, chest_mm=chest_mm)
        yield writes.trace(self._device, trace, since.timestamp() + APNEA_ALARM_S + TRACE_AFTER_S)
        if verdict:
            yield writes.verdict(self._device, alarm_id, verdict, None, FIRST)

    def _summary(self, usual_bpm: float | None) -> Night:
        in_bed_min, measured_h = self._length - len(self._away), len(self.rates_bpm) / 60
        pauses_s, twentieths = self._pauses_s.values(), quantiles(self.rates_bpm, n=20)
        over = {str(limit_s): sum(each >= limit_s for each in pauses_s) for limit_s in APNEA_LIMITS_S}
        postures = sorted([0, *self._turns, *self._away, self._length])
        return Night(
            since=self._time(0),
            until=self._time(self._length),
            in_bed_s=60 * in_bed_min,
            exits=int(bool(self._away)),
            measured_share=round(len(self.rates_bpm) / in_bed_min, 2),
            rate_median_bpm=round(median(self.rates_bpm), 1),
            rate_p5_bpm=round(twentieths[0], 1),
            rate_p95_bpm=round(twentieths[-1], 1),
            usual_rate_bpm=usual_bpm,
            heart_median_bpm=round(median(self._hearts_bpm)),
            pauses=len(pauses_s),
            pauses_per_hour=round(len(pauses_s) / measured_h, 1),
            longest_pause_s=max(pauses_s, default=None),
            pauses_over=over,
            shallow_spells=len(self._shallow),
            events_per_hour=round((len(pauses_s) + len(self._shallow)) / measured_h, 1),
            periodic_s=sum(self._periodic_s.values()),
            turns=len(self._turns),
            longest_unturned_s=60 * max(later - earlier for earlier, later in pairwise(postures)),
            alarm_counts={"apnea": over[str(APNEA_ALARM_S)]},
        )
