"""Errors that end a command with one plain line, which says what is wrong and what to do."""

from __future__ import annotations

import os
import shlex
import sys
from pathlib import Path


class CommandError(Exception):
    """The command was right, and failed."""

    exit_status = 1


class InputError(CommandError):
    """Wrong usage, settings or file."""

    exit_status = 2


def how_to_install(extra: str) -> str:
    """The command names the extra's packages, since no registry has Breathwatch itself."""
    from importlib.metadata import requires

    listed = (line.partition(";") for line in requires("breathwatch") or ())
    packages = [package.strip() for package, _, marker in listed if marker.strip("\"' ").endswith(extra)]
    # Unless acconeer-exptool is named too, pip upgrades rich past what that allows.
    command = [sys.executable, "-m", "pip", "install", "acconeer-exptool", *packages]
    return f"Install the extra [{extra}]: {shlex.join(command)}"


def check_writable(path: Path) -> None:
    """Before the long work whose result goes there. Nothing is created or changed."""
    try:
        if path.is_dir():
            problem = "it is a folder; name a file in it"
        elif not path.parent.is_dir():
            problem = f"there is no folder {path.parent}; make it first"
        elif not os.access(path if path.exists() else path.parent, os.W_OK):
            problem = "this user may not; choose another place"
        else:
            return
    except OSError as error:
        problem = f"{error.strerror}; choose another name"
    raise InputError(f"Can't write {path}: {problem}")
