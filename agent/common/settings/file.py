"""The TOML file, however an editor saved it."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from agent.common.errors import InputError
from agent.common.text import decode, one_line

MAX_FILE_BYTES = 256 * 1024
_UNDECODED = "\ufffd"
_DOS_END = "\x1a"
# Text pasted from a web page brings spaces that TOML doesn't know. Between quotes they are the user's own.
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""(?P<quoted>"(?:\\.|[^"\\\n])*"|'[^'\n]*')|[\u00a0\u202f\u200b\u3000\ufeff]"""
)


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r+\n|\r", "\n", decode(_read(path))).rstrip(_DOS_END)
    text = _QUOTED_OR_ODD_SPACE.sub(lambda found: found["quoted"] or " ", text)
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}. {_advice(text, str(error))}") from None
    for key, value in values.items():
        if isinstance(value, dict):
            raise InputError(f"{path}: settings have no sections; take away [{one_line(key, 60)}].")
        # A legacy code page does no harm in a comment. In a value, which one it was can only be guessed.
        if isinstance(value, str) and _UNDECODED in value:
            raise InputError(
                f"{path}: the value of {one_line(key, 60)} is not UTF-8; save the file as UTF-8."
            )
    return values


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read the settings in {path}: {error.strerror}. Check --config.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is too large to be a file of settings. Check --config.")
    return content


def _advice(text: str, error: str) -> str:
    """The line itself is never quoted, as it may hold the password."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1 if number else -1]
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return "That line has typographic quotes; use plain ones."
    if "\\" in line:
        return "Text with a backslash goes in 'single quotes'."
    if re.search(r"=\s*\d+,\d", line):
        return "Numbers take a decimal point, not a comma."
    return 'Give each key once, on a line like apnea_alarm_s = 20 or preset = "infant".'
