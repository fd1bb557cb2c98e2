"""What an A111's configuration means in metres, for a live sensor and a recording alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from algorithms.frames import RadarSetup
from hw.a121 import WAVELENGTH_M, profile_number

BASE_STEP_M = 0.000484
"""The distance from one IQ point to the next without downsampling, as sensors report it."""
PROFILE_WIDTHS_M = {1: 0.05, 2: 0.08, 3: 0.16, 4: 0.22, 5: 0.34}
"""Estimates: the widths of the A121's five profiles, and a little more for the IQ service's filter."""


def setup_of(config: Mapping[str, Any], session_info: Mapping[str, Any], frame_rate_hz: float) -> RadarSetup:
    """From the vendor's IQ service configuration, as a dictionary, and the session that it gave."""
    start_m = session_info["range_start_m"]
    ranges_m = np.linspace(start_m, start_m + session_info["range_length_m"], session_info["data_length"])
    return RadarSetup(
        model="a111",
        wavelength_m=WAVELENGTH_M,
        frame_rate_hz=float(frame_rate_hz),
        ranges_m=tuple(ranges_m.tolist()),
        resolution_m=PROFILE_WIDTHS_M[profile_number(config.get("profile") or 2)],
    )
