"""`breathwatch watch`."""

from __future__ import annotations

import contextlib
import signal
from pathlib import Path

import click

from agent.commands import options


@click.command("watch")
@click.argument("beds", metavar="[BED]...", nargs=-1, type=options.BedId())
@options.config
@options.assignments
@options.broker
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line for each change, for a pipe.")
def command(
    beds: tuple[str, ...],
    config: Path | None,
    assignments: tuple[str, ...],
    broker: str | None,
    as_json: bool,
) -> None:
    """Show every bed on a broker, worst first.

    It rings for a new alarm, a bed that goes silent and a lost broker. Name beds to watch only those,
    and to miss them even if the broker has never heard of them.
    """
    from agent.common.mqtt import broker_from
    from agent.common.settings import load_settings
    from agent.ward.watching import watch

    address = broker_from(load_settings(config, assignments, broker=broker))
    # Being stopped is how it ends, and the terminal must be put back then too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        watch(address, beds, as_json=as_json)
