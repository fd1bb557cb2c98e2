"""`breathwatch run`."""

from __future__ import annotations

import gc
import math
import signal
import sys
from importlib import import_module
from pathlib import Path

import click

from agent.commands import options
from agent.common.errors import InputError


@click.command("run")
@options.source
@options.broker
@options.device_id
@options.state_dir
@options.config
@options.assignments
@click.option(
    "--speed",
    metavar="X",
    type=float,
    default=1.0,
    help="Play a recording or simulation X times as fast.  [default: 1]",
)
def command(
    source: str | None,
    broker: str | None,
    device_id: str | None,
    state_dir: str | None,
    config: Path | None,
    assignments: tuple[str, ...],
    speed: float,
) -> None:
    """Watch a bed, and publish to an MQTT broker.

    It keeps trying a radar or broker that is away, until SIGTERM or Ctrl-C. When a recording ends, it
    delivers what is pending and exits.
    """
    if not (math.isfinite(speed) and speed > 0):
        raise InputError("--speed must be a number above 0, such as 10.")
    # Until the daemon runs there is nothing to wind up, and being stopped is no failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    # What the imports make lives for ever, so searching it for garbage only slows the start and the stop.
    gc.disable()
    _load_structlog_without_rich()
    from agent.bedside.daemon import Daemon
    from agent.common.logs import logging_to_stderr
    from agent.common.settings import load_settings
    from algorithms.tracker import load_weights
    from hw import open_source

    gc.freeze()
    gc.enable()

    settings = load_settings(
        config, assignments, broker=broker, source=source, device_id=device_id, state_dir=state_dir
    )
    load_weights()  # Now, and not at the first frame, when the bed has said that it is watching.
    frames = open_source(settings.source, settings.sensor)
    if frames.live and speed != 1:
        raise InputError(
            "--speed is for recordings and simulations. A radar sets its own pace: leave it out."
        )
    with logging_to_stderr(settings.log_level):
        daemon = Daemon(settings, frames, speed)
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: daemon.request_stop())
        daemon.run()


def _load_structlog_without_rich() -> None:
    """Where rich is installed, structlog loads it for tracebacks that the log never uses."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]
