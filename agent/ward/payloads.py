"""The few keys that a receiver needs, read more loosely than `agent.common.messages` writes them.

Beds are upgraded one at a time, and a receiver that refused a kind of alarm which it does not know would
be silent about it. So words are free text here, only bounded, and other keys are ignored.
"""

from __future__ import annotations

from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from agent.common.messages import AlarmState, Priority

MAX_PAYLOAD_BYTES = 16 * 1024
"""Ten times an `alarms` message with every kind active."""
MAX_ALARMS = 16
"""A bed has one of each kind at most, and this leaves room for new kinds."""

Word = Annotated[str, Field(min_length=1, max_length=64)]
Seq = Annotated[int, Field(ge=0, lt=2**63)]


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class AlarmPayload(Payload):
    seq: Seq
    id: Annotated[str, Field(min_length=1, max_length=128)]
    kind: Word
    priority: Word = Priority.HIGH
    state: AlarmState
    since: Word | None = None
    reason: Word | None = None


class AlarmsPayload(Payload):
    seq: Seq
    active: list[AlarmPayload] = Field(max_length=MAX_ALARMS)


class AlivePayload(Payload):
    status: Word | None = None
    alarms: list[Word] = Field(default=[], max_length=MAX_ALARMS)


class StatePayload(AlivePayload):
    status: Word
    present: bool | None = None
    rate_bpm: float | None = Field(default=None, ge=0, lt=1000)
    heart_bpm: float | None = Field(default=None, ge=0, lt=1000)
    pause_s: float | None = Field(default=None, ge=0)


_P = TypeVar("_P", bound=Payload)


class UnreadableError(Exception):
    """Not what the topic should carry."""


def read(model: type[_P], payload: bytes) -> _P:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise UnreadableError
    try:
        return model.model_validate_json(payload)
    except ValidationError:
        raise UnreadableError from None
