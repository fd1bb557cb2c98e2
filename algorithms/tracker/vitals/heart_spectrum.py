"""Ten seconds of the chest's trace in, the evidence for a heartbeat at each frequency out.

A heartbeat moves the chest by a few percent of a breath, and its fundamental often lies under the breath's
harmonics. But it is a knock, so it has harmonics of its own, and they reach higher than the breath's.
"""

from __future__ import annotations

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ

WINDOW = 10 * CHEST_RATE_HZ
"""Samples. In a longer window the changing pulse smears its own harmonics."""
_JERK = np.array([1.0, -3.0, 3.0, -1.0])
SAMPLES = WINDOW + len(_JERK) - 1
"""Of the trace, for one window of its jerk."""
PADDED = 256
BINS_BPM = np.fft.rfftfreq(PADDED, 1 / CHEST_RATE_HZ) * 60

LEVEL_OVER = 13
"""Samples: a slow heartbeat. The jerk's local power is taken over so many."""
FLOOR_BPM = 22.0
"""The deviation of the Gaussian mean of the spectrum that a line is held against."""
LEAST_EVIDENCE, MOST_EVIDENCE = -0.25, 2.0
"""A missing harmonic may merely be masked, and one strong line alone may be a machine's."""
NOISE_CONTRAST = -0.4
"""The median contrast of noise: the log of the median over the mean of its power."""
LEAKAGE = 1e-4
"""Of the strongest line's power. The weights and the taper make fainter lines out of it."""
MASKED_BPM = (40.0, 70.0)
"""Below the first a line is taken to be the breath's. It counts in full from the second."""
ENVELOPE_WEIGHT = 0.7
"""Against a harmonic. The envelope is made of the same knocks, so it is not wholly new evidence."""
_TINY = 1e-12


def _floor_weights() -> Floats:
    weights = np.exp(-0.5 * ((BINS_BPM - BINS_BPM[:, None]) / FLOOR_BPM) ** 2)
    means: Floats = weights / weights.sum(axis=0)
    return means


_FLOOR = _floor_weights()
_LEVEL = np.hanning(LEVEL_OVER + 2)[1:-1] * 2 / (LEVEL_OVER + 1)
_TAPER = np.sin(np.pi / 2 * np.minimum((WINDOW / 2 - abs(np.arange(WINDOW) - (WINDOW - 1) / 2)) / 30, 1)) ** 2
"""A Tukey window, level but for 3 s at either end."""
_WEIGHTS = np.array([np.interp(BINS_BPM, MASKED_BPM, (0, 1)), np.full(len(BINS_BPM), ENVELOPE_WEIGHT)])


def knocks(trace_mm: Floats) -> tuple[Floats, float]:
    """The trace's jerk weighted by the inverse of its local power, and its power in the quieter moments.

    The weights give most say to the rest between breaths, where the heart shows best.
    """
    jerk = np.convolve(trace_mm, _JERK, "valid")
    level = np.convolve(jerk * jerk, _LEVEL, "same")
    quiet = float(np.sort(level)[len(level) // 4]) + _TINY
    return jerk / (level + quiet), quiet


def line_evidence(weighted: Floats, breaths_bpm: float | None) -> Floats:
    """[2, bin] How far each line stands over its surroundings, in the knocks and in their envelope.

    The envelope repeats at the pulse itself even where the fundamental is masked, which settles the octave.
    """
    both = np.array((weighted, weighted * weighted))
    both -= both.sum(axis=1, keepdims=True) / WINDOW
    power = np.abs(np.fft.rfft(both * _TAPER, PADDED)) ** 2 + _TINY
    contrast = np.log(power / (power.dot(_FLOOR) + LEAKAGE * power.max(axis=1, keepdims=True)))
    if breaths_bpm:
        # A harmonic of the breath has the next ones on both sides of it. A pulse must stand out from those.
        below = np.interp(BINS_BPM - breaths_bpm, BINS_BPM, contrast[0])
        above = np.interp(BINS_BPM + breaths_bpm, BINS_BPM, contrast[0])
        contrast[0] -= np.maximum(np.minimum(below, above) - NOISE_CONTRAST, 0)
        contrast[0] -= np.maximum(np.maximum(below, above), 0) / 2  # One of the two may fall in a null.
    evidence: Floats = np.minimum(np.maximum(contrast, LEAST_EVIDENCE), MOST_EVIDENCE) * _WEIGHTS
    return evidence
