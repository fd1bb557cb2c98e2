"""`breathwatch drop-relay`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options


@click.command("drop-relay", short_help="Drop the relay after the process that held it has died.")
@options.config
@options.assignments
def command(config: Path | None, assignments: tuple[str, ...]) -> None:
    """Drop the relay on `relay_pin`, since a pin may keep its level after its process was killed.

    Give it the settings of `run` or `serve`. The systemd units run it whenever those have ended. With no
    `relay_pin` it does nothing.
    """
    from agent.common.outputs.gpio import drop_relay
    from agent.common.settings import load_settings

    drop_relay(load_settings(config, assignments))
