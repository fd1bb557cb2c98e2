"""The flags that commands share. Those for settings go to `load_settings` under the same names."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

import click

from agent.common.text import unquoted

_UNITS_S = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 7 * 86400),
}
_PART = re.compile(r"\s*\+?([0-9._]+(?:e[+-]?[0-9]+)?)\s*([a-z]+)\s*")


class Duration(click.ParamType):  # type: ignore[type-arg]
    """In seconds, from `90`, `15m`, `1h30m` or `2 days`."""

    name = "time"

    def __init__(self, *, may_be_zero: bool = False) -> None:
        self._may_be_zero = may_be_zero

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = value.lower()
        parts = [(text, "s")] if _PART.sub("", text) or not text else _PART.findall(text)
        try:
            seconds = sum(float(number) * _UNITS_S[unit] for number, unit in parts)
        except (KeyError, ValueError):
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
alarm_id = click.option("--id", "alarm_id", metavar="ID", help="Act only if this alarm is active.")


def for_one_bed(command: Callable[..., None]) -> Callable[..., None]:
    """The argument and flags of a command that a bed confirms."""
    bed = click.argument("bed", type=BedId())
    timeout = click.option(
        "--timeout",
        "timeout_s",
        metavar="SECONDS",
        type=click.IntRange(1, 600),
        default=10,
        show_default=True,
        help="How long to wait for the bed to confirm.",
    )
    return bed(timeout(config(assignments(broker(command)))))
