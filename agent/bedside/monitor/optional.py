"""The parts that the alarms can do without: a published method, and the night's tally.

Whatever goes wrong in one of them is caught here and named in `problem`, and the alarms go on.
"""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import ValidationError

from agent.bedside.monitor.history import History
from agent.bedside.monitor.night import NightLog, NightSnapshot
from agent.bedside.monitor.stamps import Clock
from agent.common.settings.tuning import Tuning
from agent.common.text import one_line
from algorithms.frames import Frames, RadarSetup
from algorithms.methods import Estimator
from algorithms.methods.factory import load_libraries
from algorithms.observation import Observation, Status

LOWEST_BPM, HIGHEST_BPM, HIGHEST_INFANT_BPM = 6, 60, 80
"""The range of `rate_bpm`, whoever estimates it."""
RETRY_S = 60.0

T = TypeVar("T")


def _named(error: Exception) -> str:
    return one_line(f"{type(error).__name__}: {error}", 200)


def _load() -> None:
    with contextlib.suppress(Exception):  # The method then fails on its first frames, and that is told.
        load_libraries()


class MethodRate:
    """Puts the selected method's rate in the place of the tracker's.

    SciPy takes seconds to load on a small computer, and the alarms must not wait for it. A method that is set
    from the start loads it before the first frame. One chosen later has a thread do it, and gives no rate
    until then.
    """

    def __init__(self, tuning: Tuning) -> None:
        self.problem: str | None = None
        self._method = tuning.published_method()
        self._infant = tuning.preset == "infant"
        self._estimator: Estimator | None = None
        self._setup: RadarSetup | None = None
        self._person_m: float | None = None
        self._retry_s = -math.inf
        self._loader: threading.Thread | None = None
        if self._method:
            _load()

    @property
    def note(self) -> str | None:
        """What the method runs without on this source."""
        return self._estimator.note if self._estimator else None

    def retune(self, tuning: Tuning) -> None:
        self._infant = tuning.preset == "infant"
        if (method := tuning.published_method()) != self._method:
            self._method, self._estimator, self.problem, self._retry_s = method, None, None, -math.inf
            if method and self._loader is None:
                self._loader = threading.Thread(target=_load, name="load-method", daemon=True)
                self._loader.start()

    def apply(self, frames: Frames, observations: list[Observation]) -> list[Observation]:
        """`observations` are what the tracker made of `frames`."""
        if self._method is None:
            return observations
        loading = self._loader is not None and self._loader.is_alive()
        if not loading and frames.t_s[-1] >= self._retry_s:
            try:
                if self._estimator is None or frames.setup != self._setup:
                    self._estimator, self._setup = self._method.build(frames.setup), frames.setup
                rated = self._rated(self._estimator, frames, observations)
            except Exception as error:
                self.problem = f"{self._method.name} failed, so there is no rate: {_named(error)}"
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


class GuardedNight:
    """A tally that fails is dropped for a new one: figures with a hole in them would mislead."""

    def __init__(self, clock: Clock, stored: dict[str, Any] | None, stored_history: object) -> None:
        self.problem: str | None = None
        self.history = History()
        if stored_history is not None:
            try:
                self.history = History.model_validate(stored_history)
            except ValidationError:
                self.problem = "The earlier nights are damaged or from a later version, and start anew."
        self._clock = clock
        self._log = NightLog(clock, self.history)
        if stored is not None:
            restored = self.use(lambda _: NightLog(clock, self.history, NightSnapshot.model_validate(stored)))
            self._log = restored or self._log

    def use(self, action: Callable[[NightLog], T]) -> T | None:
        try:
            return action(self._log)
        except Exception as error:
            self.problem = f"The night's figures were lost, and start anew: {_named(error)}"
            self._log = NightLog(self._clock, self.history)
            return None
