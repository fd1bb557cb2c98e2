"""What happened in a night, and its figures."""

from __future__ import annotations

from enum import StrEnum

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
)

from agent.common import topics
from agent.common.messages.base import Message, Seq, Time

APNEA_LIMITS_S = (10, 20, 30, 40, 60)
"""The values of `apnea_alarm_s` that `pauses_over` counts for."""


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
    long_movement: int = 0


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
