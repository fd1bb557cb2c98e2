"""Every JSON payload. Receivers rely on these keys, and the AsyncAPI document is generated from them."""

from __future__ import annotations

import math
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, ClassVar, Literal

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    field_validator,
)

from agent.common import topics
from algorithms.observation import Status


class AlarmKind(StrEnum):
    """The most urgent first, which is the order of every list of alarms."""

    APNEA = "apnea"
    SENSOR_FAULT = "sensor_fault"
    RATE_LOW = "rate_low"
    RATE_HIGH = "rate_high"
    SIGNAL_LOST = "signal_lost"
    BED_EXIT = "bed_exit"


class AlarmState(StrEnum):
    RAISED = "raised"
    ACKNOWLEDGED = "acknowledged"
    CLEARED = "cleared"


class Priority(StrEnum):
    HIGH = "high"
    MEDIUM = "medium"


class Reason(StrEnum):
    BREATHING = "breathing"
    MOVEMENT = "movement"
    LEFT_BED = "left_bed"
    RETURNED = "returned"
    RECOVERED = "recovered"
    DISABLED = "disabled"
    RESET = "reset"


KINDS: dict[AlarmKind, tuple[Priority, tuple[Reason, ...]]] = {
    AlarmKind.APNEA: (Priority.HIGH, (Reason.BREATHING, Reason.MOVEMENT, Reason.RESET)),
    AlarmKind.SENSOR_FAULT: (Priority.HIGH, (Reason.RECOVERED,)),
    AlarmKind.RATE_LOW: (Priority.MEDIUM, (Reason.RECOVERED, Reason.LEFT_BED, Reason.RESET)),
    AlarmKind.RATE_HIGH: (Priority.MEDIUM, (Reason.RECOVERED, Reason.LEFT_BED, Reason.RESET)),
    AlarmKind.SIGNAL_LOST: (Priority.MEDIUM, (Reason.RECOVERED, Reason.LEFT_BED, Reason.RESET)),
    AlarmKind.BED_EXIT: (Priority.MEDIUM, (Reason.RETURNED, Reason.DISABLED, Reason.RESET)),
}
"""Each kind's priority, and all that can clear it."""


class EventKind(StrEnum):
    PAUSE = "pause"
    BED_ENTERED = "bed_entered"
    BED_LEFT = "bed_left"


class FindingKind(StrEnum):
    SHALLOW = "shallow"
    PERIODIC = "periodic"
    TURNED = "turned"
    VIEW_CHANGED = "view_changed"
    RATE_SHIFT = "rate_shift"


class Verdict(StrEnum):
    """How well the radar is aimed. The first two need nothing done."""

    GOOD = "good"
    FAIR = "fair"
    WEAK = "weak"
    AT_EDGE = "at_edge"
    MEASURING = "measuring"
    NOBODY = "nobody"
    NO_FRAMES = "no_frames"


APNEA_LIMITS_S = (10, 20, 30, 40, 60)
"""The values of `apnea_alarm_s` that `pauses_over` counts for."""


def rfc3339(moment: datetime) -> str:
    """Always in UTC and with milliseconds, so that times also sort as text."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


Time = Annotated[
    AwareDatetime,
    PlainSerializer(rfc3339, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Seq = Annotated[
    int,
    Field(
        ge=0,
        description="One counter per device that only rises, across restarts too, though not always by one. "
        "Order by it: the device's clock may be wrong.",
    ),
]
SettingValue = bool | int | float | str | None


class Message(BaseModel):
    """What every outgoing payload has. A reader ignores keys it doesn't know, so keys can be added."""

    model_config = ConfigDict(
        frozen=True,
        populate_by_name=True,
        json_schema_serialization_defaults_required=True,
    )
    topic: ClassVar[topics.Topic]

    schema_version: Literal[1] = Field(default=1, alias="schema", description="The version of the payloads.")
    device: str = Field(description="The device id, as in the topic.")
    time: Time = Field(description="When the message was made, in UTC by the device's clock.")

    @field_validator("*", mode="before")
    @classmethod
    def _not_finite_is_not_known(cls, value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True)


class State(Message):
    """The bed right now. What is not known is null."""

    topic = topics.STATE

    status: Status = Field(description="`unknown` while starting and while the radar is out.")
    present: bool | None = Field(description="Someone is in bed; null while the status is `unknown`.")
    rate_bpm: float | None = Field(
        description="Mean breaths a minute over the last 20 s; null in a pause, in an empty bed, "
        "and whenever it can't be trusted."
    )
    confidence: float | None = Field(ge=0, le=1, description="0 to 1: how far `rate_bpm` can be trusted.")
    distance_m: float | None = Field(description="From the radar to the sleeper.")
    pause_s: float | None = Field(
        description="How long the running pause has lasted; 0 with someone in bed and no pause. "
        "It stands still for up to 11 s while a first stir may turn out to be breathing."
    )
    heart_bpm: float | None = Field(
        default=None,
        description="The mean pulse over the last 20 s, from 35 to 200; null unless it is clear. "
        "No alarm depends on it.",
    )
    alarms: list[AlarmKind] = Field(description="The kinds that are active, the most urgent first.")


