"""Writing what `analyze` has made."""

from __future__ import annotations

import contextlib
from pathlib import Path

from agent.common.errors import CommandError, InputError, check_writable


def check_output(path: Path, formats: tuple[str, ...]) -> str:
    """Before the long work. Returns the format that the name asks for."""
    check_writable(path)
    if (asked := path.suffix.lower().removeprefix(".")) not in formats:
        *others, last = (f".{each}" for each in formats)
        endings = f"{', '.join(others)} or {last}" if others else last
        raise InputError(f"Can't write {path}: the name must end in {endings}")
    return asked


def write_output(path: Path, content: bytes) -> None:
    """Half a file is of no use, and could pass for a whole one, so none is left."""
    try:
        with path.open("wb") as file:
            try:
                file.write(content)
                file.flush()
            except OSError:
                with contextlib.suppress(OSError):
                    if path.is_file():
                        path.unlink()
                raise
    except OSError as error:
        raise CommandError(f"Can't write {path}: {error.strerror}; choose another place") from error
