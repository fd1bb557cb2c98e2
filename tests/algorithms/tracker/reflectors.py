"""Frames from the radar equation alone: point reflectors whose phase turns by 4π for each wavelength."""

from collections import deque

import numpy as np

from algorithms import Frames, RadarSetup
from algorithms.tracker.echo.cleaning import Cleaner

WAVELENGTH_MM = 5.0
RANGES_M = np.round(np.arange(0.3, 2.11, 0.06), 2)
SETUP = RadarSetup("a121", WAVELENGTH_MM / 1000, 20, tuple(RANGES_M), 0.12, sweeps=8, sweep_rate_hz=1000)


def point_at(range_m):
    return int(abs(RANGES_M - range_m).argmin())


def reflector(range_m, amplitude=100.0, travel=np.zeros_like, gain=np.ones_like):
    """`travel` in mm and `gain` are functions of the time. The noise of a sweep has an amplitude of 1."""
    profile = amplitude * 0.5 ** ((2 * (RANGES_M - range_m) / SETUP.resolution_m) ** 2)
    return lambda t_s: (gain(t_s) * np.exp(4j * np.pi * travel(t_s) / WAVELENGTH_MM))[..., None] * profile


def furniture(seed=0, gain=np.ones_like):
    """A static echo at every range. Another seed is another room."""
    rng = np.random.default_rng(seed)
    echo = 10 ** rng.uniform(1, 2, len(RANGES_M)) * np.exp(2j * np.pi * rng.random(len(RANGES_M)))
    return lambda t_s: gain(t_s)[..., None] * echo


def during(start_s, end_s=np.inf, inside=1.0, outside=0.0):
    return lambda t_s: np.where((t_s >= start_s) & (t_s < end_s), inside, outside)


def swing(bpm, depth_mm, start_s=0.0, end_s=np.inf):
    """Travel to and fro, which rests outside those times."""
    return lambda t_s: depth_mm / 2 * (1 - np.cos(np.pi * bpm / 30 * (t_s.clip(start_s, end_s) - start_s)))


def thrash(start_s, end_s):
    """Travel at up to 190 mm/s, which ends where it began after each half second."""
    return swing(120, 30, start_s, end_s)


def together(*travels):
    return lambda t_s: sum(travel(t_s) for travel in travels)


def frames_of(seconds, *things, setup=SETUP, noise=1.0, lost=(0, 0)):
    t_s = np.arange(round(seconds * setup.frame_rate_hz)) / setup.frame_rate_hz
    t_s = t_s[(t_s < lost[0]) | (t_s >= lost[1])]
    sweeps_s = t_s[:, None] + np.arange(setup.sweeps) / setup.sweep_rate_hz
    shape = (*sweeps_s.shape, 2 * len(RANGES_M))
    iq = np.random.default_rng(1).standard_normal(shape, np.float32).view(np.complex64) * (noise / 2**0.5)
    for thing in things:
        iq += thing(sweeps_s)
    return Frames(setup, t_s, iq, np.zeros(len(t_s), bool))


def echoes_of(seconds, *things, sleeper_m=None, **how):
    """Each is valid until the next is taken."""
    frames = frames_of(seconds, *things, **how)
    cleaner = Cleaner(frames.setup)
    return (cleaner.update(step, sleeper_m) for step in cleaner.cut(frames))


def echo_after(seconds, *things, **how):
    return deque(echoes_of(seconds, *things, **how), maxlen=1)[0]
