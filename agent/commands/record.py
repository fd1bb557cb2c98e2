"""`breathwatch record`."""

from __future__ import annotations

import math
from pathlib import Path

import click

from agent.commands import options

_UNITS_S = {"s": 1, "m": 60, "h": 3600}


def _seconds(_context: click.Context, _parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    number, unit = (text[:-1], text[-1]) if text[-1:] in _UNITS_S else (text, "s")
    try:
        if 0 < (seconds := float(number) * _UNITS_S[unit]) < math.inf:
            return seconds
    except ValueError:
        pass
    raise click.BadParameter(f"{text!r} is no length of time; write one such as 90, 90s, 15m or 8h")


@click.command("record")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@options.source
@click.option(
    "--duration",
    "duration_s",
    metavar="TIME",
    callback=_seconds,
    help="Stop after this long: 90 (seconds), 15m or 8h.  [default: until Ctrl-C]",
)
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@options.config
@options.assignments
def command(
    file: Path,
    source: str | None,
    duration_s: float | None,
    overwrite: bool,
    config: Path | None,
    assignments: tuple[str, ...],
) -> None:
    """Save a radar's raw frames to an .h5 file.

    Both `breathwatch analyze` and Acconeer's Exploration Tool open it. A kill loses the last two seconds at
    most. A radar serves one program at a time, so stop the daemon first.
    """
    from agent.recording.saving import record
    from agent.settings import load_settings
    from agent.text import one_line

    settings = load_settings(config, assignments, source=source)
    saved = record(settings.source, settings.sensor, file, duration_s=duration_s, overwrite=overwrite)
    click.echo(one_line(saved))
