"""The device's health and its settings."""

from __future__ import annotations

from typing import Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
)

from agent.common import topics
from agent.common.messages.base import Message, SettingValue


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
    outputs: dict[str, Literal["ok", "failing"]] = Field(
        default={},
        description="Those of `speaker`, `buzzer`, `relay` and `button` that are set: `ok`, or `failing` "
        "with a line in `problems`.",
    )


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
