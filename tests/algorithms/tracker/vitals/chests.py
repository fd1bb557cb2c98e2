"""Plain traces of a chest, in mm at 10 Hz."""

import numpy as np

from algorithms.observation import CHEST_RATE_HZ as HZ


def breaths(seconds, bpm=14, depth_mm=4.0, spread=0.08, seed=0):
    """Quick in and slow out. `depth_mm` is a number or a function of the time."""
    rng, parts, count = np.random.default_rng(seed), [], 0
    while count < seconds * HZ:
        samples = round(60 * HZ / bpm * np.exp(spread * rng.standard_normal()))
        depth = depth_mm(count / HZ) if callable(depth_mm) else depth_mm
        phase = np.interp(np.arange(samples) / samples, (0, 0.35, 0.85, 1), (0, np.pi, 2 * np.pi, 2 * np.pi))
        parts.append(depth * np.exp(spread * rng.standard_normal()) * (1 - np.cos(phase)) / 2)
        count += samples
    return np.concatenate(parts)[: round(seconds * HZ)]


def heartbeats(seconds, bpm, size_mm=0.2):
    """Knocks at a pace that swings by 2%. `bpm` is a number, or a first and a last one."""
    t_s = np.arange(round(seconds * HZ) * 10) / HZ / 10
    pace = np.linspace(*np.broadcast_to(bpm, 2), len(t_s)) * (1 + 0.02 * np.sin(t_s))
    since_s = (np.cumsum(pace) / 600 / HZ % 1) * 60 / pace
    return size_mm * np.exp(-(((since_s - 0.2) / 0.09) ** 2)).reshape(-1, 10).mean(axis=1)


def noise(seconds, size_mm=0.005, seed=0):
    return np.random.default_rng(seed).normal(0, size_mm, round(seconds * HZ))


def sine(seconds, bpm, depth_mm):
    """It starts at the bottom."""
    return depth_mm / 2 * (1 - np.cos(np.pi * bpm / 30 * np.arange(round(seconds * HZ)) / HZ))


def rest(seconds):
    return np.zeros(round(seconds * HZ))
