"""One value, as a person types it, checked against its key. Every layer is read through here."""

from __future__ import annotations

import contextlib
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import SecretStr, TypeAdapter, ValidationError

from agent.common.settings.model import PIN_KEYS, Settings
from agent.common.settings.tuning import TUNING_KEYS
from agent.common.text import nearest, one_line, unquoted

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
"""`1,200` is twelve hundred in London, and just over one in Berlin."""
_LONGEST_NUMBER = 40
_SWITCH = {
    **dict.fromkeys(("true", "on", "yes", "1"), True),
    **dict.fromkeys(("false", "off", "no", "0"), False),
}
_UNSET = ("", "null", "none")
_NEVER_SHOWN = ("password", "broker", "heartbeat_url")
"""A URL may hold a password or a token."""
_LABELS = {"volume": re.compile(r"\s*%$"), **dict.fromkeys(PIN_KEYS, re.compile(r"(?i)^(gpio|bcm)\s*"))}
"""What people write beside these keys' numbers."""


class BadValueError(ValueError):
    """The text says which key, what is wrong, and what would do."""


class _UnknownKeyError(BadValueError):
    """The nearest key is sought only for the text: in a flood, that search would be most of the work."""

    def __init__(self, key: str, known: Iterable[str]) -> None:
        super().__init__(key)
        self._known = known

    def __str__(self) -> str:
        meant = nearest(self.args[0], self._known)
        hint = f"did you mean {meant}?" if meant else "the manual's page on settings lists them"
        return f"there is no setting '{one_line(self.args[0], 60)}'; {hint}"


class Shape(NamedTuple):
    """What a key takes."""

    kind: type
    choices: tuple[Any, ...]
    optional: bool
    low: float | None
    high: float | None

    def __str__(self) -> str:
        if self.choices:
            return f"one of {', '.join(map(str, self.choices))}"
        if self.kind is bool:
            return "true or false"
        if self.kind not in (int, float):
            return "a path" if self.kind is Path else "text"
        bounds = "" if self.low is None or self.high is None else f" from {self.low:g} to {self.high:g}"
        return f"a {'whole ' if self.kind is int else ''}number{bounds}"


@cache
def shape_of(key: str) -> Shape:
    field = Settings.model_fields[key]
    kind: Any = field.annotation
    optional = type(None) in get_args(kind)
    if optional:
        kind = get_args(kind)[0]
    if get_origin(kind) is Annotated:
        kind = get_args(kind)[0]
    choices = get_args(kind) if get_origin(kind) is Literal else ()
    low = next((rule.ge for rule in field.metadata if hasattr(rule, "ge")), None)
    high = next((rule.le for rule in field.metadata if hasattr(rule, "le")), None)
    return Shape(type(choices[0]) if choices else kind, choices, optional, low, high)


def read_values(raw: Mapping[str, object], *, remote: bool) -> dict[str, Any]:
    """All of them, or `BadValueError` for the first that is wrong."""
    return {_check_key(key, remote=remote): _read_value(key, value) for key, value in raw.items()}


def _check_key(key: str, *, remote: bool) -> str:
    known = TUNING_KEYS if remote else Settings.model_fields
    if key in known:
        return key
    if key in Settings.model_fields:
        raise BadValueError(f"{key} can only be set on the device itself")
    raise _UnknownKeyError(key, known)


def _read_value(key: str, raw: object) -> object:
    shape = shape_of(key)
    if key in _LABELS and isinstance(raw, str):
        raw = _LABELS[key].sub("", unquoted(raw)) or raw
    try:
        return _adapter(key).validate_python(_as_meant(shape, _urls(raw) if key == "broker" else raw))
    except ValidationError as error:
        own_words = error.errors()[0].get("ctx", {}).get("error")
        rule = str(own_words or f"must be {shape}")
    except ValueError as error:
        rule = str(error) or f"must be {shape}"
    raise BadValueError(f"{key} {rule}" + ("" if key in _NEVER_SHOWN else f", not {_shown(raw)}"))


@cache
def _adapter(key: str) -> TypeAdapter[Any]:
    field = Settings.model_fields[key]
    checked: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
    return TypeAdapter(checked, config={"allow_inf_nan": False})


def _urls(raw: object) -> object:
    """A list of URLs as text with commas. In a variable or a flag, a list is written as in the file."""
    if isinstance(raw, str) and unquoted(raw).startswith(("[", '"', "'")):
        with contextlib.suppress(ValueError, RecursionError):
            raw = tomllib.loads(f"urls = [{unquoted(raw).removeprefix('[').removesuffix(']')}]")["urls"]
    if not isinstance(raw, list):
        return raw
    if not raw or not all(isinstance(url, str) and "://" in url for url in raw):
        raise ValueError('must be a URL, or a list of them such as ["mqtt://one", "mqtt://two"]')
    return ",".join(raw)


def _as_meant(shape: Shape, raw: object) -> object:
    """The value in its key's own type. pydantic alone would take `true` for 1, and refuse `7,5`."""
    if raw is None:
        return None
    if not isinstance(raw, str | int | float | Path):
        raise ValueError
    if shape.kind in (str, Path, SecretStr) and not shape.choices:
        return _as_text(shape, raw)
    word = unquoted(str(raw)).lower()
    if shape.optional and word in _UNSET:
        return None
    if shape.kind is bool:
        return _SWITCH.get(word)
    if shape.kind is str:
        return word
    if len(word) > _LONGEST_NUMBER or not _NUMBER.fullmatch(word):
        raise ValueError
    if _GROUPED.fullmatch(word):
        raise ValueError("must have a decimal point and no separator of thousands")
    number = float(word.replace(",", "."))
    return int(number) if number.is_integer() else number


def _as_text(shape: Shape, raw: str | float | Path) -> object:
    if isinstance(raw, bool | float):
        raise ValueError("must be text, in quotes")
    text = str(raw).rstrip("\r\n") if shape.kind is SecretStr else unquoted(str(raw))
    if not text:
        return None
    if "\0" in text:
        raise ValueError
    try:
        return Path(text).expanduser() if shape.kind is Path else text
    except RuntimeError:
        raise ValueError("must be a path in a home folder that exists") from None


def _shown(raw: object) -> str:
    if isinstance(raw, dict | list):
        return "a table" if isinstance(raw, dict) else "a list"
    if raw is None or isinstance(raw, bool):
        return "null" if raw is None else str(raw).lower()
    return one_line(str(raw), 40) if isinstance(raw, int | float) else f"'{one_line(str(raw).strip(), 40)}'"
