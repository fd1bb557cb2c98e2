"""What an A121's configuration means in metres, for a live sensor and a recording alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import RadarSetup
from hw.source import BadSourceError

WAVELENGTH_M = 299_792_458 / 60.5e9
BASE_STEP_M = 0.00250227400101721
"""The distance from one point to the next at step length 1, as sensors report it."""
PROFILE_WIDTHS_M = {1: 0.04, 2: 0.07, 3: 0.14, 4: 0.19, 5: 0.32}
"""Each profile's envelope at half of its height, by Acconeer's figures."""


def profile_number(profile: object) -> int:
    """3, from 3, "PROFILE_3" or the vendor's enum."""
    return int(str(getattr(profile, "name", profile)).removeprefix("PROFILE_"))


@dataclass(frozen=True, eq=False)
class Geometry:
    setup: RadarSetup
    columns: NDArray[np.intp]
    """For each of the setup's ranges, its place in a sweep as the sensor sends it."""

    @classmethod
    def of(
        cls,
        config: Mapping[str, Any],
        base_step_length_m: float,
        max_sweep_rate_hz: float | None,
        frame_rate_hz: float,
    ) -> Geometry:
        """From the vendor's sensor configuration, as a dictionary.

        Where subsweeps overlap, the one that starts nearer is kept. Their gains and profiles differ, so
        interleaved points would make a saw of one smooth echo.
        """
        points: list[int] = []
        columns: list[int] = []
        covered: dict[int, int] = {}
        subsweeps = config["subsweeps"]
        offsets = np.cumsum([0, *(subsweep["num_points"] for subsweep in subsweeps)]).tolist()
        for offset, subsweep in sorted(
            zip(offsets, subsweeps, strict=False), key=lambda pair: pair[1]["start_point"]
        ):
            if subsweep.get("enable_loopback") or not subsweep.get("enable_tx", True):
                continue  # These measure the sensor itself, and nothing in the room.
            profile = profile_number(subsweep["profile"])
            for index in range(subsweep["num_points"]):
                point = subsweep["start_point"] + index * subsweep["step_length"]
                if not points or point > points[-1]:
                    points.append(point)
                    columns.append(offset + index)
                    covered[profile] = covered.get(profile, 0) + subsweep["step_length"]
        if not points:
            raise BadSourceError(
                "every subsweep has loopback on or the transmitter off, so there is no echo; "
                "measure with the transmitter on"
            )
        setup = RadarSetup(
            model="a121",
            wavelength_m=WAVELENGTH_M,
            frame_rate_hz=float(frame_rate_hz),
            ranges_m=tuple(point * base_step_length_m for point in points),
            resolution_m=PROFILE_WIDTHS_M[max(covered, key=covered.__getitem__)],
            sweeps=int(config["sweeps_per_frame"]),
            sweep_rate_hz=config.get("sweep_rate") or max_sweep_rate_hz or None,
        )
        return cls(setup, np.array(columns, np.intp))

    def arrange(self, raw: NDArray[Any]) -> NDArray[np.complex64]:
        """The setup's points, from sweeps that are complex or the sensor's pairs of integers."""
        picked = raw.take(self.columns, axis=-1)
        if picked.dtype.names is None:
            return picked.astype(np.complex64, copy=False)
        iq = np.empty(picked.shape, np.complex64)
        iq.real, iq.imag = picked["real"], picked["imag"]
        return iq
