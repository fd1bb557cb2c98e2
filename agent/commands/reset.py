"""`breathwatch reset`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options
from agent.ward import arguments


@click.command("reset")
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
    """Clear a bed's alarms, after a person has checked it.

    This is no mute: with no sign of a body, the bed counts as empty afterwards. To say that you are on
    your way, use acknowledge. It fails unless the bed confirms.
    """
    from agent.mqtt import broker_from
    from agent.settings import load_settings
    from agent.ward.commanding import reset

    address = broker_from(load_settings(config, assignments, broker=broker))
    click.echo(reset(address, bed, alarm_id, timeout_s))
