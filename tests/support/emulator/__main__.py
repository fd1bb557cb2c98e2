"""The emulated radar as a process of its own, so that its CPU time is not the daemon's."""

import contextlib
import signal

import click

from tests.support.emulator import FAULTS, EmulatedRadar


@click.command()
@click.option("--scene", default="calm", show_default=True, help="One of the simulator's named scenes.")
@click.option("--model", type=click.Choice(["a121", "a111"]), default="a121", show_default=True)
@click.option("--transport", type=click.Choice(["tcp", "pty"]), default="tcp", show_default=True)
@click.option("--protocol", type=click.Choice(["exploration", "module"]), default="exploration")
@click.option("--port", default=0, help="On loopback. By default a free one.")
@click.option("--speed", default=1.0, show_default=True)
@click.option(
    "--fault", "faults", type=(click.Choice(FAULTS), float, float), multiple=True, metavar="KIND AT_S FOR_S"
)
def main(faults, **options):
    """Print the source to give to Breathwatch, and serve it until SIGTERM or Ctrl-C."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    radar = EmulatedRadar(**options)
    for kind, at_s, for_s in faults:
        radar.inject(kind, at_s, for_s)
    with radar, contextlib.suppress(KeyboardInterrupt):
        print(radar.spec, flush=True)
        signal.pause()


main()
