"""The `breathwatch` command: finds the subcommand, and turns every failure into one plain line."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

import click

from agent.common.errors import CommandError, InputError
from agent.common.text import one_line

COMMANDS = (
    *("run", "demo", "analyze", "serve", "users", "contacts", "watch", "acknowledge", "reset"),
    *("standby", "resume", "record", "clips", "doctor", "homeassistant", "drop-relay"),
)
INTERRUPTED = 130
"""What a shell reports for a command that Ctrl-C ended."""


class LazyGroup(click.Group):
    """Each command is the `command` of its module in `agent.commands`, imported only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = f"agent.commands.{cmd_name.replace('-', '_')}"
        return import_module(module).command if cmd_name in COMMANDS else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            ctx.fail(f"There is no command '{args[0]}'; there are {', '.join(COMMANDS)}.")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        # Left to click, Ctrl-C would print an empty line and a closed pipe would count as a failure.
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)
        except BrokenPipeError:
            _drop_stdout()
            ctx.exit(0)
        except EOFError as error:  # click would take it for Ctrl-D at a prompt, and say nothing.
            raise CommandError(f"a file or connection ended too early: {error}") from error
        return result


@click.group(
    cls=LazyGroup,
    no_args_is_help=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="breathwatch", message="breathwatch %(version)s")
def breathwatch() -> None:
    """Presence, breathing rate and apnea alarms from a bedside radar, over MQTT. Not a medical device.

    With no radar at hand, start with `breathwatch demo`.
    """


def main(args: Sequence[str] | None = None) -> int:
    # The arrays are tiny, so BLAS threads only spin and take memory. NumPy reads this when it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the locale can't spell is no failure.
    try:
        status = breathwatch.main(args, prog_name="breathwatch", standalone_mode=False)
    except (KeyboardInterrupt, click.Abort):
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("BREATHWATCH_TRACEBACK"):
            raise
        text, status = _explain(error)
        click.echo(f"breathwatch: {one_line(text)}", err=True)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_stdout()
    return status if isinstance(status, int) else 0


def _explain(error: Exception) -> tuple[str, int]:
    if isinstance(error, click.UsageError):
        command = error.ctx.command_path if error.ctx else "breathwatch"
        text = " ".join(error.format_message().split())
        return (
            f"{text}{'' if text.endswith(('.', '?', ')')) else '.'} See '{command} --help'.",
            error.exit_code,
        )
    if isinstance(error, click.ClickException):
        return error.format_message(), error.exit_code
    if isinstance(error, CommandError):
        return str(error), error.exit_status

    from algorithms.tracker import WeightsError
    from hw.source import BadSourceError, SourceError

    if isinstance(error, WeightsError):
        return str(error), CommandError.exit_status
    if isinstance(error, SourceError):
        return str(error), (InputError if isinstance(error, BadSourceError) else CommandError).exit_status
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror, 1
    advice = "This is a bug; BREATHWATCH_TRACEBACK=1 shows where"
    return f"unexpected {type(error).__name__}: {one_line(str(error), 300)}. {advice}", 1


def _drop_stdout() -> None:
    """Python flushes stdout as it exits, and would complain about it a second time."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
