"""The three radars: their usual set-ups, and how strong their echoes and their noise are."""

from __future__ import annotations

from dataclasses import dataclass

from algorithms.frames import RadarSetup
from hw import a111, a121


@dataclass(frozen=True)
class Levels:
    """Amplitudes are in the radar's own units."""

    echo: float
    """An adult's, at the distance that the body is scaled to."""
    leakage: float
    """The static echo just in front of the radar, in adults."""
    thermal: float
    """Standard deviation of I, and of Q, in one sweep."""
    thermal_width_m: float
    """Points nearer each other than this share their noise."""
    sweep_phase_rad: float
    """Phase noise that all points of a sweep share."""
    frame_phase_rad: float
    """And that all sweeps of a frame share."""
    sweep_gain: float
    """Relative amplitude noise that all points of a sweep share."""
    first_sweep_lag_rad: float
    """The oscillator is still settling when a frame starts."""
    phase_sign: int
    """Whether the phase rises or falls with distance. Nothing may depend on it."""
    point_phase_rad: float = 0.0
    """Phase noise of each point by itself, in each frame. A sweep's is four times that."""
    drift_rad: float = 0.0
    """The slow drift of the phase that all share, as the sensor warms and cools."""
    multipath: float = 0.0
    """The share of each echo that comes again at each further range, by way of walls and the ceiling."""
    gain_step_db: float = 0.0
    """The nearest third of the points has so much more gain, as another subsweep may."""
    clutter: float = 1.0
    """The furniture's echo, against its usual one."""


LEVELS = {
    # Measured on recordings of seated adults, with profile 3 and HWAAS 32.
    "a121": Levels(600, 6.0, 23.5, 0.0, 0.065, 0.03, 0.02, 0.12, -1),
    # The thermal noise is measured on a recording of the IQ service. The rest is a guess.
    "a111": Levels(250, 0.5, 13.0, 0.04, 0.0, 0.04, 0.02, 0.0, -1),
    # Measured on an IWR6843 capture of an adult, after the range FFT.
    "ti": Levels(500, 0.5, 0.7, 0.0, 0.005, 0.005, 0.002, 0.0, 1),
}


def a121_setup(
    *,
    frame_rate_hz: float = 20.0,
    start_m: float = 0.3,
    end_m: float = 1.5,
    step: int = 24,
    sweeps: int = 16,
    profile: int = 3,
) -> RadarSetup:
    """By default, the vendor's set-up for breathing."""
    subsweep = {
        "start_point": int(start_m / a121.BASE_STEP_M),
        "num_points": round((end_m - start_m) / (step * a121.BASE_STEP_M)) + 1,
        "step_length": step,
        "profile": profile,
    }
    config = {"sweeps_per_frame": sweeps, "subsweeps": [subsweep]}
    # The vendor's set-up sweeps 1373 times a second. More frames than that allows need less averaging.
    sweep_rate_hz = max(1373.0, 2 * sweeps * frame_rate_hz)
    return a121.Geometry.of(config, a121.BASE_STEP_M, sweep_rate_hz, frame_rate_hz).setup


def a111_setup(
    *, frame_rate_hz: float = 60.0, start_m: float = 0.4, end_m: float = 1.0, downsampling: int = 1
) -> RadarSetup:
    """The IQ service with profile 2, and a point about every half millimetre."""
    points = round((end_m - start_m) / (downsampling * a111.BASE_STEP_M)) + 1
    session = {"range_start_m": start_m, "range_length_m": end_m - start_m, "data_length": points}
    return a111.setup_of({"profile": 2}, session, frame_rate_hz)


def ti_setup(
    *, frame_rate_hz: float = 20.0, end_m: float = 3.0, bin_m: float = 0.0458, frequency_hz: float = 77e9
) -> RadarSetup:
    """Range bins of an FMCW radar. By default an AWR1642 at 80 MHz/µs, with 256 samples at 6.25 MHz."""
    return RadarSetup(
        model="ti",
        wavelength_m=299_792_458 / frequency_hz,
        frame_rate_hz=frame_rate_hz,
        ranges_m=tuple(index * bin_m for index in range(round(0.2 / bin_m), int(end_m / bin_m) + 1)),
        resolution_m=2 * bin_m,
    )
