"""What the board must still know of a bed after a restart. It is stored beside the bed's name."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, Field

from agent.common.messages import Command
from agent.ward.payloads import Dispensable


class KnownSilence(BaseModel):
    """A person has acknowledged that the bed is silent. It holds until the bed is heard again."""

    by: str | None
    alarm_ids: list[str]
    kinds: list[str]
    listed_seq: int
    """A later list of alarms shows that the bed was back while nobody listened."""


class KnownStandby(BaseModel):
    until: str
    """As the bed says it."""
    by: str | None
    via: str | None
    noted_s: float
    end_s: float
    """Both by this machine's clock."""


class Order(BaseModel):
    """What was sent to the bed, and is neither confirmed nor known to be lost."""

    ref: str
    at_s: float
    user: str | None
    action: str
    subjects: list[str | None]
    """The record has a row for each."""
    command: Command | None = None
    lasting: bool = False
    """It is sent whenever the bed is heard, until the bed confirms it."""
    tried: dict[str, str] = Field(default_factory=dict)
    """For settings: each key's new value."""
    earlier: dict[str, str] = Field(default_factory=dict)
    """For settings: what each topic held, by its name after the device id."""


class Notes(BaseModel):
    """A part that can't be read is left out, which never makes a bed quieter."""

    version: Dispensable[Literal[1]] = 1
    groups: Dispensable[list[str]] = Field(default_factory=list)
    removed: Dispensable[bool] = False
    """It was taken off the board, and what the broker retains of it must not bring it back."""
    silence: Dispensable[KnownSilence | None] = None
    standby: Dispensable[KnownStandby | None] = None
    ended: Dispensable[dict[str, float]] = Field(default_factory=dict)
    """When the latest alarm of each kind ended, by the bed's clock."""
    orders: Dispensable[list[Order]] = Field(default_factory=list)
