"""What the live source needs from either radar."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import RadarSetup


class Reading(NamedTuple):
    t_s: float
    iq: NDArray[np.complex128]
    """[sweep, point]"""
    saturated: bool
    wants_new_session: bool
    """The radar's calibration has gone stale."""


class Radar(Protocol):
    """A vendor's client on a link. Its failures share no base class; `failures.explain` names them."""

    def start(self) -> RadarSetup:
        """Connect, and begin measuring."""

    def read(self) -> Reading: ...

    def renew(self) -> None:
        """Begin a new session, which calibrates the radar. Time runs on."""

    def close(self) -> None:
        """Leave the radar idle."""
