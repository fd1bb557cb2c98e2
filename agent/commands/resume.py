"""`breathwatch resume`."""

from __future__ import annotations

from typing import Any

import click

from agent.commands import options


@click.command("resume")
@options.for_one_bed
def command(bed: str, timeout_s: int, **flags: Any) -> None:
    """End a bed's standby, so that it is watched again.

    It fails unless the bed confirms.
    """
    from agent.common.mqtt import broker_from
    from agent.common.settings import load_settings
    from agent.ward.commanding import resume

    click.echo(resume(broker_from(load_settings(**flags)), bed, timeout_s))
