"""The two alarm sounds, as pulses for a buzzer and as samples for a speaker.

A 520 Hz square wave woke twice as many sleepers who are hard of hearing as the usual high tone did (Bruck and
Thomas 2007). The number of pulses tells the priority as in IEC 60601-1-8: ten for high, three for medium.
"""

from __future__ import annotations

import io
import wave
from typing import NamedTuple

import numpy as np

from agent.common.messages import Priority

PITCH_HZ = 520
SAMPLE_RATE_HZ = 48_000
BYTES_PER_S = 2 * SAMPLE_RATE_HZ
"""One channel of 16 bits."""
HARMONICS = {1: 1.0, 2: 0.25, 3: 0.4, 5: 0.27, 7: 0.2}
"""Close to a square wave's, with four of them under 4 kHz and within 15 dB of the pitch."""
RAMP_S = 0.015
PERIOD_S = 5.0
"""From one burst of pulses to the next."""


class Burst(NamedTuple):
    pulse_s: float
    starts_s: tuple[float, ...]


BURSTS = {
    Priority.HIGH: Burst(0.15, (0.0, 0.22, 0.44, 0.88, 1.1, 1.8, 2.02, 2.24, 2.68, 2.9)),
    Priority.MEDIUM: Burst(0.25, (0.0, 0.45, 0.9)),
}


def pulse_at(priority: Priority, t_s: float) -> tuple[bool, float]:
    """Whether a pulse sounds this long after the sound began, and for how much longer that is so."""
    burst, t_s = BURSTS[priority], t_s % PERIOD_S
    for start_s in burst.starts_s:
        if t_s < start_s:
            return False, start_s - t_s
        if t_s < start_s + burst.pulse_s:
            return True, start_s + burst.pulse_s - t_s
    return False, PERIOD_S - t_s


def samples(priority: Priority, volume: float) -> bytes:
    """One period, as signed 16 bits, little-endian. `volume` is a percentage of full scale."""
    burst = BURSTS[priority]
    t_s = np.arange(round(burst.pulse_s * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    tone = np.sum([level * np.sin(2 * np.pi * PITCH_HZ * n * t_s) for n, level in HARMONICS.items()], axis=0)
    envelope = np.minimum(1, np.minimum(t_s, burst.pulse_s - t_s) / RAMP_S)
    pulse = tone / np.abs(tone).max() * envelope * np.iinfo(np.int16).max * volume / 100
    period = np.zeros(round(PERIOD_S * SAMPLE_RATE_HZ), "<i2")
    for start_s in burst.starts_s:
        first = round(start_s * SAMPLE_RATE_HZ)
        period[first : first + len(pulse)] = pulse
    return period.tobytes()


def empty_wav() -> bytes:
    """A file in the format of `samples`, with none in it."""
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, SAMPLE_RATE_HZ, 0, "NONE", ""))
    return file.getvalue()
