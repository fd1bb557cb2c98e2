"""The bed right now, and what the radar sees of it."""

from __future__ import annotations

from enum import StrEnum

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
)

from agent.common import topics
from agent.common.messages.alarms import AlarmKind
from agent.common.messages.base import Message, Time
from algorithms.observation import Status


class State(Message):
    """The bed right now. What is not known is null."""

    topic = topics.STATE

    status: Status = Field(
        description="`unknown` while starting, on standby, and while the radar is out or has lost its view."
    )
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
    standby_until: Time | None = Field(
        default=None,
        description="When the standby ends at the latest; null while the bed is watched. "
        "Take `time` from it for what remains: the device's clock may be wrong.",
    )


class Alive(Message):
    """The processing loop runs. After 25 s without one, the bed is unwatched."""

    topic = topics.ALIVE

    status: Status = Field(description="As in `state`.")
    alarms: list[AlarmKind] = Field(description="As in `state`.")
    standby_until: Time | None = Field(default=None, description="As in `state`.")


class Verdict(StrEnum):
    """How well the radar is aimed. The first two need nothing done."""

    GOOD = "good"
    FAIR = "fair"
    WEAK = "weak"
    AT_EDGE = "at_edge"
    MEASURING = "measuring"
    NOBODY = "nobody"
    NO_FRAMES = "no_frames"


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
