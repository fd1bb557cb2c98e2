"""The flags that commands share. Those for settings go to `load_settings` under the same names."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import click

from agent.common.text import unquoted

_UNITS_S = {"s": 1, "m": 60, "h": 3600}


class Duration(click.ParamType):  # type: ignore[type-arg]
    """In seconds."""

    name = "time"

    def __init__(self, *, may_be_zero: bool = False) -> None:
        self._may_be_zero = may_be_zero

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number, unit = (value[:-1], value[-1]) if value[-1:] in _UNITS_S else (value, "s")
        try:
            seconds = float(number) * _UNITS_S[unit]
        except ValueError:
            seconds = math.nan
        if not (0 < seconds < math.inf or (seconds == 0 and self._may_be_zero)):
            self.fail(f"{value!r} is no length of time; write one such as 90, 90s, 15m or 8h", param, ctx)
        return seconds


class BedId(click.ParamType):  # type: ignore[type-arg]
    """A device id. Checking it also keeps wildcards out of the topics that it goes into."""

    name = "bed"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from agent.common.settings.identity import check_device_id

        try:
            return check_device_id(value)
        except ValueError as error:
            self.fail(f"'{value}' is no device id, which {error}", param, ctx)


config = click.option(
    "--config",
    metavar="FILE",
    type=click.Path(readable=False),
    callback=lambda _, __, path: Path(bare) if (bare := unquoted(path or "")) else None,
    envvar="BREATHWATCH_CONFIG",
    help="A TOML file of settings.",
)
assignments = click.option(
    "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="One setting. May be repeated."
)
broker = click.option(
    "--broker",
    metavar="URL",
    help="mqtt://HOST[:PORT], or mqtts://, ws:// or wss://. For a cluster, several with commas.  "
    "[default: mqtt://localhost]",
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


def for_one_bed(command: Callable[..., None]) -> Callable[..., None]:
    """The argument and flags of a command that a bed confirms."""
    bed = click.argument("bed", type=BedId())
    alarm_id = click.option("--id", "alarm_id", metavar="ID", help="Act only if this alarm is active.")
    timeout = click.option(
        "--timeout",
        "timeout_s",
        metavar="SECONDS",
        type=click.IntRange(1, 600),
        default=10,
        show_default=True,
        help="How long to wait for the bed to confirm.",
    )
    return bed(alarm_id(timeout(config(assignments(broker(command))))))
