"""`breathwatch doctor`."""

from __future__ import annotations

from pathlib import Path

import click

from agent.commands import options


@click.command(short_help="Check settings, radar, signal and broker, and help to aim.")
@options.source
@options.broker
@options.device_id
@options.state_dir
@options.config
@options.assignments
@click.option(
    "--duration",
    "duration_s",
    type=options.Duration(may_be_zero=True),
    help="How long to show the signal: 90 (seconds) or 15m; 0 only checks.  "
    "[default: until Ctrl-C, or 30 s in a pipe]",
)
def command(
    config: Path | None, assignments: tuple[str, ...], duration_s: float | None, **flags: object
) -> None:
    """Check the settings, permissions, broker, its ACL and the radar, and say how to mend each.

    Then show distance, signal and the breathing trace live, for aiming the radar. Give it the daemon's
    settings. If the daemon is running, the doctor shows what it sees, and the bed stays watched.
    Nothing is published. The exit status is 1 if a check failed.
    """
    from agent.common.settings import load_settings
    from agent.tools.doctor.checks import run_checks

    run_checks(load_settings(config, assignments, **flags), duration_s)
