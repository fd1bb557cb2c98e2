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
@click.option(
    "--state-dir",
    metavar="DIR",
    help="The running daemon's.  [default: ~/.local/state/breathwatch, or else the service's]",
)
@options.config
@options.assignments
def command(
    file: Path,
    source: str | None,
    duration_s: float | None,
    overwrite: bool,
    state_dir: str | None,
    config: Path | None,
    assignments: tuple[str, ...],
) -> None:
    """Save a radar's raw frames to an .h5 file.

    Both `breathwatch analyze` and Acconeer's Exploration Tool open it. A kill loses the last two seconds at
    most. A running daemon passes its frames on and keeps watching; for the service, use sudo.
    """
    from agent.bedside.recording.saving import record
    from agent.common.settings import load_settings
    from agent.common.text import one_line
    from agent.tools.doctor.host import SERVICE_STATE_DIR, daemon_in

    settings = load_settings(config, assignments, source=source, state_dir=state_dir)
    folders = [settings.state_dir]
    if "state_dir" not in settings.model_fields_set:
        folders.append(SERVICE_STATE_DIR)
    saved = record(
        settings, next(filter(daemon_in, folders), None), file, duration_s=duration_s, overwrite=overwrite
    )
    click.echo(one_line(saved))
