"""The keys that the history and the pages need, read as loosely as the board reads its own."""

from __future__ import annotations

import json
from datetime import UTC, datetime
from typing import Annotated, TypeVar

from pydantic import AwareDatetime, Field, ValidationError

from agent.common.messages import AlarmState, Priority
from agent.ward.payloads import (
    MAX_ALARMS,
    MAX_PAYLOAD_BYTES,
    Payload,
    Seq,
    UnreadableError,
    Word,
)

Time = Annotated[
    AwareDatetime, Field(ge=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]
Amount = Annotated[float, Field(ge=0, lt=1e9)]
Count = Annotated[int, Field(ge=0, lt=10**9)]
Reading = Annotated[float, Field(gt=-1e6, lt=1e6)]
PerMinute = Annotated[float, Field(ge=0, lt=1000)]
Id = Annotated[str, Field(min_length=1, max_length=128)]

_P = TypeVar("_P", bound=Payload)


class Vitals(Payload):
    """Of `state` and `alive`."""

    time: Time | None = None
    status: Word | None = None
    rate_bpm: PerMinute | None = None
    heart_bpm: PerMinute | None = None
    standby_until: Word | None = None


class TimedAlarm(Payload):
    seq: Seq
    id: Id
    kind: Word
    priority: Word = Priority.HIGH
    state: AlarmState
    time: Word | None = None
    since: Word | None = None
    reason: Word | None = None
    by: Word | None = None
    via: Word | None = None


class Receipt(Payload):
    """A command that the bed has dealt with."""

    seq: Seq
    time: Time
    command: Word
    done: bool = True
    id: Id | None = None
    for_s: Amount | None = None
    by: Word | None = None
    via: Word | None = None
    ref: Word | None = None


class TimedAlarms(Payload):
    active: list[TimedAlarm] = Field(max_length=MAX_ALARMS)
    receipts: list[Receipt] = Field(default_factory=list)


class Trace(Payload):
    id: Id
    since: Time
    rate_hz: Annotated[float, Field(ge=0.1, le=1000)]
    chest_mm: list[Reading | None] = Field(min_length=1)


class Occurrence(Payload):
    """Of `event` and `finding`."""

    id: Id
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
    rate_min_bpm: PerMinute | None = None
    rate_max_bpm: PerMinute | None = None

    @property
    def start_s(self) -> float:
        return self.since.timestamp()

    @property
    def end_s(self) -> float:
        """So far."""
        return max(self.since, self.until or self.time or self.since).timestamp()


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


def read_loosely(model: type[_P], payload: bytes | str) -> _P:
    """An optional key with a bad value is not known, and costs nothing else. Raises `UnreadableError`."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise UnreadableError
    try:
        return model.model_validate_json(payload)
    except ValidationError as error:
        places = [each["loc"] for each in error.errors()]
    try:
        tree = json.loads(payload)
        for place in places:
            _drop(tree, place)
        return model.model_validate_json(json.dumps(tree))
    except (ValueError, RecursionError):
        raise UnreadableError from None


def _drop(tree: object, place: tuple[int | str, ...]) -> bool:
    """Take out the innermost key on the way to that place. Whether there was one."""
    if place and isinstance(tree, list) and isinstance(place[0], int):
        return _drop(tree[place[0]], place[1:])
    if not (place and isinstance(tree, dict) and place[0] in tree):
        return False
    if not _drop(tree[place[0]], place[1:]):
        del tree[place[0]]
    return True
