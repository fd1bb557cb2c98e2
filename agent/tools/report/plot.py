"""`analyze --plot`: checks that a page can be made before the long work starts, and writes it after."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from importlib import import_module
from pathlib import Path

from agent.common.errors import CommandError, how_to_install
from agent.common.messages import NightFigures
from agent.tools.report.output import check_output, write_output
from agent.tools.report.timeline import Timeline

FORMATS = ("png", "svg", "pdf")


class Plot(Timeline):
    """Feed it every observation and alarm, then `save`. Until then, a file of that name is left as it is."""

    def __init__(self, path: Path, title: str, start: datetime | None = None) -> None:
        super().__init__(start)
        self._path, self._title = path, title
        self._format = check_output(path, FORMATS)
        try:
            import_module("matplotlib.figure")
        except ImportError as error:
            raise CommandError(f"--plot needs matplotlib. {how_to_install('plot')}") from error

    def save(self, nights: Sequence[NightFigures], duration_s: float, pause_event_s: float) -> None:
        from agent.tools.report.page import render

        write_output(self._path, render(self, nights, self._title, duration_s, pause_event_s, self._format))
