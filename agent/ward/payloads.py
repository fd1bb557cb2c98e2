"""The few keys that a receiver needs, read more loosely than `agent.common.messages` writes them.

Beds are upgraded one at a time, and a receiver that refused a kind of alarm which it does not know would
be silent about it. So words are free text here, only bounded, and other keys are ignored.
"""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, WrapValidator
from pydantic_core import PydanticUseDefault

from agent.common.messages import AlarmState, Priority

MAX_PAYLOAD_BYTES = 16 * 1024
"""Ten times an `alarms` message with every kind active."""
MAX_ALARMS = 16
"""A bed has one of each kind at most, and this leaves room for new kinds."""

Word = Annotated[str, Field(min_length=1, max_length=64)]
Seq = Annotated[int, Field(ge=0, lt=2**63)]
_T = TypeVar("_T")


def _or_default(value: object, validate: Callable[[object], object]) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise PydanticUseDefault from None


Dispensable = Annotated[_T, WrapValidator(_or_default)]
"""For a key with a default. If its value is no good, that must not cost the whole message."""


class Payload(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)


class AlarmPayload(Payload):
    seq: Seq
    id: Annotated[str, Field(min_length=1, max_length=128)]
    kind: Word
    priority: Dispensable[Word] = Priority.HIGH
    state: AlarmState
    since: Dispensable[Word | None] = None
    reason: Dispensable[Word | None] = None
    time: Dispensable[Word | None] = None
    by: Dispensable[Word | None] = None
    via: Dispensable[Word | None] = None
    reminding: Dispensable[bool] = False
    reminders: Dispensable[int] = 0

    @property
    def awaits_acknowledgement(self) -> bool:
        return self.state is AlarmState.RAISED or self.reminding


class ReceiptPayload(Payload):
    ref: Dispensable[Word | None] = None
    done: Dispensable[bool] = False


class StandbyPayload(Payload):
    """The keys that `state`, `alive` and `alarms` share. Both times are by the bed's clock."""

    time: Dispensable[Word | None] = None
    standby_until: Dispensable[Word | None] = None


class AlarmsPayload(StandbyPayload):
    seq: Seq
    active: list[AlarmPayload] = Field(max_length=MAX_ALARMS)
    standby_by: Dispensable[Word | None] = None
    standby_via: Dispensable[Word | None] = None
    receipts: Dispensable[list[ReceiptPayload] | None] = None
    """None from a bed before release 1.2.0."""


class AlivePayload(StandbyPayload):
    status: Word | None = None
    alarms: list[Word] = Field(default=[], max_length=MAX_ALARMS)


class StatePayload(AlivePayload):
    status: Word
    present: Dispensable[bool | None] = None
    rate_bpm: Dispensable[Annotated[float, Field(ge=0, lt=1000)] | None] = None
    heart_bpm: Dispensable[Annotated[float, Field(ge=0, lt=1000)] | None] = None
    pause_s: Dispensable[Annotated[float, Field(ge=0)] | None] = None
    distance_m: Dispensable[float | None] = None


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


def epoch_s(text: str | None) -> float | None:
    """None unless the text is a time with its zone."""
    try:
        moment = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment.timestamp() if moment.tzinfo and 1970 <= moment.year < 9000 else None
