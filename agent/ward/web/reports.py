"""What a device reports of itself, read as loosely as the board reads its alarms."""

from __future__ import annotations

from pydantic import Field

from agent.common import topics
from agent.common.messages import SettingValue
from agent.common.settings.values import BadValueError, read_values
from agent.ward.payloads import Dispensable, Payload, Word

SHARED_LAYER = topics.CONFIG_SET.name


def own_layer(key: str) -> str:
    """The name of the strongest layer, and of its topic."""
    return f"{SHARED_LAYER}/{key}"


class Health(Payload):
    version: Word | None = None
    source: str = ""
    problems: list[str] = Field(default_factory=list)
    time: Dispensable[Word | None] = None
    signal_db: Dispensable[float | None] = None
    frame_rate_hz: Dispensable[float | None] = None
    outputs: Dispensable[dict[Word, Word]] = Field(default_factory=dict)

    @property
    def failing(self) -> list[str]:
        return [output for output, state in self.outputs.items() if state != "ok"]


class Rejection(Payload):
    topic: str
    reason: str


class Config(Payload):
    values: dict[str, SettingValue]
    sources: dict[str, str] = Field(default_factory=dict)
    rejected: list[Rejection] = Field(default_factory=list)

    def own_value(self, key: str) -> str:
        """What the bed has from this key's own topic, as it would be sent there."""
        return as_text(self.values.get(key)) if self.sources.get(key) == own_layer(key) else ""

    def holds(self, key: str, text: str) -> bool:
        """Whether that is in force. An empty text stands for nothing that was set for this bed from afar."""
        source = self.sources.get(key)
        if not text:
            return source not in (SHARED_LAYER, own_layer(key))
        try:
            return source == own_layer(key) and read_values({key: text}, remote=True)[key] == self.values.get(
                key
            )
        except BadValueError:
            return False


def as_text(value: SettingValue) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "none" if value is None else str(value)
