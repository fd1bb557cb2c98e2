"""What to ask of each radar for a `SensorConfig`, and the refusal of what it can't do."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hw.live.config import SensorConfig
from hw.source import BadSourceError

# What the tracker needs.
FRAME_RATES_HZ = (5, 100)
MIN_POINTS = 4
SLOW_RATE_HZ, MIN_SWEEPS_WHEN_SLOW = 10, 8
"""Under both, a simulated sleeper who turns straight into a pause is often taken to have left."""

# The radars' limits, as acconeer-exptool checks them.
A121_UNIT_M = 2.5e-3
A121_COARSE_STEP = 24
A121_REACH_M = 5.1  # at the default pulse repetition frequency
A121_BUFFER_POINTS = 4095
A111_POINTS_PER_M = 124 / 0.06
A111_RANGE_M = (0.06, 7.0)
A111_BUFFER_POINTS = 2048
A111_MARGIN_M = 0.12  # measured beyond the range, for its filter
BAUD_RATES = (115_200, 3_000_000)

BYTES_PER_POINT = 4
HEADER_BYTES = 160
BITS_PER_SERIAL_BYTE = 10


@dataclass(frozen=True)
class A121Plan:
    start_point: int
    points: int
    step: int
    profile: int
    hwaas: int
    sweeps: int
    gain: int

    @property
    def samples(self) -> int:
        return self.points * self.sweeps


@dataclass(frozen=True)
class A111Plan:
    samples: int
    step: int
    profile: int
    hwaas: int
    gain: float


def plan_a121(sensor: SensorConfig) -> A121Plan:
    _check_common(sensor, "A121", 0.0, A121_REACH_M, FRAME_RATES_HZ[0])
    step = _whole("A121", "step", sensor.step, A121_COARSE_STEP, 1, 480)
    if step % A121_COARSE_STEP and A121_COARSE_STEP % step:
        raise BadSourceError(f"The A121 can't use step = {step}: choose a divisor or a multiple of 24")
    # Rounded as the vendor's breathing application does, so that both measure the same points.
    start_point = int(sensor.range_min_m // A121_UNIT_M)
    points = math.ceil((sensor.range_max_m - sensor.range_min_m) / (step * A121_UNIT_M) - 1e-9) + 1
    plan = A121Plan(
        start_point=start_point,
        points=min(points, int((A121_REACH_M / A121_UNIT_M - start_point) // step) + 1),
        step=step,
        profile=_whole("A121", "profile", sensor.profile, 3, 1, 5),
        hwaas=_whole("A121", "hwaas", sensor.hwaas, 32, 1, 511),
        sweeps=_whole("A121", "sweeps", sensor.sweeps, 16, 1, A121_BUFFER_POINTS // MIN_POINTS),
        gain=_whole("A121", "gain", sensor.gain, 16, 0, 23),
    )
    _check_points(sensor, plan.points)
    if sensor.frame_rate_hz < SLOW_RATE_HZ and plan.sweeps < MIN_SWEEPS_WHEN_SLOW:
        raise BadSourceError(
            f"At {sensor.frame_rate_hz:g} frames a second and sweeps = {plan.sweeps}, apneas get missed: "
            f"raise frame_rate_hz to {SLOW_RATE_HZ}, or sweeps to {MIN_SWEEPS_WHEN_SLOW}"
        )
    if plan.samples > A121_BUFFER_POINTS:
        raise BadSourceError(
            f"The A121 holds {A121_BUFFER_POINTS} samples a frame, and {plan.sweeps} sweeps of {plan.points} "
            f"points are {plan.samples}: lower sweeps or range_max_m, or raise step"
        )
    return plan


def plan_a111(sensor: SensorConfig) -> A111Plan:
    _check_common(sensor, "A111", *A111_RANGE_M, SLOW_RATE_HZ)  # It has only one sweep.
    step = 4 if sensor.step is None else sensor.step
    if step not in (1, 2, 4):
        raise BadSourceError(f"The A111 can't use step = {step}: choose 1, 2 or 4")
    if sensor.sweeps not in (None, 1):
        raise BadSourceError(f"The A111 makes one sweep a frame, not {sensor.sweeps}: leave sweeps unset")
    gain = 0.6 if sensor.gain is None else sensor.gain
    if not 0 <= gain <= 1:
        raise BadSourceError(f"The A111 can't use gain = {gain:g}: choose 0 to 1")
    length_m = sensor.range_max_m - sensor.range_min_m
    longest_m = A111_BUFFER_POINTS * step / A111_POINTS_PER_M - A111_MARGIN_M
    if length_m > longest_m:
        raise BadSourceError(
            f"At a step of {step} the A111 covers {longest_m:.2f} m, not {length_m:.2f} m: "
            "lower range_max_m, or raise step"
        )
    points = int(length_m * A111_POINTS_PER_M / step) + 1
    _check_points(sensor, points)
    return A111Plan(
        samples=points,
        step=step,
        profile=_whole("A111", "profile", sensor.profile, 2, 1, 5),
        hwaas=_whole("A111", "hwaas", sensor.hwaas, 10, 1, 63),
        gain=gain,
    )


def check_baud_rate(sensor: SensorConfig, samples: int) -> None:
    """Refuse a chosen speed at which a serial port would hold the frames back."""
    if sensor.baud_rate is None:
        return
    if not BAUD_RATES[0] <= sensor.baud_rate <= BAUD_RATES[1]:
        raise BadSourceError(
            f"The radar can't use baud_rate = {sensor.baud_rate}: choose {BAUD_RATES[0]} to {BAUD_RATES[1]}"
        )
    needed = (samples * BYTES_PER_POINT + HEADER_BYTES) * BITS_PER_SERIAL_BYTE * sensor.frame_rate_hz
    if needed > sensor.baud_rate:
        raise BadSourceError(
            f"These frames need {needed:.0f} baud, and baud_rate is {sensor.baud_rate}: "
            "raise it, or lower sweeps, frame_rate_hz or range_max_m"
        )


def _check_common(
    sensor: SensorConfig, radar: str, nearest_m: float, furthest_m: float, slowest_hz: int
) -> None:
    if not nearest_m <= sensor.range_min_m < sensor.range_max_m <= furthest_m:
        raise BadSourceError(
            f"The {radar} can't measure from {sensor.range_min_m:g} to {sensor.range_max_m:g} m: "
            f"set range_min_m below range_max_m, within {nearest_m:g} to {furthest_m:g} m"
        )
    if not slowest_hz <= sensor.frame_rate_hz <= FRAME_RATES_HZ[1]:
        raise BadSourceError(
            f"Breathing can't be followed at {sensor.frame_rate_hz:g} frames a second: "
            f"set frame_rate_hz to {slowest_hz} to {FRAME_RATES_HZ[1]}"
        )


def _check_points(sensor: SensorConfig, points: int) -> None:
    if points < MIN_POINTS:
        raise BadSourceError(
            f"{sensor.range_min_m:g} to {sensor.range_max_m:g} m gives {points} range points, and "
            f"{MIN_POINTS} are needed: raise range_max_m, or lower step"
        )


def _whole(radar: str, what: str, value: float | None, default: int, lowest: int, highest: int) -> int:
    if value is None:
        return default
    if not lowest <= value <= highest or value != int(value):
        raise BadSourceError(
            f"The {radar} can't use {what} = {value:g}: choose a whole number from {lowest} to {highest}"
        )
    return int(value)
