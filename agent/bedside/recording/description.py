"""What a clip says of itself: its alarm, what a replay needs beside the frames, and the verdict.

This is a stored format. Times that end in `_s` are seconds from the clip's first frame.
"""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from agent.common.messages import Alarm, AlarmKind, AlarmVerdict, Command, Time
from agent.common.settings.tuning import Tuning
from hw import BadSourceError, SensorConfig

LONGEST_CLIP_S = 3600
"""Far more than any has, silence included. It keeps a damaged one from being replayed for ever."""
NEED_NO_LEAD_IN = (AlarmKind.BED_EXIT, AlarmKind.SENSOR_FAULT)
"""The snapshot holds all that leads to these."""


def _known_keys(values: object) -> object:
    """A later release may have added settings. Local ones, with their names and secrets, never get in."""
    if not isinstance(values, dict | Tuning):
        return values
    return {key: value for key, value in dict(values).items() if key in Tuning.model_fields}


_Settings = Annotated[Tuning, BeforeValidator(_known_keys)]
_Seconds = Annotated[float, Field(ge=-LONGEST_CLIP_S, le=LONGEST_CLIP_S)]


class Input(BaseModel):
    """One thing that reached the pipeline between two frames."""

    model_config = ConfigDict(frozen=True)

    after_s: _Seconds
    """The time of the frame before it."""
    silent_until_s: _Seconds | None = None
    settings: _Settings | None = None
    command: Command | None = None


class Mark(BaseModel):
    """What a person found the alarm to be."""

    model_config = ConfigDict(frozen=True)

    verdict: AlarmVerdict
    note: str | None = None
    by: str | None = None
    time: Time


class Description(BaseModel):
    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    release: str
    """Of the Breathwatch that raised the alarm."""
    alarm: Alarm
    """As it was published."""
    alarm_s: _Seconds
    clock_is_set: bool = True
    """If it was not, the dates may be wrong, and `bed_exit_hours` did not count."""
    settings: _Settings
    """In force at the first frame."""
    sensor: SensorConfig
    snapshot: dict[str, Any]
    """Of the pipeline at the first frame, without the night's figures."""
    inputs: list[Input] = []
    mark: Mark | None = None

    @property
    def start(self) -> datetime:
        """Counted back from the alarm, so that the two agree even if the clock was set in between."""
        return self.alarm.time - timedelta(seconds=self.alarm_s)

    @property
    def cause_s(self) -> float:
        """When the alarm's condition began."""
        return self.alarm_s - (self.alarm.time - self.alarm.since).total_seconds()

    def encode(self) -> bytes:
        return self.model_dump_json(by_alias=True).encode()


def decode(text: bytes | None, name: str) -> Description | None:
    """None for a plain recording, and for a clip from before 1.2.0. Raises `BadSourceError`."""
    try:
        return None if text is None else Description.model_validate_json(text)
    except ValidationError as error:
        newer = any(each["loc"] == ("version",) for each in error.errors())
        why = "from a newer Breathwatch; upgrade to read it" if newer else "damaged; copy the clip again"
        raise BadSourceError(f"What {name} says of its alarm is {why}") from error
