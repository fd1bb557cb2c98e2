"""The keys that the history and the pages need, read as loosely as the board reads its own."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Annotated

from pydantic import AwareDatetime, Field

from agent.common.messages import SettingValue
from agent.ward.payloads import MAX_ALARMS, AlarmPayload, Payload, Word

Time = Annotated[
    AwareDatetime, Field(ge=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]
Amount = Annotated[float, Field(ge=0, lt=1e9)]
Count = Annotated[int, Field(ge=0, lt=10**9)]
Reading = Annotated[float, Field(gt=-1e6, lt=1e6)]
PerMinute = Annotated[float, Field(ge=0, lt=1000)]


class Vitals(Payload):
    """Of `state` and `alive`."""

    time: Time | None = None
    status: Word | None = None
    rate_bpm: PerMinute | None = None
    heart_bpm: PerMinute | None = None


class TimedAlarm(AlarmPayload):
    """The times are plain text here, so that an alarm with a broken one is still logged."""

    time: Word | None = None


class TimedAlarms(Payload):
    active: list[TimedAlarm] = Field(max_length=MAX_ALARMS)


class Occurrence(Payload):
    """Of `event` and `finding`."""

    id: Annotated[str, Field(min_length=1, max_length=128)]
    kind: Word
    since: Time
    duration_s: Amount | None = None


class Night(Payload):
    time: Time | None = None
    since: Time
    until: Time | None = None
    in_bed_s: Amount | None = None
    exits: Count | None = None
    measured_share: Amount | None = None
    rate_median_bpm: PerMinute | None = None
    rate_p5_bpm: PerMinute | None = None
    rate_p95_bpm: PerMinute | None = None
    usual_rate_bpm: PerMinute | None = None
    heart_median_bpm: PerMinute | None = None
    pauses: Count | None = None
    pauses_per_hour: Amount | None = None
    longest_pause_s: Amount | None = None
    pauses_over: dict[Word, Count] | None = None
    shallow_spells: Count | None = None
    events_per_hour: Amount | None = None
    periodic_s: Amount | None = None
    turns: Count | None = None
    longest_unturned_s: Amount | None = None
    alarm_counts: dict[Word, Count] = Field(default_factory=dict)

    @property
    def start_s(self) -> float:
        return self.since.timestamp()

    @property
    def end_s(self) -> float:
        """So far."""
        return max(self.since, self.until or self.time or self.since).timestamp()


class Health(Payload):
    version: Word | None = None
    source: str = ""
    problems: list[str] = Field(default_factory=list)


class Rejection(Payload):
    topic: str
    reason: str


class Config(Payload):
    values: dict[str, SettingValue]
    sources: dict[str, str] = Field(default_factory=dict)
    rejected: list[Rejection] = Field(default_factory=list)


class Mover(Payload):
    range_m: Reading
    is_sleeper: bool = False


class Signal(Payload):
    verdict: Word
    advice: str
    distance_m: Reading | None = None
    ranges_m: list[Reading] = Field(default_factory=list)
    motion_db: list[Reading] = Field(default_factory=list)
    zone_min_m: Reading | None = None
    zone_max_m: Reading | None = None
    movers: list[Mover] = Field(default_factory=list)
    chest_mm: list[Reading] = Field(default_factory=list)


def epoch_s(text: str | None) -> float | None:
    """None unless the text is a time with its zone."""
    try:
        moment = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo and 1970 <= moment.year < 9000 else None