class Alive(Message):
    """The processing loop runs. After 25 s without one, the bed is unwatched."""

    topic = topics.ALIVE

    status: Status = Field(description="As in `state`.")
    alarms: list[AlarmKind] = Field(description="As in `state`.")


class Alarm(Message):
    """One change of an alarm. It may arrive twice: drop repeats by (`id`, `state`)."""

    topic = topics.ALARM

    seq: Seq
    id: str = Field(description="The same from raised to cleared, also across restarts.")
    kind: AlarmKind = Field(description="What is wrong.")
    priority: Priority = Field(description="`high` for `apnea` and `sensor_fault`.")
    state: AlarmState = Field(description="An acknowledged alarm is still active.")
    since: Time = Field(description="When the condition began: for `apnea`, the last breath or movement.")
    reason: Reason | None = Field(description="Why it was cleared; null until then.")


class Alarms(Message):
    """Everything that is active."""

    topic = topics.ALARMS

    seq: Seq
    active: list[Alarm] = Field(description="The latest message of each active alarm, the most urgent first.")


class Event(Message):
    """Something that happened, and needs no action. It may arrive twice: drop repeats by `id`."""

    topic = topics.EVENT

    seq: Seq
    id: str = Field(description="Unique on this device.")
    kind: EventKind = Field(description="A pause is told when it has ended.")
    since: Time = Field(description="When the pause began, or when the bed was entered or left.")
    duration_s: float | None = Field(description="The length of a pause; null for the other kinds.")


class Finding(Message):
    """Something about the night that is worth knowing. It may arrive twice: drop repeats by `id`."""

    topic = topics.FINDING

    seq: Seq
    id: str = Field(description="Unique on this device.")
    kind: FindingKind = Field(description="A spell is told when it has ended.")
    since: Time = Field(description="When it began. For `rate_shift`, the `since` of that night.")
    duration_s: float | None = Field(description="How long it lasted; null if it has no length.")
    shift_bpm: float | None = Field(
        default=None, description="For `rate_shift`, the night's median rate minus the usual one; else null."
    )


class AlarmCounts(BaseModel):
    """How often each alarm was raised."""

    model_config = ConfigDict(frozen=True)

    apnea: int = 0
    rate_low: int = 0
    rate_high: int = 0
    bed_exit: int = 0
    signal_lost: int = 0
    sensor_fault: int = 0


class NightFigures(BaseModel):
    """One night, so far. What is not known is null."""

    model_config = ConfigDict(frozen=True)

    since: AwareDatetime = Field(
        description="When the sleeper lay down. It is corrected if the clock is set."
    )
    until: AwareDatetime | None = Field(
        description="When they were last seen in bed; null while the night goes on."
    )
    in_bed_s: float = Field(description="Time in bed, outages between two sightings included.")
    exits: int = Field(description="Times the bed was left. Once the night has ended, getting up is not one.")
    measured_share: float | None = Field(description="0 to 1: the time in bed spent breathing or paused.")
    rate_median_bpm: float | None = Field(description="The median of `rate_bpm`, while there was one.")
    rate_min_bpm: float | None = Field(description="The lowest `rate_bpm`.")
    rate_max_bpm: float | None = Field(description="The highest `rate_bpm`.")
    rate_p5_bpm: float | None = Field(description="The rate was lower than this for 5% of the time.")
    rate_p95_bpm: float | None = Field(description="The rate was higher than this for 5% of the time.")
    pauses: int | None = Field(description="Pauses of `pause_event_s` or more, a running one included.")
    pauses_per_hour: float | None = Field(description="Per measured hour; null under 10 measured minutes.")
    longest_pause_s: float | None = Field(description="The longest of `pauses`; null if there was none.")
    alarm_counts: AlarmCounts = Field(description="How often each kind of alarm was raised.")
    pauses_over: dict[str, int] | None = Field(
        default=None,
        description="For an `apnea_alarm_s` of 10, 20, 30, 40 and 60, how many alarms it would have raised, "
        'whatever `pause_event_s` is: `{"10": 4, "20": 1, ...}`.',
    )
    shallow_spells: int | None = Field(default=None, description="The number of `shallow` findings.")
    events_per_hour: float | None = Field(
        default=None,
        description="Pauses and shallow spells per measured hour; null under 10 measured minutes.",
    )
    periodic_s: float | None = Field(default=None, description="The time spent in `periodic` breathing.")
    turns: int | None = Field(default=None, description="The number of `turned` findings.")
    longest_unturned_s: float | None = Field(
        default=None, description="The longest time in bed without turning or getting up."
    )
    heart_median_bpm: float | None = Field(
        default=None, description="The median of `heart_bpm`, while there was one."
    )
    usual_rate_bpm: float | None = Field(
        default=None,
        description="The median of `rate_median_bpm` over up to 14 nights before this one; "
        "null with fewer than three.",
    )


