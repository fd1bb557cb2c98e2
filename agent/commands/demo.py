"""`breathwatch demo`."""

from __future__ import annotations

import signal
from pathlib import Path

import click

from agent.commands import options
from agent.commands.extras import web_extra

_BROKER_KEYS = ("broker", "username", "password", "password_file", "ca_file", "cert_file", "key_file")


@click.command("demo")
@click.option("--broker", metavar="URL", help="Use this broker of yours instead of the demo's own.")
@options.config
@click.option("--web", is_flag=True, help="Serve the web page of a simulated ward, until Ctrl-C.")
@click.option("--listen", metavar="HOST:PORT", help="With --web: where.  [default: 127.0.0.1:8750]")
@click.option("--no-sound", is_flag=True, help="Keep this computer's speaker quiet.")
def command(broker: str | None, config: Path | None, web: bool, listen: str | None, no_sound: bool) -> None:
    """See it work in half a minute, with no radar and no broker.

    The real daemon watches a simulated sleeper, and you see what a subscriber receives: an alarm with its
    sound, its trace and its calls to two simulated phones. With --broker, credentials come from --config or
    the environment, and the broker's other subscribers see an apnea alarm from a bed called demo-XXXXXX.
    Nothing stays retained.
    """
    from agent.common.settings import Settings, load_settings
    from agent.tools.demo.broker import embedded_broker
    from agent.tools.demo.show import show

    # Like Ctrl-C, so that the broker is tidied up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if web and broker:
        raise click.UsageError("--web keeps its false alarms on a broker of its own, so leave out --broker.")
    if listen and not web:
        raise click.UsageError("--listen is for --web.")
    if no_sound and web:
        raise click.UsageError("With --web it is the page that sounds, so leave out --no-sound.")
    if web:
        with web_extra():
            from agent.tools.demo.ward import show_ward

        with embedded_broker() as url:
            show_ward(url, listen or Settings.model_fields["listen"].default)
    elif broker is None:
        with embedded_broker() as url:
            show({"broker": url}, sound=not no_sound)
    else:
        settings = load_settings(config, (), broker=broker)
        show({key: getattr(settings, key) for key in _BROKER_KEYS}, sound=not no_sound)
