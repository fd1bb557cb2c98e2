"""`breathwatch drop-relay`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options
from agent.common.errors import InputError

KEYS = ("relay_pin", "relay_active_low", "buzzer_pin")


@click.command("drop-relay", short_help="Drop the relay after the process that held it has died.")
@options.config
@options.assignments
def command(config: Path | None, assignments: tuple[str, ...]) -> None:
    """Drop the relay on `relay_pin` and silence the buzzer, since a pin may keep its level after a kill.

    Give it the settings of `run` or `serve`. The systemd units run it whenever those have ended. With no
    pin set it does nothing.
    """
    from agent.common.outputs.gpio import openers
    from agent.common.settings import Settings, load_settings
    from agent.common.settings.file import read_toml
    from agent.common.settings.values import read_values

    try:
        settings = load_settings(config, assignments)
    except InputError:
        # A slip elsewhere in the file keeps the service from starting again, so the relay must tell of it.
        own = {key: value for key, value in read_toml(config).items() if key in KEYS} if config else {}
        if not own:
            raise
        settings = Settings(**read_values(own, remote=False))
    for open_device in openers(settings).values():
        open_device(settings).close()
