"""The arguments that the ward's commands share. It stays light, since `--help` imports it."""

from __future__ import annotations

import click


class BedId(click.ParamType):  # type: ignore[type-arg]
    """A device id. Checking it also keeps wildcards out of the topics that it goes into."""

    name = "bed"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        from agent.settings.identity import check_device_id

        try:
            return check_device_id(value)
        except ValueError as error:
            self.fail(f"'{value}' is no device id, which {error}", param, ctx)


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
