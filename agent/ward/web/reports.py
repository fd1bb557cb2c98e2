"""What a device reports of itself, read as loosely as the board reads its alarms."""

from __future__ import annotations

from pydantic import Field

from agent.common.messages import SettingValue
from agent.ward.payloads import Payload, Word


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
