"""From a stack of layers to the values in force. They depend on the stack alone, not on its history."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from agent.common.settings.model import Layer
from agent.common.settings.tuning import TUNING_KEYS, Tuning, conflicts, preset_values
from algorithms.frames import RadarSetup


class SetAside(NamedTuple):
    layer: str
    reason: str


class Resolution(NamedTuple):
    tuning: Tuning
    sources: dict[str, str]
    """The name of each key's layer."""
    set_aside: list[SetAside]


def merge(layers: Sequence[Layer]) -> tuple[Tuning, dict[str, str]]:
    """The strongest value of each key, and its layer. Whoever picks the preset, its values stay weak."""
    preset = next((layer["preset"] for _, layer in reversed(layers) if "preset" in layer), None)
    values: dict[str, Any] = {}
    sources = dict.fromkeys(TUNING_KEYS, "default")
    for name, layer in (("preset", preset_values(str(preset or "adult"))), *layers):
        values |= layer
        sources |= dict.fromkeys(layer, name)
    return Tuning(**values), sources


def resolve(local: Sequence[Layer], remote: Sequence[Layer], setup: RadarSetup | None) -> Resolution:
    """Merge, and take keys out of layers until nothing conflicts.

    The keys of a conflict first lose their remote values. If it remains, a remote preset that gave one of
    them goes. Local values go last, which only a radar that they don't fit can bring about.
    """
    local, remote = ([(name, dict(layer)) for name, layer in stack] for stack in (local, remote))
    set_aside: list[SetAside] = []
    while True:
        tuning, sources = merge([*local, *remote])
        for keys, reason in conflicts(tuning, setup):
            from_preset = ("preset",) if any(sources[key] == "preset" for key in keys) else ()
            if taken := (
                _take_out(remote, keys, f"{reason}; until then the local values hold")
                or _take_out(
                    remote, from_preset, f"with this preset, {reason}; until then the local one holds"
                )
                or _take_out(local, keys, reason)
            ):
                set_aside += taken
                break
        else:
            return Resolution(tuning, sources, set_aside)


def _take_out(layers: Sequence[Layer], keys: Sequence[str], reason: str) -> list[SetAside]:
    holders = [(name, layer) for name, layer in layers if not layer.keys().isdisjoint(keys)]
    for _, layer in holders:
        for key in keys:
            layer.pop(key, None)
    return [SetAside(name, reason) for name, _ in holders]
