"""The pulse: a harmonic sum over short spectra of the chest's trace, followed by the Viterbi algorithm."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ
from algorithms.ring import Ring
from algorithms.tracker.vitals.heart_spectrum import BINS_BPM, SAMPLES, knocks, line_evidence

RANGE_BPM = {False: (35.0, 200.0), True: (70.0, 200.0)}
"""For an adult and an infant, whose breathing reaches the slower rates."""
HOP = 2 * CHEST_RATE_HZ
"""Samples from one window to the next."""
HARMONICS = 4
RATE_STEP = 0.015
"""Between the rates that are tried. This and the next two are shares of the rate."""
DRIFT = 0.025
"""The deviation of the pulse's change from one window to the next."""
APART = 0.1
"""Rates further apart than this are rivals."""
KEPT = 0.92
"""Of a path's score, at each window: it remembers about 25 s."""
FEWEST_WINDOWS, MEAN_OF = 5, 8
"""The middles of the last eight windows lie in the last 20 s."""
TRACED = 16
"""Windows through which the best path is traced back, to see whether its harmonics last."""

CLEAR = {False: (2.0, 1.3), True: (2.6, 2.0)}
"""The clarity at which a pulse is first given, and at which one near it goes on being given. An infant's
must be clearer: it has only two harmonics under 5 Hz, and the breath's lie among them."""
REMEMBERED = 20
"""For so many windows after it was `CLEAR`."""
LEAST_LEAD, LEAST_SECOND, LEAST_LATELY = 0.15, 0.25, 0.8
"""Each keeps out one thing: a second heart, a fan's single line, and a pulse that has just stopped."""
CLEAR_SECOND = 0.5
"""Of the strongest harmonic. A pulse is first given only with such a second, which a fan's line lacks."""
FAINTEST = 0.2
"""Of the knocks' power while the pulse was clear. What is left after such a fall is someone else's."""
FADED, FADED_FOR = 0.55, 4
"""A path whose latest evidence is under this share of its score, for so many windows, lives on its past.
The heart may have stopped, so the pulse must prove itself anew."""
FADED_IN_PAUSE = 0.45
"""Of the best evidence in this pause. No breath masks the heartbeat then, so such a fall is the heart's."""
QUICK_BREATHS_BPM = 16.0
"""Quicker breathing has harmonics as sharp as a pulse's, so no pulse is given on its first three."""


@dataclass(frozen=True)
class _Path:
    """The best course of the pulse. Its figures are evidence for each window."""

    bpm: float
    score: float
    lead: float
    """Over the best rival."""
    first: float
    second: float
    """Of its two strongest harmonics."""
    lately: float
    """In the last three windows."""

    @property
    def clarity(self) -> float:
        sound = self.lead > LEAST_LEAD and self.second > LEAST_SECOND and self.lately > LEAST_LATELY
        return self.lead + (self.score + self.second) / 2 if sound else 0.0