class Summary(NightFigures, Message):
    """The latest night, so far. What is not known is null."""

    topic = topics.SUMMARY

    since: Time = Field(description=NightFigures.model_fields["since"].description)
    until: Time | None = Field(description=NightFigures.model_fields["until"].description)


class Mover(BaseModel):
    """Something that moves by itself: a person, a pet or a curtain."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    range_m: float = Field(description="How far it is from the radar.")
    motion_db: float = Field(description="How far its motion stands above the noise.")
    is_sleeper: bool = Field(description="This is the one that is watched.")


class Signal(Message):
    """What the radar sees just now, for someone who aims it. Each message is whole by itself."""

    topic = topics.SIGNAL

    verdict: Verdict = Field(description="How well the radar is aimed. `good` and `fair` need nothing done.")
    advice: str = Field(description="The verdict as a sentence for people, with what to do about it.")
    status: Status = Field(description="As in `state`.")
    signal_db: float | None = Field(description="As in `health`.")
    distance_m: float | None = Field(description="As in `state`.")
    rate_bpm: float | None = Field(description="As in `state`.")
    ranges_m: list[float] = Field(description="The measured ranges, nearest first; empty without frames.")
    motion_db: list[float] = Field(description="At each of `ranges_m`, the recent motion above the noise.")
    zone_min_m: float | None = Field(description="The setting of that name.")
    zone_max_m: float | None = Field(description="The setting of that name.")
    movers: list[Mover] = Field(description="What moves by itself, inside the zone or not.")
    chest_mm: list[float] = Field(
        description="The chest's displacement over up to 20 s, ten values a second, the newest last."
    )
    remaining_s: float = Field(description="How long these messages go on without another `aim`.")


class Health(Message):
    """How the device itself is doing."""

    topic = topics.HEALTH

    version: str = Field(description="Of Breathwatch.")
    instance: str = Field(description="The host and process that run this device.")
    source: str = Field(description="Where the frames come from.")
    frame_rate_hz: float | None = Field(description="Frames a second of late; null while none come.")
    lost_frames: int = Field(description="Frames missing or unusable since the daemon started.")
    signal_db: float | None = Field(description="How far the sleeper's breathing stands above the noise.")
    backlog: int = Field(description="Alarms, events and findings that the broker doesn't have yet.")
    dropped_messages: int = Field(description="How many of those were dropped because the backlog was full.")
    storage: Literal["ok", "failing", "recovered"] = Field(
        description="`failing`: nothing outlasts a restart. `recovered`: the state file was damaged or gone."
    )
    problems: list[str] = Field(description="What needs mending, a line each.")


class Rejection(BaseModel):
    """A message that was refused, or values that are set aside."""

    model_config = ConfigDict(frozen=True)

    topic: str = Field(description="The whole topic that it came on.")
    reason: str = Field(description="What is wrong, for people.")


class Config(Message):
    """The settings in force that the broker can set."""

    topic = topics.CONFIG

    values: dict[str, SettingValue] = Field(description="Each key's value.")
    sources: dict[str, str] = Field(
        description="Each key's layer. Weakest first: `default`, `preset`, `file`, `environment`, `flags`, "
        "`all/config/set`, `config/set`, `config/set/<key>` (with the key filled in)."
    )
    rejected: list[Rejection] = Field(description="What was sent and is not in force, and why.")


class Command(BaseModel):
    """What a person asks of a bed. Never retain it."""

    # A mistyped `id` must not turn a guarded reset into an unguarded one, so other keys are refused.
    model_config = ConfigDict(frozen=True, extra="forbid")
    topic: ClassVar[topics.Topic] = topics.COMMAND

    command: Literal["acknowledge", "reset", "aim", "new_sleeper"] = Field(
        description="`acknowledge`: a person knows, and the alarm stays active. "
        "`reset`: a person has checked the bed, which clears the alarms about the sleeper. "
        "`aim`: send `signal` for the next 120 s. "
        "`new_sleeper`: someone else sleeps here now, so forget the earlier nights. It clears no alarm."
    )
    id: str | None = Field(default=None, description="Act only if this alarm is active.")

    def to_json(self) -> str:
        return self.model_dump_json(exclude_none=True)


PAYLOADS: dict[topics.Topic, type[Message]] = {
    **{
        model.topic: model
        for model in (State, Alive, Alarm, Alarms, Event, Finding, Summary, Signal, Health, Config)
    },
    topics.HOMEASSISTANT: State,
}
"""The model of every outgoing topic but `availability`, which is a bare word."""
