"""A speaker that is a pipe behind the real ALSA, and gpiozero's mock pins in another process."""

import os
import select
import signal
import threading
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tests.support.waiting import wait_until

RATE_HZ = 48_000
RELAY, BUZZER, BUTTON = 17, 18, 27
PINS = {"relay_pin": RELAY, "buzzer_pin": BUZZER, "button_pin": BUTTON}
MOCK_PINS = {"GPIOZERO_PIN_FACTORY": "mock"}

TELL_PINS = f"""
import json, queue, signal, threading
from gpiozero import Device
from gpiozero.pins.mock import MockPin

def set_state(pin, level, set_state=MockPin._set_state):
    set_state(pin, level)
    told = {{"pin": int(pin.info.name[4:]), "level": bool(level), "at": time.monotonic(), "event": "pin"}}
    os.write(2, (json.dumps(told) + "\\n").encode())

def work_button():  # On a thread, as a real driver's callbacks are.
    while move := moves.get():
        button = Device.pin_factory.pin({BUTTON})
        button.drive_low() if move == signal.SIGUSR1 else button.drive_high()

MockPin._set_state, moves = set_state, queue.SimpleQueue()
threading.Thread(target=work_button, daemon=True).start()
for number in (signal.SIGUSR1, signal.SIGUSR2):
    signal.signal(number, lambda number, _: moves.put(number))
"""
"""For `patch`, with `MOCK_PINS` in the environment: levels go to stderr, and signals work the button."""
PRESS, RELEASE = signal.SIGUSR1, signal.SIGUSR2


def levels(entries, pin):
    """Of `TELL_PINS`, as (level, time.monotonic())."""
    return [(each["level"], each["at"]) for each in entries if each.get("pin") == pin]


def is_held(daemon):
    """The relay, by the last of `TELL_PINS`' lines about it."""
    told = (line for line in reversed(daemon.lines) if line.startswith(f'{{"pin": {RELAY},'))
    return '"level": true' in next(told, "")


def press_briefly(daemon):
    for move in (PRESS, RELEASE):
        daemon.process.send_signal(move)


class Pulse(NamedTuple):
    start_s: float
    samples: np.ndarray

    @property
    def end_s(self):
        return self.start_s + len(self.samples) / RATE_HZ

    def spectrum(self):
        """The amplitude at each whole hertz."""
        return np.abs(np.fft.rfft(self.samples * np.hanning(len(self.samples)), RATE_HZ))


def pulses(raw):
    samples = np.frombuffer(raw[: len(raw) // 2 * 2], "<i2").astype(float)
    loud = np.flatnonzero(samples)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > RATE_HZ / 50) + 1) if len(loud) else []
    return [Pulse(run[0] / RATE_HZ, samples[run[0] : run[-1] + 1]) for run in runs]


def bursts(raw):
    """The number of pulses in each."""
    found = pulses(raw)
    starts = [0, *(n for n, (a, b) in enumerate(pairwise(found), 1) if b.start_s - a.end_s > 1.5), len(found)]
    return [b - a for a, b in pairwise(starts)]


class PipeSpeaker:
    """A process with `env` has it as ALSA's `default`."""

    def __init__(self, folder, plugged=True):
        folder.mkdir(parents=True, exist_ok=True)
        self._pipe, self._config = folder / "speaker.pipe", folder / "asound.conf"
        self.env = {"ALSA_CONFIG_PATH": str(self._config)}
        self.heard = bytearray()
        self.sounded_at = []
        """time.monotonic() at each piece that was not silence."""
        self.keeps_samples = True
        self.is_stuck = False
        self._is_closed = False
        os.mkfifo(self._pipe)
        self._reader = os.open(self._pipe, os.O_RDWR)  # As a writer too, it never reads an end.
        self.plug(plugged)
        self._thread = threading.Thread(target=self._listen, name="pipe-speaker", daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_closed = True
        self._thread.join()
        os.close(self._reader)

    def plug(self, plugged=True):
        device = f'pcm.!default {{ type file; slave.pcm {{ type null }}; file "{self._pipe}"; format "raw" }}'
        self._config.write_text(device if plugged else "")

    def wait_for_sound(self, since=0):
        """When it came. `since` is an earlier `len(sounded_at)`."""
        return wait_until(lambda: self.sounded_at[since:], "a sound")[0]

    def _listen(self):
        while not self._is_closed:
            if self.is_stuck:
                time.sleep(0.05)
            elif select.select([self._reader], [], [], 0.1)[0]:
                piece = os.read(self._reader, 1 << 16)
                if self.keeps_samples:
                    self.heard += piece
                if piece.count(0) < len(piece):
                    self.sounded_at.append(time.monotonic())