class _Viterbi:
    """The best path to each rate, through windows whose evidence fades with age."""

    def __init__(self, low_bpm: float, high_bpm: float) -> None:
        self._bpm = np.exp(np.arange(math.log(low_bpm), math.log(high_bpm), RATE_STEP))
        self._harmonics_bpm = np.arange(1, HARMONICS + 1)[:, None] * self._bpm
        reach = round(2.5 * DRIFT / RATE_STEP)
        steps = np.arange(-reach, reach + 1)
        self._rates = np.arange(len(self._bpm))
        self._sources = np.clip(self._rates[:, None] + steps, 0, len(self._bpm) - 1)
        self._cost = 0.5 * (steps * RATE_STEP / DRIFT) ** 2
        self._scores = np.zeros(len(self._bpm))
        self._past: deque[tuple[Floats, NDArray[np.intp]]] = deque(maxlen=TRACED)
        """Newest first: the evidence as [line, rate], and the rate from which each was reached."""

    def clear(self) -> None:
        self._scores.fill(0)
        self._past.clear()

    def step(self, evidence: Floats) -> _Path | None:
        lines = np.empty((HARMONICS + 1, len(self._bpm)))
        lines[:-1] = np.interp(self._harmonics_bpm, BINS_BPM, evidence[0], right=0)
        lines[-1] = np.interp(self._bpm, BINS_BPM, evidence[1])
        options = (KEPT * self._scores)[self._sources] - self._cost
        best = self._rates, options.argmax(axis=1)
        self._scores = options[best] + lines.sum(axis=0)
        self._past.appendleft((lines, self._sources[best]))
        return self._best() if len(self._past) >= FEWEST_WINDOWS else None

    def _best(self) -> _Path:
        scores = (self._scores * (1 - KEPT)).tolist()
        score = max(scores)
        at, near = scores.index(score), int(APART / RATE_STEP)
        rival = max(scores[: max(0, at - near)] + scores[at + near + 1 :])
        rates_bpm, found = [], []
        for lines, sources in self._past:
            rates_bpm.append(self._bpm.item(at))
            found.append(lines[:, at].tolist())
            at = sources.item(at)
        totals = [sum(line) for line in zip(*found, strict=True)]
        # Noise averages out by the root of the count, so a path that is still short needs more.
        *_, second, first = (total / math.sqrt(len(found) * TRACED) for total in sorted(totals[:HARMONICS]))
        return _Path(
            fmean(rates_bpm[:MEAN_OF]), score, score - rival, first, second, sum(map(sum, found[:3])) / 3
        )


def _on_a_harmonic(bpm: float, breaths_bpm: float) -> bool:
    """The quicker the breathing, the sharper its harmonics, and the further they stray from its mean."""
    return any(abs(bpm - k * breaths_bpm) < (breaths_bpm - QUICK_BREATHS_BPM) / 2 for k in (1, 2, 3))


class Pulse:
    """Follows one sleeper's pulse. It gives the mean of the last 20 s, or None unless that is clear."""

    def __init__(self, infant: bool) -> None:
        self._clear, self._still_clear = CLEAR[infant]
        self._trace = Ring(SAMPLES)
        self._viterbi = _Viterbi(*RANGE_BPM[infant])
        self.start_anew()

    def start_anew(self) -> None:
        """The trace has broken off."""
        self._trace.clear()
        self._viterbi.clear()
        self._fresh = self._since_clear = self._faded_for = 0
        self._clear_bpm = self._clear_power = self._breaths_bpm = self._best_in_pause = 0.0
        self._bpm: float | None = None

    def update(self, chest_mm: Floats, *, breaths_bpm: float | None, paused: bool = False) -> float | None:
        """Take the trace's new samples."""
        self._trace.extend(chest_mm)
        self._breaths_bpm = breaths_bpm or self._breaths_bpm
        self._fresh += len(chest_mm)
        if self._fresh >= HOP and len(self._trace) == SAMPLES:
            weighted, power = knocks(self._trace.last())
            path = self._viterbi.step(line_evidence(weighted, breaths_bpm))
            self._fresh, self._since_clear = 0, self._since_clear + 1
            self._best_in_pause = max(self._best_in_pause, path.lately) if path and paused else 0.0
            faded = path and path.lately < max(FADED * path.score, FADED_IN_PAUSE * self._best_in_pause)
            self._faded_for = self._faded_for + 1 if faded else 0
            if self._faded_for == FADED_FOR:
                self._viterbi.clear()
                path, self._since_clear = None, REMEMBERED
            self._bpm = path.bpm if path and self._trusts(path, power) else None
        return self._bpm

    def _trusts(self, path: _Path, power: float) -> bool:
        if power < FAINTEST * self._clear_power or _on_a_harmonic(path.bpm, self._breaths_bpm):
            return False
        if path.clarity > self._clear and path.second > CLEAR_SECOND * path.first:
            self._clear_bpm, self._since_clear = path.bpm, 0
            self._clear_power += (1 - KEPT) * (power - self._clear_power)
            return True
        known = self._since_clear < REMEMBERED and abs(path.bpm - self._clear_bpm) < APART * path.bpm
        return known and path.clarity > self._still_clear
