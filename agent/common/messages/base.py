"""What every payload has."""

from __future__ import annotations

import math
from datetime import UTC, datetime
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
