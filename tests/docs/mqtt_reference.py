"""Writes docs/asyncapi.json and docs/reference/mqtt.md from the message models.

python -m tests.docs.mqtt_reference
"""

import json
import tomllib
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from agent.common import topics
from agent.common.messages import PAYLOADS, Command, Message
from agent.common.settings import Tuning

ROOT = Path(__file__).resolve().parents[2]
ASYNCAPI = ROOT / "docs" / "asyncapi.json"
PAGE = ROOT / "docs" / "reference" / "mqtt.md"
HEAD = """<!-- Written by `python -m tests.docs.mqtt_reference`. -->

# MQTT reference

Each topic is under `breathwatch/<device-id>/`. [MQTT](../mqtt.md) has the rules for a receiver."""
SCHEMAS = "#/components/schemas/"

WHEN = {
    topics.AVAILABILITY: "`online` or `offline`, as bare text. `offline` is also the last will",
    topics.STATE: "Every `publish_interval_s`, and at once when `present`, `alarms` or the standby changes",
    topics.ALIVE: f"Every {topics.ALIVE_INTERVAL_S} s from the processing loop, whatever the settings",
    topics.ALARM: "Each change of an alarm. Stored on the device until the broker has it",
    topics.ALARMS: "The active alarms: after each change, reminder or command, and on connecting",
    topics.TRACE: "The chest's motion around any alarm but `sensor_fault`: when it is raised, and 30 s later",
    topics.EVENT: "A finished pause, entering or leaving the bed. Stored like `alarm`",
    topics.FINDING: "A shallow spell, periodic breathing, a turn, a changed view or a shifted rate. "
    "Stored like `alarm`",
    topics.SUMMARY: "The latest night, updated as it goes on",
    topics.SIGNAL: f"What the radar sees, twice a second for {topics.AIM_S} s after the command `aim`",
    topics.HEALTH: "How the device itself is doing",
    topics.CONFIG: "The settings in force, where each comes from, and what was refused",
    topics.HOMEASSISTANT: "A copy of `state` for Home Assistant's entities, at a pace of its own",
    topics.CONFIG_SET: "A JSON object: this device's whole set of overrides. Empty removes them. "
    f"With `{topics.EVERY_DEVICE}` for the device id, it is for every device",
    topics.CONFIG_SET_KEY: "One setting, as a bare value. Empty removes it",
    topics.COMMAND: "What a person asks of the bed. A retained one is ignored",
}
MODELS = {**PAYLOADS, topics.COMMAND: Command, topics.CONFIG_SET: Tuning}
BARE = {
    topics.AVAILABILITY: {"type": "string", "enum": [topics.ONLINE, topics.OFFLINE]},
    topics.CONFIG_SET_KEY: {"type": "string"},
}


class WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema):
        return False

    def sort(self, value, parent_key=None):
        return value


def schemas():
    modes = [
        (model, "serialization" if issubclass(model, Message) else "validation") for model in MODELS.values()
    ]
    _, document = models_json_schema(modes, ref_template=SCHEMAS + "{model}", schema_generator=WithoutTitles)
    return document["$defs"]


def channel_name(topic):
    return topic.name.replace("+", "key").replace("/", "_")


def asyncapi():
    channels, operations = {}, {}
    for topic in (*topics.OUTGOING, *topics.INCOMING):
        name = channel_name(topic)
        parameters = {"device": {"description": "The device id."}}
        if topic is topics.CONFIG_SET_KEY:
            parameters["key"] = {"description": "The setting.", "enum": sorted(Tuning.model_fields)}
        if topic in BARE:
            message = {"contentType": "text/plain", "payload": BARE[topic]}
        else:
            message = {"payload": {"$ref": SCHEMAS + MODELS[topic].__name__}}
        channels[name] = {
            "address": topic.of("{device}").replace("+", "{key}"),
            "description": WHEN[topic] + ".",
            "parameters": parameters,
            "messages": {name: message},
        }
        operations[name] = {
            "action": "send" if topic.way == "out" else "receive",
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": {"mqtt": {"qos": topic.qos, "retain": topic.retain, "bindingVersion": "0.2.0"}},
        }
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Breathwatch",
            "version": project["version"],
            "description": f"{project['description']}. Operations are the device's.",
            "license": {"name": project["license"]},
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"schemas": schemas()},
    }


def type_of(schema, known):
    if name := schema.get("$ref", "").removeprefix(SCHEMAS):
        return type_of(known[name], known) if "enum" in known[name] else f"`{name.lower()}` payloads"
    if "anyOf" in schema:
        return " or ".join(type_of(choice, known) for choice in schema["anyOf"])
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum", [schema.get("const")]))
    if schema["type"] == "array":
        return f"list of {type_of(schema['items'], known)}"
    return "time" if schema.get("format") == "date-time" else schema["type"]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def key_rows(schema, known, prefix="", skip=()):
    """A nested object's keys follow it, unless it is a message with a table of its own."""
    for key, field in schema["properties"].items():
        if key in skip:
            continue
        inner = known.get(field.get("items", field).get("$ref", "").removeprefix(SCHEMAS), {})
        nested = "properties" in inner and "schema" not in inner["properties"]
        kind = ("list of objects" if "items" in field else "object") if nested else type_of(field, known)
        meaning = field.get("description") or inner.get("description", "")
        yield f"`{prefix}{key}`", kind, " ".join(meaning.split())
        if nested:
            yield from key_rows(inner, known, prefix=f"{prefix}{key}{'[]' if 'items' in field else ''}.")


def tables():
    known = schemas()
    every = (*topics.OUTGOING, *topics.INCOMING)
    rows = [
        (f"`{t.name.replace('+', '<key>')}`", t.way, str(t.qos), "yes" if t.retain else "no", WHEN[t])
        for t in every
    ]
    header = "Key", "Type", "Meaning"
    envelope = Message.model_json_schema(mode="serialization")
    parts = ["## Topics", table(("Topic", "Way", "QoS", "Retained", "Payload"), rows)]
    parts += [
        "## Payloads",
        "Every JSON payload from a device has:",
        table(header, key_rows(envelope, known)),
    ]
    for topic, model in MODELS.items():
        if getattr(model, "topic", None) is topic:
            schema = known[model.__name__]
            parts += [f"### `{topic.name}`", schema["description"]]
            parts.append(table(header, key_rows(schema, known, skip=envelope["properties"])))
    return "\n\n".join(parts)


def files():
    return {ASYNCAPI: json.dumps(asyncapi(), indent=2) + "\n", PAGE: f"{HEAD}\n\n{tables()}\n"}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)
