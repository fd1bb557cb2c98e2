"""The doctor's output: findings, then a panel on a terminal, or a line a second in a pipe."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Sequence

import click
import numpy as np

from agent.common.text import one_line
from agent.tools.doctor.findings import Finding, Grade
from agent.tools.doctor.radar import FAIR_DB, GOOD_DB, Examination, quality

COLOURS = {Grade.OK: "green", Grade.NOTE: "yellow", Grade.FAIL: "red"}
LABEL_COLUMNS = 20

BLOCKS, PLAIN_BLOCKS = " ▁▂▃▄▅▆▇█", " ..._oo##"
TRACE_ROWS = 6
SAMPLES_A_COLUMN = 2
"""Five columns a second still show an infant's breaths, and 80 columns hold three of an adult's."""
MIN_TRACE_MM = 1.0
"""The trace is not magnified beyond this, or a heartbeat would look like breathing."""
BAR_COLUMNS = 20
BAR_DB = (FAIR_DB - 10, GOOD_DB + 20)


class Display:
    def __init__(self) -> None:
        self.is_terminal = sys.stdout.isatty()
        self.failed: list[str] = []
        self._blocks = BLOCKS if "utf" in (sys.stdout.encoding or "").lower() else PLAIN_BLOCKS
        self._panel_rows = 0
        self._next_line_s = 0

    def tell(self, finding: Finding) -> None:
        self._panel_rows = 0
        if finding.grade is Grade.FAIL and finding.subject not in self.failed:
            self.failed.append(finding.subject)
        text = one_line(finding.text)
        if self.is_terminal:
            width = max(20, shutil.get_terminal_size().columns - LABEL_COLUMNS - 1)
            text = ("\n" + " " * LABEL_COLUMNS).join(textwrap.wrap(text, width, break_on_hyphens=False))
        grade = click.style(f"{finding.grade:<6}", COLOURS[finding.grade])
        # A terminal may have just echoed ^C.
        start = "\r\x1b[K" if self.is_terminal else ""
        click.echo(f"{start}{grade}{finding.subject:<{LABEL_COLUMNS - 6}}{text}")

    def show(self, exam: Examination) -> None:
        if self.is_terminal:
            self._redraw(exam)
        elif exam.t_s >= self._next_line_s:
            self._next_line_s = int(exam.t_s) + 1
            click.echo(_line(exam))

    def _redraw(self, exam: Examination) -> None:
        columns, rows = shutil.get_terminal_size()
        # A line that wrapped, or a panel higher than the window, could not be drawn over.
        lines = [line[: columns - 1] for line in _panel(exam, columns - 1, rows - 1, self._blocks)][
            : rows - 1
        ]
        back = f"\x1b[{self._panel_rows}F" if self._panel_rows else ""
        click.echo(back + "".join(f"{line}\x1b[K\n" for line in lines) + "\x1b[J", nl=False)
        self._panel_rows = len(lines)


def _line(exam: Examination) -> str:
    seen = exam.observation
    return (
        f"{int(exam.t_s):4d} s  {seen.status:<9}  {_figure(seen.distance_m, '.2f', 'm'):>6}  "
        f"{_figure(seen.signal_db, '.0f', 'dB'):>6}  {_figure(seen.rate_bpm, '.1f', '/min'):>9}"
    )


def _panel(exam: Examination, columns: int, rows: int, blocks: str) -> list[str]:
    seen = exam.observation
    signal = "-"
    if seen.signal_db is not None:
        filled = round(np.clip((seen.signal_db - BAR_DB[0]) / (BAR_DB[1] - BAR_DB[0]), 0, 1) * BAR_COLUMNS)
        signal = f"[{blocks[-1] * filled:<{BAR_COLUMNS}}] {seen.signal_db:.0f} dB, {quality(seen.signal_db)}"
    advice = next((f.text for f in (exam.check_frames(), exam.check_signal()) if f.grade is not Grade.OK), "")
    chest_mm = list(exam.chest_mm)[-columns * SAMPLES_A_COLUMN :]
    head = [
        "",
        f"Status    {seen.status}",
        f"Distance  {_figure(seen.distance_m, '.2f', 'm')}",
        f"Signal    {signal}",
        f"Rate      {_figure(seen.rate_bpm, '.1f', 'breaths/min')}",
        f"Chest     {_figure(float(np.ptp(chest_mm)) if chest_mm else None, '.1f', 'mm')}",
    ]
    foot = [*textwrap.wrap(advice, max(1, columns)), "Aim for the strongest signal. Ctrl-C ends."]
    height = int(np.clip(rows - len(head) - len(foot), 1, TRACE_ROWS))
    return [*head, *trace(chest_mm[::SAMPLES_A_COLUMN], height, blocks), *foot]


def trace(chest_mm: Sequence[float], rows: int, blocks: str = BLOCKS) -> list[str]:
    """A filled curve, one column a value, top row first."""
    if not chest_mm:
        return [""] * rows
    steps = len(blocks) - 1
    share = (np.array(chest_mm) - min(chest_mm)) / max(float(np.ptp(chest_mm)), MIN_TRACE_MM)
    heights = 1 + np.rint(share * (rows * steps - 1)).astype(int)
    return [
        "".join(blocks[part] for part in np.clip(heights - row * steps, 0, steps))
        for row in reversed(range(rows))
    ]


def _figure(value: float | None, form: str, unit: str) -> str:
    return "-" if value is None else f"{value:{form}} {unit}"
