"""`breathwatch reset`."""

from __future__ import annotations

from typing import Any

import click

from agent.commands import options


@click.command("reset")
@options.alarm_id
@options.for_one_bed
def command(bed: str, alarm_id: str | None, timeout_s: int, **flags: Any) -> None:
    """Clear a bed's alarms, after a person has checked it.

    This is no mute: with no sign of a body, the bed counts as empty afterwards. To say that you are on
    your way, use acknowledge. It fails unless the bed confirms.
    """
    from agent.common.mqtt import broker_from
    from agent.common.settings import load_settings
    from agent.ward.commanding import reset

    click.echo(reset(broker_from(load_settings(**flags)), bed, alarm_id, timeout_s))
