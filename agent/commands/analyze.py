"""`breathwatch analyze`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options


@click.command(short_help="Tell what a recording shows, with no broker.")
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print the messages, one a line, and no summary.")
@click.option(
    "--plot",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="Draw the night on one page: .png, .svg or .pdf.",
)
@click.option(
    "--edf",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    help="Write the chest's trace, rate, pulse and status, with all that was found, as EDF+.",
)
@click.option("--compare", is_flag=True, help="Show every method's rate, states and pauses side by side.")
@options.config
@options.assignments
def command(
    file: str,
    as_json: bool,
    plot: Path | None,
    edf: Path | None,
    compare: bool,
    config: Path | None,
    assignments: tuple[str, ...],
) -> None:
    """Run a recording through the daemon's pipeline at full speed, and sum it up.

    FILE is a recording (.h5, .npz, or a TI .bin with its .cfg beside it), or a simulated scene such as
    sim:apnea. A clip is replayed with the settings that it holds, but for those given here.
    """
    from agent.common.settings import load_settings
    from agent.tools.report.analysis import analyze

    settings = load_settings(config, assignments)
    analyze(file, settings, as_json=as_json, plot_path=plot, edf_path=edf, compare=compare)
