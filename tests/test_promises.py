"""Every name that a release promises, pinned in `promises.txt`.

`python -m tests.test_promises` adds what is new to that file. It never removes a line, and nor should you.
"""

import dataclasses
import inspect
import json
from enum import Enum
from pathlib import Path

import click
import pytest

import algorithms
import hw
from agent.bedside.homeassistant.discovery import discovery, discovery_topic
from agent.cli import breathwatch
from agent.common import messages, topics
from agent.common.settings import Settings, Tuning
from agent.ward import board
from agent.ward.lines import json_line
from agent.ward.payloads import AlarmPayload
from hw.simulator import SCENES

PROMISES = Path(__file__).with_name("promises.txt")


def signature(function):
    """Names, order, kinds and which are optional: what a call depends on."""
    parameters = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("Ellipsis", "...")


def class_members(cls):
    if issubclass(cls, Enum):
        yield from (f".{member.name} = {member.value}" for member in cls)
        return
    if issubclass(cls, Exception):
        yield f" is a {cls.__base__.__name__}"
        return
    if dataclasses.is_dataclass(cls):
        for place, field in enumerate(dataclasses.fields(cls), 1):
            required = field.default is field.default_factory is dataclasses.MISSING
            how = "keyword" if field.kw_only else f"argument {place}"
            yield f".{field.name}: {field.type}, {how}{', required' * required}"
    elif not inspect.isabstract(cls) and cls is not hw.Source:
        yield signature(cls)
    fields = getattr(cls, "__dataclass_fields__", {})
    for name, member in vars(cls).items():
        if name not in fields and name[0].islower():
            yield f".{name}{signature(member) if callable(member) else ''}"


def python_api():
    for package in (algorithms, hw):
        for name in package.__all__:
            thing = getattr(package, name)
            for ending in class_members(thing) if isinstance(thing, type) else [signature(thing)]:
                yield f"python {package.__name__}.{name}{ending}"


def commands(command=breathwatch, words="breathwatch"):
    yield f"command {words}"
    for parameter in command.params:
        if isinstance(parameter, click.Argument):
            yield f"command {words} {parameter.name.upper()}{' (required)' * parameter.required}"
        else:
            if parameter.envvar:
                yield f"variable {parameter.envvar}"
            value = "" if parameter.is_flag else " VALUE" + "..." * parameter.multiple
            yield from (f"command {words} {flag}{value}" for flag in parameter.opts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{words} {name}")


def keys(schema, definitions, path):
    """Each key of a JSON Schema, and each word that one may hold."""
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], schema)
    yield from (f"{path} = {word}" for word in schema.get("enum", []))
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from keys(inner, definitions, f"{path}.{key}")
    for inner in [*schema.get("anyOf", []), schema.get("items", {})]:
        yield from keys(inner, definitions, path) if inner else ()


def mqtt():
    for topic in (*topics.OUTGOING, *topics.INCOMING):
        yield f"topic {topic.of('ID')}: {topic.way}, QoS {topic.qos}{', retained' * topic.retain}"
    yield f"topic {topics.CONFIG_SET.of(topics.EVERY_DEVICE)}"
    for topic, model in (messages.PAYLOADS | {topics.COMMAND: messages.Command}).items():
        schema = model.model_json_schema(mode="serialization")
        yield from keys(schema, schema.get("$defs", {}), f"payload {topic.name}")


def home_assistant():
    """Automations name the entity id, and history hangs on the unique id."""
    yield f"topic {discovery_topic('PREFIX', 'ID')}"
    for entity in discovery("id", None, remote_config=True)["components"].values():
        yield f"entity {entity['default_entity_id']}, unique id {entity['unique_id']}"


def watch_lines():
    alarm = AlarmPayload(seq=1, id="a", kind="apnea", state=messages.AlarmState.RAISED)
    for notice in (
        board.Bed("bed", 0).row(has_broker=True),
        board.AlarmNotice("bed", alarm, active=True),
        board.MentionNotice("bed", "apnea"),
        board.SilenceNotice("bed", board.Silence.OFFLINE),
        board.SilenceNotice("bed", None),
        board.BrokerNotice(None),
        board.OverflowNotice(),
    ):
        line = json.loads(json_line(notice))
        yield from (f"watch {line['type']}.{key}" for key in line)
    yield from (f"watch bed.condition = {word}" for word in board.Condition)
    yield from (f"watch silent.reason = {word}" for word in board.Silence)


def settings():
    for key in Settings.model_fields:
        yield f"setting {key}{', also from the broker' * (key in Tuning.model_fields)}"
    schema = Settings.model_json_schema()
    for key, inner in schema["properties"].items():
        yield from keys(inner, schema.get("$defs", {}), f"setting {key}")
    yield from (f"source sim:{name}" for name in SCENES)


def offered():
    parts = python_api, commands, mqtt, home_assistant, watch_lines, settings
    return {line for part in parts for line in part()}


def promised():
    return set(PROMISES.read_text().splitlines())


def test_every_promise_is_kept():
    if broken := sorted(promised() - offered()):
        pytest.fail("Users rely on these, and they are gone or changed:\n" + "\n".join(broken))


def test_nothing_becomes_public_unnoticed():
    if new := sorted(offered() - promised()):
        pytest.fail("To keep these for good, run `python -m tests.test_promises`:\n" + "\n".join(new))


if __name__ == "__main__":
    PROMISES.write_text("".join(f"{line}\n" for line in sorted(promised() | offered())))
