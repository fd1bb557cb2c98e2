"""`breathwatch acknowledge`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options
from agent.ward import arguments


@click.command("acknowledge")
@arguments.bed
@arguments.alarm_id
@arguments.timeout
@options.config
@options.assignments
@options.broker
def command(
    bed: str,
    alarm_id: str | None,
    timeout_s: int,
    config: Path | None,
    assignments: tuple[str, ...],
    broker: str | None,
) -> None:
    """Tell a bed that a person knows of its alarms.

    They stay active until their cause is gone. It fails unless the bed confirms.
    """
    from agent.mqtt import broker_from
    from agent.settings import load_settings
    from agent.ward.commanding import acknowledge

    address = broker_from(load_settings(config, assignments, broker=broker))
    click.echo(acknowledge(address, bed, alarm_id, timeout_s))
