"""Pins for a service in the booted machine. Each is a file that outlasts its process, as a real level may.

SIGUSR1 stalls the process's main thread, and leaves its other threads running.
"""

import signal
import time
from pathlib import Path

from gpiozero.pins.mock import MockPin

signal.signal(signal.SIGUSR1, lambda *_: time.sleep(3600))


class LastingPin(MockPin):
    def _set_state(self, value):
        super()._set_state(value)
        with Path("/dev/gpio", self.info.name).open("a") as levels:
            levels.write(str(int(value)))
