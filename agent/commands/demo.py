"""`breathwatch demo`."""

from __future__ import annotations

import signal
from pathlib import Path

import click

from agent.commands import options

_BROKER_KEYS = ("broker", "username", "password", "password_file", "ca_file", "cert_file", "key_file")


@click.command("demo")
@click.option("--broker", metavar="URL", help="Use this broker of yours instead of the demo's own.")
@options.config
def command(broker: str | None, config: Path | None) -> None:
    """See it work in half a minute, with no radar and no broker.

    The real daemon watches a simulated sleeper, and you see what a subscriber receives. With --broker,
    credentials come from --config or the environment, and the broker's other subscribers see an apnea alarm
    from a bed called demo-XXXXXX. Nothing stays retained.
    """
    from agent.common.settings import load_settings
    from agent.tools.demo.broker import embedded_broker
    from agent.tools.demo.show import show

    # Like Ctrl-C, so that the broker is tidied up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if broker is None:
        with embedded_broker() as url:
            show({"broker": url})
    else:
        settings = load_settings(config, (), broker=broker)
        show({key: getattr(settings, key) for key in _BROKER_KEYS})
