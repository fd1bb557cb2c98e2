"""What a person asks of a bed, and the bed's word that it was done."""

from __future__ import annotations

from enum import StrEnum
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    model_validator,
)

from agent.common import topics
from agent.common.messages.base import Seq, Time

SHORTEST_STANDBY_S, LONGEST_STANDBY_S = 60, 14 * 86400
LISTED_RECEIPTS = 8
LONGEST_NOTE = 500

CommandName = Literal[
    "acknowledge", "reset", "aim", "new_sleeper", "test", "standby", "resume", "verdict", "erase"
]
_OWN_KEYS = {"standby": ("for_s",), "verdict": ("verdict", "note"), "erase": ("since", "until")}
_NEEDED_KEYS = {"standby": ("for_s",), "verdict": ("id", "verdict")}


def _shortened(text: str, length: int) -> str | None:
    """A long name must not cost an acknowledgement, nor make `alarms` too large to be read."""
    # The zero-width joiners are part of emoji and of Persian and Indic spelling.
    shown = (c for c in " ".join(text.split()) if c.isprintable() or c in "\u200c\u200d")
    return "".join(shown)[:length] or None


class Via(StrEnum):
    """Where Breathwatch's own commands come from. Another sender may use a word of its own."""

    BUTTON = "button"
    HOME_ASSISTANT = "home_assistant"
    COMMAND_LINE = "command_line"
    PAGE = "page"


class AlarmVerdict(StrEnum):
    """What a person found an alarm to be."""

    REAL = "real"
    FALSE = "false"
    BED_EMPTY = "bed_empty"
    UNKNOWN = "unknown"


class Command(BaseModel):
    """What a person asks of a bed. Never retain it."""

    # A mistyped `id` must not turn a guarded reset into an unguarded one, so other keys are refused.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    topic: ClassVar[topics.Topic] = topics.COMMAND

    command: CommandName = Field(
        description="`acknowledge`: a person knows, and the alarm stays active. "
        "`reset`: a person has checked the bed, which clears the alarms about the sleeper. "
        "`aim`: send `signal` for the next 120 s. "
        "`new_sleeper`: someone else sleeps here now, so forget the earlier nights. It clears no alarm. "
        "`test`: the speaker, buzzer and relay act for a few seconds. "
        "`standby`: clear the alarms, and raise none for `for_s`. "
        "`resume`: end the standby. "
        "`verdict`: write `verdict` and `note` into the clip of the alarm `id`. "
        "`erase`: delete the nights, clips and undelivered messages from `since` to `until`."
    )
    id: str | None = Field(
        default=None, description="Act only if this alarm is active. For `verdict`, it may have ended."
    )
    for_s: float | None = Field(
        default=None,
        ge=SHORTEST_STANDBY_S,
        le=LONGEST_STANDBY_S,
        description="For `standby`: its length, from 60 s to 14 days.",
    )
    verdict: AlarmVerdict | None = Field(default=None, description="For `verdict`: what the alarm was.")
    note: str | None = Field(default=None, max_length=LONGEST_NOTE, description="For `verdict`: free text.")
    since: Time | None = Field(default=None, description="For `erase`. Without it, from the beginning.")
    until: Time | None = Field(default=None, description="For `erase`. Without it, up to now.")
    by: Annotated[str, AfterValidator(partial(_shortened, length=64))] | None = Field(
        default=None,
        description="Who asks. A bed whose `alarms` has no `receipts` is older than 1.2.0, and ignores "
        "a command with any key but `command` and `id`.",
    )
    via: Annotated[str, AfterValidator(partial(_shortened, length=24))] | None = Field(
        default=None,
        description="From where: `button`, `home_assistant`, `command_line`, `page` or your own word.",
    )
    ref: str | None = Field(
        default=None,
        pattern=r"^[^\x00-\x1f]+$",
        max_length=64,
        description="Unique to this command, and shown in its receipt. A repeat is not carried out.",
    )

    @model_validator(mode="after")
    def _has_its_own_keys(self) -> Self:
        for key in _NEEDED_KEYS.get(self.command, ()):
            if getattr(self, key) is None:
                raise ValueError(f'"{self.command}" needs "{key}"')
        for command, keys in _OWN_KEYS.items():
            for key in keys:
                if command != self.command and getattr(self, key) is not None:
                    raise ValueError(f'"{key}" is only for "{command}"')
        return self

    def to_json(self, *, before_1_2: bool = False) -> str:
        """`before_1_2` is for a bed whose `alarms` has no `receipts`."""
        return self.model_dump_json(exclude_none=True, include={"command", "id"} if before_1_2 else None)


class Receipt(BaseModel):
    """A command that the bed has dealt with."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    seq: Seq
    time: Time = Field(description="When it was dealt with, by the device's clock.")
    command: str = Field(description="As in the command.")
    done: bool = Field(
        description="False if the alarm that it named was not active, or there was nothing to do."
    )
    id: str | None = Field(default=None, description="As in the command.")
    for_s: float | None = Field(default=None, description="As in the command.")
    by: str | None = Field(default=None, description="As in the command.")
    via: str | None = Field(default=None, description="As in the command.")
    ref: str | None = Field(default=None, description="As in the command.")
