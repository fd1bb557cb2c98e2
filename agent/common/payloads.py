"""Incoming payloads, as people and their tools send them."""

from __future__ import annotations

import json

from pydantic import ValidationError

from agent.common.messages import Command
from agent.common.text import one_line

MAX_PAYLOAD_BYTES = 16 * 1024
"""Every setting at once takes about a tenth of this."""


class BadPayloadError(ValueError):
    """The text is the reason, for the sender."""


def read_text(payload: bytes) -> str:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise BadPayloadError(
            f"the payload has {len(payload)} bytes, and {MAX_PAYLOAD_BYTES} (16 KiB) is the most"
        )
    try:
        return payload.decode("utf-8-sig").strip()
    except UnicodeError:
        raise BadPayloadError("the payload is not text; send UTF-8") from None


def read_object(text: str, example: str) -> dict[str, object]:
    try:
        found = json.loads(text, object_pairs_hook=_each_key_once)
    except BadPayloadError:
        raise
    except json.JSONDecodeError as error:
        problem = f"{error.msg.lower()}, line {error.lineno}, column {error.colno}"
        raise BadPayloadError(f"the payload is not JSON ({problem}); send an object like {example}") from None
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise BadPayloadError(f"the payload must be a JSON object like {example}")
    return found


def read_command(payload: bytes) -> Command:
    fields = read_object(read_text(payload), '{"command": "acknowledge"}')
    if isinstance(word := fields.get("command"), str):
        fields["command"] = word.strip().lower()
    # A sender may well give its commands the envelope that it sees on every other payload.
    for key in ("schema", "device", "time"):
        fields.pop(key, None)
    try:
        return Command.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f'"{one_line(str(part), 40)}": ' for part in first["loc"][:1])
        if first["type"] == "extra_forbidden":
            raise BadPayloadError(f"{key}a command has no such key") from None
        raise BadPayloadError(key + first["msg"].removeprefix("Value error, ").lower()) from None


def _each_key_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise BadPayloadError(f"'{one_line(key, 60)}' is given twice")
        found[key] = value
    return found
