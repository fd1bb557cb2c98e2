"""How a live radar is set up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class SensorConfig:
    """None is the radar's own default. `open_source` refuses what that radar can't do, with the reason."""

    range_min_m: float = 0.3
    """The nearest distance that is measured."""
    range_max_m: float = 1.5
    """The furthest distance that is measured."""
    profile: int | None = None
    """Pulse length, 1 to 5: higher reaches further and resolves less. A121: 3. A111: 2."""
    step: int | None = None
    """Spacing of the range points. A121: 24, in units of 2.5 mm. A111: 4 (or 1, 2), in units of 0.48 mm."""
    hwaas: int | None = None
    """Samples that the radar averages into each point. A121: 32 (1 to 511). A111: 10 (1 to 63)."""
    sweeps: int | None = None
    """Sweeps in a frame. A121: 16. The A111 has only one."""
    frame_rate_hz: float = 20.0
    """Frames a second, 10 to 100; from 5 on an A121 with 8 sweeps or more."""
    gain: float | None = None
    """Receiver gain; lower it if the radar saturates. A121: 16 (0 to 23). A111: 0.6 (0 to 1)."""
    baud_rate: int | None = None
    """Speed of a serial port. By default the highest that the board reports."""
    flow_control: bool = True
    """RTS/CTS on a serial port."""
    a111_protocol: Literal["exploration", "module"] = "exploration"
    """Which server is the firmware of an A111 on a serial port."""
