"""The rate by a published method. What goes wrong in one is named in `problem`, and the alarms go on."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from agent.common.settings.tuning import Tuning
from agent.common.text import named
from algorithms.frames import Frames, RadarSetup
from algorithms.methods import Estimator
from algorithms.methods.factory import load_libraries
from algorithms.observation import Observation, Status

LOWEST_BPM, HIGHEST_BPM, HIGHEST_INFANT_BPM = 6, 60, 80
"""The range of `rate_bpm`, whoever estimates it."""
RETRY_S = 60.0


class Libraries:
    """What the methods need loaded. SciPy takes seconds on a small computer."""

    def load(self) -> None:
        with contextlib.suppress(Exception):  # The method then fails on its first frames, and that is told.
            load_libraries()

    def are_ready(self) -> bool:
        """A method loads what is missing, unless a subclass would rather have it wait."""
        return True


class MethodRate:
    """Puts the selected method's rate in the place of the tracker's.

    A method that is set from the start loads before the first frame. One chosen later gives no rate until
    its libraries are ready.
    """

    def __init__(self, tuning: Tuning, libraries: Libraries) -> None:
        self.problem: str | None = None
        self._method = tuning.published_method()
        self._infant = tuning.preset == "infant"
        self._estimator: Estimator | None = None
        self._setup: RadarSetup | None = None
        self._person_m: float | None = None
        self._retry_s = -math.inf
        self._libraries = libraries
        if self._method:
            libraries.load()

    @property
    def note(self) -> str | None:
        """What the method runs without on this source."""
        return self._estimator.note if self._estimator else None

    def retune(self, tuning: Tuning) -> None:
        self._infant = tuning.preset == "infant"
        if (method := tuning.published_method()) != self._method:
            self._method, self._estimator, self.problem, self._retry_s = method, None, None, -math.inf

    def apply(self, frames: Frames, observations: list[Observation]) -> list[Observation]:
        """`observations` are what the tracker made of `frames`."""
        if self._method is None:
            return observations
        if self._libraries.are_ready() and frames.t_s[-1] >= self._retry_s:
            try:
                if self._estimator is None or frames.setup != self._setup:
                    self._estimator, self._setup = self._method.build(frames.setup), frames.setup
                rated = self._rated(self._estimator, frames, observations)
            except Exception as error:
                self.problem = f"{self._method.name} failed, so there is no rate: {named(error)}"
                self._estimator, self._retry_s = None, frames.t_s[-1] + RETRY_S
            else:
                self.problem = None
                return rated
        return [replace(seen, rate_bpm=None, confidence=None) for seen in observations]

    def _rated(
        self, estimator: Estimator, frames: Frames, observations: list[Observation]
    ) -> list[Observation]:
        rated, start = [], 0
        for seen in observations:
            end = int(frames.t_s.searchsorted(seen.t_s, side="right"))
            estimator.update(frames[start:end], self._person_m)
            start, self._person_m = end, seen.distance_m
            # The methods find a rate in a pause and in an empty bed too.
            breathing = seen.status in (Status.BREATHING, Status.SETTLING)
            bpm = estimator.estimate().rate_bpm if breathing else None
            in_range = LOWEST_BPM <= (bpm or 0) <= (HIGHEST_INFANT_BPM if self._infant else HIGHEST_BPM)
            rated.append(replace(seen, rate_bpm=bpm if in_range else None, confidence=None))
        if start < len(frames):
            estimator.update(frames[start:], self._person_m)
        return rated
