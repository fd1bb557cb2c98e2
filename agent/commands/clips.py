"""`breathwatch clips`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options
from agent.common.errors import InputError
from agent.common.text import one_line

_PATH = click.Path(path_type=Path, readable=False)
_paths = click.argument("paths", metavar="CLIP_OR_FOLDER...", nargs=-1, required=True, type=_PATH)


@click.group("clips", no_args_is_help=False)
def command() -> None:
    """List, mark, pack or score the clips around alarms.

    With alarm_clips_mb set, the daemon saves them in clips/ in its state folder. The service's are in
    /var/lib/breathwatch/clips, which needs sudo.
    """


@command.command("list")
@_paths
def list_(paths: tuple[Path, ...]) -> None:
    """Show each clip's start, length, alarm and verdict."""
    from agent.tools.clips.files import Clip, files_in
    from hw import BadSourceError

    if not (files := files_in(paths)):
        click.echo("There is no clip.")
    for path in files:
        try:
            click.echo(one_line(f"{path}: {Clip.open(path).line()}"))
        except BadSourceError as error:
            click.echo(one_line(str(error)))


@command.command("mark")
@click.argument("clip", type=_PATH)
@click.argument("verdict", type=click.Choice(["real", "false", "bed_empty", "unknown"], case_sensitive=False))
@click.option("--note", metavar="TEXT", help="What happened.")
def mark_(clip: Path, verdict: str, note: str | None) -> None:
    """Say what a clip's alarm was, as the web page's log does."""
    from agent.common.messages import AlarmVerdict
    from agent.tools.clips.files import Clip, mark

    mark(clip, AlarmVerdict(verdict), note)
    click.echo(one_line(f"{clip}: {Clip.open(clip).line()}"))


@command.command("pack")
@_paths
@click.option(
    "--output", "-o", metavar="FILE", type=_PATH, default="clips.zip", show_default=True, help="Where to."
)
@click.option("--with-notes", is_flag=True, help="Keep the verdicts' notes, which may name people.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
def pack_(paths: tuple[Path, ...], output: Path, with_notes: bool, overwrite: bool) -> None:
    """Pack clips for a bug report, without names or secrets.

    It says what the ZIP file holds, and sends it nowhere. It also takes what `record` has saved.
    """
    from agent.tools.clips.packing import pack

    for line in pack(paths, output, with_notes=with_notes, overwrite=overwrite):
        click.echo(line)


@command.command("score")
@_paths
@options.assignments
def score(paths: tuple[Path, ...], assignments: tuple[str, ...]) -> None:
    """Say which verdicts this version agrees with.

    It replays each marked clip with the settings that it holds, but for those given here.
    """
    from agent.common.settings import load_settings
    from agent.tools.clips.scoring import score_clips, totals

    scores = []
    for each in score_clips(paths, load_settings(None, assignments).layers):
        click.echo(each.line())
        scores.append(each)
    if not scores:
        raise InputError("There is no clip to score; name clips, or a folder of them.")
    click.echo(totals(scores))
