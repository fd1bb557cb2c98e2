"""The doctor's output: findings, then a panel on a terminal, or a line a second in a pipe."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Sequence

import click
import numpy as np

from agent.bedside.monitor.aiming import FAIR_DB, GOOD_DB
from agent.common.messages import Signal
from agent.common.text import one_line
from agent.tools.doctor.findings import Finding, Grade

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
RANGE_COLUMNS = 40
MIN_MOTION_DB = 20.0
"""The motion is not magnified beyond this, or noise would look like a person."""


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

    def show(self, t_s: float, signal: Signal, problem: str | None = None) -> None:
        """`problem` is one of the radar's, which comes before any advice on its aim."""
        if self.is_terminal:
            self._redraw(signal, problem or signal.advice)
        elif t_s >= self._next_line_s:
            self._next_line_s = int(t_s) + 1
            click.echo(_line(t_s, signal))

    def _redraw(self, signal: Signal, advice: str) -> None:
        columns, rows = shutil.get_terminal_size()
        # A line that wrapped, or a panel higher than the window, could not be drawn over.
        panel = _panel(signal, one_line(advice), columns - 1, rows - 1, self._blocks)
        lines = [line[: columns - 1] for line in panel[: rows - 1]]
        back = f"\x1b[{self._panel_rows}F" if self._panel_rows else ""
        click.echo(back + "".join(f"{line}\x1b[K\n" for line in lines) + "\x1b[J", nl=False)
        self._panel_rows = len(lines)


def _line(t_s: float, signal: Signal) -> str:
    return (
        f"{int(t_s):4d} s  {signal.status:<9}  {_figure(signal.distance_m, '.2f', 'm'):>6}  "
        f"{_figure(signal.signal_db, '.0f', 'dB'):>6}  {_figure(signal.rate_bpm, '.1f', '/min'):>9}"
    )


def _panel(signal: Signal, advice: str, columns: int, rows: int, blocks: str) -> list[str]:
    bar = "-"
    if signal.signal_db is not None:
        filled = round(np.clip((signal.signal_db - BAR_DB[0]) / (BAR_DB[1] - BAR_DB[0]), 0, 1) * BAR_COLUMNS)
        bar = f"[{blocks[-1] * filled:<{BAR_COLUMNS}}] {signal.signal_db:.0f} dB"
    chest_mm = signal.chest_mm[-columns * SAMPLES_A_COLUMN :]
    head = [
        "",
        f"Status    {signal.status}",
        f"Distance  {_figure(signal.distance_m, '.2f', 'm')}",
        f"Signal    {bar}",
        f"Rate      {_figure(signal.rate_bpm, '.1f', 'breaths/min')}",
        *motion_by_range(signal, blocks),
        f"Chest     {_figure(float(np.ptp(chest_mm)) if chest_mm else None, '.1f', 'mm')}",
    ]
    foot = [*textwrap.wrap(advice, max(1, columns)), "Aim for the strongest signal. Ctrl-C ends."]
    height = int(np.clip(rows - len(head) - len(foot), 1, TRACE_ROWS))
    return [*head, *trace(chest_mm[::SAMPLES_A_COLUMN], height, blocks), *foot]


def motion_by_range(signal: Signal, blocks: str = BLOCKS) -> list[str]:
    """The motion from the nearest range to the furthest, and under it the zone and who is where."""
    if not signal.ranges_m:
        return ["Motion    -", "Zone      -"]
    at_m = np.linspace(signal.ranges_m[0], signal.ranges_m[-1], RANGE_COLUMNS)
    share = np.interp(at_m, signal.ranges_m, signal.motion_db) / max(*signal.motion_db, MIN_MOTION_DB)
    motion = "".join(blocks[part] for part in np.rint(share * (len(blocks) - 1)).astype(int))
    marks = ["-" if (signal.zone_min_m or 0) <= m <= (signal.zone_max_m or m) else " " for m in at_m]
    for mover in sorted(signal.movers, key=lambda mover: mover.is_sleeper):
        marks[int(np.argmin(abs(at_m - mover.range_m)))] = "S" if mover.is_sleeper else "o"
    return [
        f"Motion    {at_m[0]:.1f} m {motion} {at_m[-1]:.1f} m",
        f"Zone      {'':{len(f'{at_m[0]:.1f} m')}} {''.join(marks)} S sleeper, o other",
    ]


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
