"""`breathwatch record`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options


@click.command("record")
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@options.source
@click.option(
    "--duration",
    "duration_s",
    type=options.Duration(),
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
    from agent.bedside.recording.saving import record
    from agent.common.settings import load_settings
    from agent.common.text import one_line

    settings = load_settings(config, assignments, source=source)
    saved = record(settings.source, settings.sensor, file, duration_s=duration_s, overwrite=overwrite)
    click.echo(one_line(saved))
