"""`breathwatch serve`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options
from agent.commands.extras import web_extra


@click.command("serve")
@click.argument("beds", metavar="[BED]...", nargs=-1, type=options.BedId())
@options.config
@options.assignments
@options.broker
@click.option("--listen", metavar="HOST:PORT", help="Where the page is served.  [default: 127.0.0.1:8750]")
@click.option(
    "--state-dir",
    metavar="DIR",
    help="Where the history, users and contacts are kept.  [default: ~/.local/state/breathwatch]",
)
def command(
    beds: tuple[str, ...], config: Path | None, assignments: tuple[str, ...], **flags: str | None
) -> None:
    """Serve a web page of the beds and their nights.

    The page sounds for an alarm, a silent bed, and a lost server or broker. So does this machine, if it
    has a speaker or pins set, and it calls the phones that `breathwatch contacts` lists. Name beds to show
    only those, and to miss them even if the broker has never heard of them. Until `breathwatch users` has
    added someone, the page has no login and only this machine can open it.
    """
    import structlog

    from agent.common.logs import logging_to_stderr
    from agent.common.settings import load_settings

    with web_extra():
        from agent.ward.web.serving import serve

    settings = load_settings(config, assignments, **flags)
    with logging_to_stderr(settings.log_level):
        serve(settings, beds, lambda url: structlog.get_logger().info(f"The page is at {url}"))
