"""`analyze --plot`: checks that a page can be made before the long work starts, and writes it after."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from agent.errors import CommandError, InputError
from agent.monitor.night import NightFigures
from agent.report.timeline import Timeline

FORMATS = ("png", "svg", "pdf")


class Plot(Timeline):
    """Feed it every observation and alarm, then `save`. Until then, a file of that name is left as it is."""

    def __init__(self, path: Path, title: str) -> None:
        super().__init__()
        self._path, self._title = path, title
        self._format = path.suffix.lower().removeprefix(".")
        if problem := self._path_problem():
            raise InputError(f"cannot draw into {path}: {problem}")
        try:
            import_module("matplotlib.figure")
        except ImportError as error:
            raise InputError("--plot needs matplotlib; install Breathwatch with the extra [plot]") from error

    def save(self, nights: Sequence[NightFigures], duration_s: float, pause_event_s: float) -> None:
        from agent.report.page import render

        page = render(self, nights, self._title, duration_s, pause_event_s, self._format)
        try:
            self._path.write_bytes(page)
        except OSError as error:
            raise CommandError(
                f"cannot write {self._path}: {error.strerror}; choose another place"
            ) from error

    def _path_problem(self) -> str | None:
        path = self._path
        if self._format not in FORMATS:
            return "the name must end in .png, .svg or .pdf"
        try:
            if path.is_dir():
                return "it is a folder; name a file"
            if not path.parent.is_dir():
                return f"there is no folder {path.parent}; make it first"
            if not os.access(path if path.exists() else path.parent, os.W_OK):
                return "writing there is not allowed; choose another place"
        except OSError as error:
            return f"{error.strerror}; choose another name"
        return None
