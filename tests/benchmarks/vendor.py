"""The yardstick: Acconeer's breathing application. As a process it runs until it is killed.

    python -m tests.benchmarks.vendor HOST PORT [--client-only]

It imports nothing of Breathwatch, so its memory is its own.
"""

import sys

from acconeer.exptool import a121
from acconeer.exptool.a121.algo.breathing import RefApp
from acconeer.exptool.a121.algo.breathing._configs import get_sitting_config

FRAME_RATE_HZ = 20


def preset():
    """The vendor's for a seated adult, with the daemon's 16 × 21 and at the daemon's rate."""
    config = get_sitting_config()
    config.frame_rate = FRAME_RATE_HZ
    return config


def main(host, port, *flags):
    client = a121.Client.open(ip_address=host, tcp_port=int(port))
    application = RefApp(client=client, sensor_id=1, ref_app_config=preset())
    application.start()
    reader = client if "--client-only" in flags else application
    while True:
        reader.get_next()


if __name__ == "__main__":
    main(*sys.argv[1:])
