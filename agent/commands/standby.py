"""`breathwatch standby`."""

from __future__ import annotations

from typing import Any

import click

from agent.commands import options


@click.command("standby")
@options.for_one_bed
@click.argument("for_s", metavar="DURATION", type=options.Duration())
def command(bed: str, for_s: float, timeout_s: int, **flags: Any) -> None:
    """Stop watching a bed for a time, such as 15m, 2h or 3d.

    Its alarms are cleared, and it raises none until the time is over, or until the bed has been empty and
    someone has then breathed in it for a minute. It fails unless the bed confirms.
    """
    from agent.common.errors import InputError
    from agent.common.messages import LONGEST_STANDBY_S, SHORTEST_STANDBY_S
    from agent.common.mqtt import broker_from
    from agent.common.settings import load_settings
    from agent.ward.commanding import standby

    if not SHORTEST_STANDBY_S <= for_s <= LONGEST_STANDBY_S:
        raise InputError(f"A standby lasts from 60 s to 14 days, not {for_s:.10g} s; write 15m, 2h or 3d.")
    click.echo(standby(broker_from(load_settings(**flags)), bed, for_s, timeout_s))
