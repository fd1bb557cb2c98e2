"""What every radar delivers: blocks of complex range points, on sensor time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_BLOCK_S = 0.5
"""The longest span of a block. NumPy's cost is per call, and an alarm waits for its block to end."""


@dataclass(frozen=True)
class RadarSetup:
    """How the frames were measured. It compares by value, so a reopened radar is known as the same."""

    model: Literal["a121", "a111", "ti"]
    wavelength_m: float
    frame_rate_hz: float
    """Nominal. `Frames.t_s` has the real times."""
    ranges_m: tuple[float, ...]
    """The distance of each range point, ascending, though not always evenly."""
    resolution_m: float
    """How wide one small reflector appears, at half of its amplitude."""
    sweeps: int = 1
    """Sweeps (or chirps) in a frame: quick repeats that together last far less than a frame."""
    sweep_rate_hz: float | None = None


@dataclass(frozen=True, eq=False)
class Frames:
    """One frame or more, in order, spanning half a second at most. Lost frames leave gaps in `t_s`."""

    setup: RadarSetup
    t_s: Floats
    """[frame] Seconds of sensor time, strictly rising."""
    iq: NDArray[np.complex64]
    """[frame, sweep, point] The phase turns by 4π for each wavelength that a reflector moves."""
    saturated: NDArray[np.bool_]
    """[frame] The receiver clipped, so the phase means nothing."""

    def __len__(self) -> int:
        return len(self.t_s)

    def __getitem__(self, which: slice | NDArray[np.bool_]) -> Frames:
        return Frames(self.setup, self.t_s[which], self.iq[which], self.saturated[which])
