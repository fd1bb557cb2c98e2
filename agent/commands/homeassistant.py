"""`breathwatch homeassistant`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options


@click.group("homeassistant", no_args_is_help=False)
def command() -> None:
    """Manage this device's place in Home Assistant."""


@command.command()
@options.config
@options.assignments
@options.broker
@options.device_id
def remove(
    config: Path | None, assignments: tuple[str, ...], broker: str | None, device_id: str | None
) -> None:
    """Remove a device and its entities from Home Assistant.

    Its settings stay. A daemon announces itself again whenever it connects or Home Assistant starts, so
    first stop it, or set homeassistant = false.
    """
    from agent.bedside.homeassistant.removal import remove_device
    from agent.common.settings import load_settings

    settings = load_settings(config, assignments, broker=broker, device_id=device_id)
    remove_device(settings)
    click.echo(
        f"Removed {settings.device_id} from Home Assistant. "
        "It comes back if its daemon runs without homeassistant = false."
    )
