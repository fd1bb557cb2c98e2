"""`analyze --plot`: checks that a page can be made before the long work starts, and writes it after."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from agent.common.errors import CommandError, InputError, check_writable, how_to_install
from agent.common.messages import NightFigures
from agent.tools.report.timeline import Timeline

FORMATS = ("png", "svg", "pdf")


class Plot(Timeline):
    """Feed it every observation and alarm, then `save`. Until then, a file of that name is left as it is."""

    def __init__(self, path: Path, title: str) -> None:
        super().__init__()
        self._path, self._title = path, title
        self._format = path.suffix.lower().removeprefix(".")
        check_writable(path)
        if self._format not in FORMATS:
            raise InputError(f"Can't write {path}: the name must end in .png, .svg or .pdf")
        try:
            import_module("matplotlib.figure")
        except ImportError as error:
            raise CommandError(f"--plot needs matplotlib. {how_to_install('plot')}") from error

    def save(self, nights: Sequence[NightFigures], duration_s: float, pause_event_s: float) -> None:
        from agent.tools.report.page import render

        page = render(self, nights, self._title, duration_s, pause_event_s, self._format)
        try:
            self._path.write_bytes(page)
        except OSError as error:
            raise CommandError(f"Can't write {self._path}: {error.strerror}; choose another place") from error
