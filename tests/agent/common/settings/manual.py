"""Writes docs/reference/settings.md from the model: `python -m tests.agent.common.settings.manual`."""

import dataclasses
from pathlib import Path

from agent.common.settings import Settings
from agent.common.settings.tuning import METHOD_KEYS, TUNING_KEYS, preset_values
from agent.common.settings.values import shape_of
from hw import SensorConfig

PAGE = Path(__file__).parents[4] / "docs/reference/settings.md"
HEAD = """<!-- Written by `python -m tests.agent.common.settings.manual`. -->

# Settings reference

[Settings](../settings.md) says where to give them.
"""


def shown(value):
    if isinstance(value, bool | str):
        return f"`{str(value).lower()}`"
    return "unset" if value is None else f"{value:g}"


def default(key):
    field = Settings.model_fields[key]
    if field.default_factory:
        return "see right"
    presets = ((name, preset_values(name)) for name in shape_of("preset").choices)
    return "; ".join(
        [shown(field.default), *(f"{name} {shown(of[key])}" for name, of in presets if key in of)]
    )


def allowed(key):
    shape = shape_of(key)
    if shape.choices:
        return ", ".join(map(shown, shape.choices))
    return str(shape).removeprefix("a ").removeprefix("number from ").replace("number from ", "numbers ")


def table(keys):
    rows = (
        f"| `{key}` | {default(key)} | {allowed(key)} | {Settings.model_fields[key].description} |"
        for key in keys
    )
    return "\n".join(["| Key | Default | Allowed | Meaning |", "| --- | --- | --- | --- |", *rows])


def page():
    sensor = [key.name for key in dataclasses.fields(SensorConfig)]
    sections = {
        "Everyday keys (local or from the broker)": [key for key in TUNING_KEYS if key not in METHOD_KEYS],
        "The device (local only)": [
            key for key in Settings.model_fields if key not in (*TUNING_KEYS, *sensor)
        ],
        "A live radar's set-up (local only)": sensor,
        "The published methods' parameters (local or from the broker)": METHOD_KEYS,
    }
    return HEAD + "".join(f"\n## {title}\n\n{table(keys)}\n" for title, keys in sections.items())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
