"""`breathwatch acknowledge`."""

from __future__ import annotations

from typing import Any

import click

from agent.commands import options


@click.command("acknowledge")
@options.alarm_id
@options.for_one_bed
def command(bed: str, alarm_id: str | None, timeout_s: int, **flags: Any) -> None:
    """Tell a bed that a person knows of its alarms.

    They stay active until their cause is gone. It fails unless the bed confirms.
    """
    from agent.common.mqtt import broker_from
    from agent.common.settings import load_settings
    from agent.ward.commanding import acknowledge

    click.echo(acknowledge(broker_from(load_settings(**flags)), bed, alarm_id, timeout_s))
