"""The flags that commands share. Their values go to `agent.settings.load_settings` under the same names."""

from __future__ import annotations

from pathlib import Path

import click

config = click.option(
    "--config",
    metavar="FILE",
    type=click.Path(path_type=Path, readable=False),
    envvar="BREATHWATCH_CONFIG",
    help="A TOML file of settings.",
)
assignments = click.option(
    "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="One setting. May be repeated."
)
broker = click.option(
    "--broker",
    metavar="URL",
    help="mqtt://HOST[:PORT], or mqtts://, ws:// or wss://.  [default: mqtt://localhost]",
)
source = click.option(
    "--source",
    metavar="SOURCE",
    help="a121, a121:/dev/ttyUSB0, a121://HOST[:PORT], the same for a111, sim[:SCENE], or a recording.  "
    "[default: a121]",
)
device_id = click.option(
    "--device-id",
    metavar="ID",
    help="The bed's name in topics.  [default: the host name and a mark of the hardware]",
)
state_dir = click.option(
    "--state-dir",
    metavar="DIR",
    help="Where alarms and remote settings outlast a restart.  [default: ~/.local/state/breathwatch]",
)
