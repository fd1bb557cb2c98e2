"""The one interface of the published methods."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, Frames
from algorithms.observation import Pause

Sweeps = NDArray[np.complex64]
"""[frame, sweep, point]"""

LONGEST_GAP_S = 2.0
"""Half of an ordinary breath. A shorter gap is bridged; after a longer one a method starts anew."""


class UnsuitableSourceError(ValueError):
    """The source's data can't serve the method. The text is one line: why, and what to change."""


@dataclass(frozen=True)
class Estimate:
    """What a method makes of the frames so far. What it does not know is None."""

    state: str
    """In the method's own terms."""
    rate_bpm: float | None = None
    distance_m: float | None = None
    pauses: tuple[Pause, ...] = ()
    """Those that are running or have just ended. A later one that overlaps is the same pause, revised."""


class Estimator(ABC):
    """Frames in through `update`, in blocks of any size; ask for the `estimate` at any time."""

    finds_pauses = False
    """Whether the method has a pause detection at all."""

    note: str | None = None
    """Which part of the method it runs without on this source, and why."""

    def __init__(self, points: NDArray[np.intp]) -> None:
        self._points = points
        self._last_t_s = -np.inf

    def update(self, frames: Frames, person_m: float | None = None) -> None:
        """Take the next frames. `person_m` is where the tracker has the person, if it has one."""
        t_s, iq = frames.t_s, frames.iq.take(self._points, axis=2)
        # One clipped or non-finite frame would stay in the recursive filters for good.
        usable = ~frames.saturated & np.isfinite(iq).all(axis=(1, 2))
        if not usable.all():
            t_s, iq = t_s[usable], iq[usable]
        if not len(t_s):
            return
        steps_s = t_s - np.concatenate(([self._last_t_s], t_s[:-1]))
        self._last_t_s = t_s[-1]
        broken = (steps_s > LONGEST_GAP_S) | (steps_s <= 0)
        for start, end in pairwise([0, *(np.flatnonzero(broken[1:]) + 1), len(t_s)]):
            if broken[start]:
                self._restart()
            self._feed(t_s[start:end], iq[start:end], person_m)

    @abstractmethod
    def estimate(self) -> Estimate:
        """As of the latest frame. Asking changes nothing."""

    @abstractmethod
    def _restart(self) -> None:
        """Forget all frames."""

    @abstractmethod
    def _feed(self, t_s: Floats, iq: Sweeps, person_m: float | None) -> None:
        """Take usable frames that follow the last without a long gap, at the method's own range points."""
