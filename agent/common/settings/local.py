"""The device's own layers: the TOML file, the environment and the flags."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from itertools import combinations
from pathlib import Path
from typing import Any

from pydantic import SecretStr
from pydantic_settings import EnvSettingsSource

from agent.common.errors import InputError
from agent.common.settings.file import read_toml
from agent.common.settings.merging import merge
from agent.common.settings.model import ENV_PREFIX, PIN_KEYS, Settings
from agent.common.settings.tuning import Tuning, conflicts
from agent.common.settings.values import BadValueError, read_values
from agent.common.text import one_line, read_secret, unquoted

_TYPO_LIKENESS = 0.8
"""Other software makes variables with our prefix too (a container's BREATHWATCH_SERVICE_HOST), so an unknown
one is an error only if it is this much like a key."""


def load_settings(config: Path | None = None, assignments: Iterable[str] = (), **flags: object) -> Settings:
    """Read every local layer, or raise `InputError`. `flags` are named after keys; None is not given."""
    given = {key: value for key, value in flags.items() if value is not None}
    found = {
        "file": _from_file(config) if config else {},
        "environment": _from_environment(),
        "flags": _checked(_split(assignments), "--set: ") | _checked(given, ""),
    }
    values: dict[str, Any] = {}
    for layer in found.values():
        if layer.get("password"):
            values.pop("password_file", None)
        values |= layer
    if not (values.get("password") or values.get("password_file")):
        values["password"] = _credential()

    layers = tuple(
        (name, {key: value for key, value in layer.items() if key in Tuning.model_fields})
        for name, layer in found.items()
    )
    tuning, sources = merge(layers)
    for conflict in conflicts(tuning, None):
        origins = " and ".join(dict.fromkeys(sources[key] for key in conflict.keys))
        raise InputError(f"{conflict.reason}; these come from: {origins}.")
    for one, other in combinations(PIN_KEYS, 2):
        if (pin := values.get(one)) is not None and pin == values.get(other):
            raise InputError(f"{one} and {other} are both GPIO{pin}; give each a pin of its own.")
    settings = Settings(**values | dict(tuning))
    settings._layers = layers
    return settings


def _checked(raw: Mapping[str, object], where: str) -> dict[str, Any]:
    try:
        return read_values(raw, remote=False)
    except BadValueError as error:
        raise InputError(f"{where}{error}") from None


def _from_file(path: Path) -> dict[str, Any]:
    """A relative path in the file starts at the file, since a service has no working folder to speak of."""
    raw = read_toml(path)
    values = _checked(raw, f"{path}: ")
    # TOML has taken off its own quotes, so those around a name are part of it.
    for key in ("device_name", "username"):
        if isinstance(name := raw.get(key), str) and unquoted(name) != name.strip():
            values[key] = name.strip()
    return {key: path.parent / value if isinstance(value, Path) else value for key, value in values.items()}


def _from_environment() -> dict[str, Any]:
    for name in os.environ:
        key = name.upper().removeprefix(ENV_PREFIX).lower()
        if name.upper().startswith(ENV_PREFIX) and key not in Settings.model_fields:
            for meant in get_close_matches(key, Settings.model_fields, n=1, cutoff=_TYPO_LIKENESS):
                raise InputError(f"{name} is no setting; did you mean {ENV_PREFIX}{meant.upper()}?")
    values: dict[str, Any] = {}
    for key, raw in EnvSettingsSource(Settings)().items():
        if raw.strip("\r\n") if key == "password" else unquoted(raw):
            values |= _checked({key: raw}, f"{ENV_PREFIX}{key.upper()}: ")
    return values


def _split(assignments: Iterable[str]) -> dict[str, str]:
    pairs = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            shown = one_line(assignment.replace(":", " ").strip().partition(" ")[0], 40)
            raise InputError(f"--set takes KEY=VALUE, like apnea_alarm_s=15, and '{shown}' has no '='.")
        pairs[key.strip()] = value
    return pairs


def _credential() -> SecretStr | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if not folder or not os.path.isdir(folder):  # noqa: PTH112 (pathlib's raises where this says no)
        return None
    try:
        files = [path for path in Path(folder).iterdir() if path.name.lower() == "broker_password"]
        password = read_secret(files[0]) if files else None
    except (OSError, UnicodeError):
        raise InputError(f"Can't read broker_password in {folder} as text; check LoadCredential.") from None
    return SecretStr(password) if password else None
