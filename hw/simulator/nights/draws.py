"""Bodies and radars, drawn at random."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from algorithms.frames import RadarSetup
from hw.simulator.body import ECHO_AT_M, Build, Posture, Sleeper
from hw.simulator.radars import LEVELS, Levels, a111_setup, a121_setup, ti_setup

T = TypeVar("T")

SPAN_M = 1.2
"""The most range that a drawn radar measures, which is the default set-up's."""


class Dice:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def size(self, low: float, high: float) -> float:
        """Evenly over the logarithm."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def spread(self, share: float) -> float:
        """A factor around 1."""
        return math.exp(share * min(max(self.rng.standard_normal(), -2.2), 2.2))

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def sign(self) -> int:
        return 1 if self.chance(0.5) else -1

    def count(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def pick(self, weights: dict[T, float]) -> T:
        odds = np.array(list(weights.values()))
        return list(weights)[self.rng.choice(len(odds), p=odds / odds.sum())]

    def seed(self) -> int:
        return int(self.rng.integers(2**32))

    def posture(self) -> Posture:
        postures: dict[Posture, float] = {"back": 4, "side": 4, "prone": 2}
        return self.pick(postures)


def draw_build(dice: Dice) -> Build:
    pace, knock = dice.size(0.35, 1.6), dice.between(0.1, 1)
    return Build(
        torso_parts=dice.count(3, 16),
        speckle=dice.pick({0.0: 1, dice.between(0, 1): 2, 1.0: 3}),
        limbs=dice.size(0.1, 1.5),
        bedding=dice.size(0.05, 1.5),
        contrary=dice.pick({0.0: 1, dice.between(0, 0.35): 1.5}),
        inhale_share=dice.between(0.28, 0.55),
        belly_lag_s=dice.pick({0.0: 1, dice.between(0, 0.35): 1}),
        ripple=dice.pick({0.0: 2, dice.between(0, 0.25): 1}),
        harmonics=tuple((knock**n * dice.between(0.4, 1), dice.between(0, 1)) for n in range(1, 4)),
        uneven_beats=dice.pick({0.0: 3, dice.between(0.05, 0.4): 1}),
        quiver_mm=dice.pick({0.0: 1, dice.size(0.003, 0.03): 3}),
        glide=dice.pick({0.0: 2, dice.between(0, 0.6): 2, 1.0: 1.5}),
        stir_hz=(0.25 * pace, 2.5 * pace),
        stir_together=dice.between(0, 1),
        beam_deg=dice.between(25, 70),
    )


def draw_adult(dice: Dice, distance_m: float) -> Sleeper:
    rate_bpm = dice.pick({dice.between(10, 21): 8, dice.between(5.5, 10): 1, dice.size(21, 50): 1.5})
    depth_mm = dice.pick({dice.size(1.7, 8): 5, dice.size(0.9, 14): 2})
    return Sleeper(
        distance_m,
        rate_bpm,
        depth_mm,
        heart_bpm=dice.pick({dice.between(42, 90): 6, dice.between(36, 125): 1}),
        heart_mm=min(dice.size(0.05, 0.7), depth_mm * dice.between(0.12, 0.4)),
        sway_mm=min(dice.size(0.03, 0.6), depth_mm * dice.between(0.08, 0.25)),
        posture=dice.posture(),
        blanket=dice.chance(0.6),
        size_m=dice.between(0.14, 0.4),
        sinus_arrhythmia=dice.between(0, 0.08),
        build=draw_build(dice),
    )


def draw_small(dice: Dice, distance_m: float, rate_bpm: float) -> Sleeper:
    """An infant, or a pet."""
    depth_mm = dice.size(0.6, 3.5)
    return Sleeper(
        distance_m,
        rate_bpm,
        depth_mm,
        heart_bpm=dice.between(90, 175),
        heart_mm=min(dice.size(0.02, 0.15), 0.1 * depth_mm),
        sway_mm=min(dice.size(0.02, 0.2), 0.15 * depth_mm),
        posture=dice.pick({dice.posture(): 1, "back": 1}),
        blanket=dice.chance(0.5),
        echo=dice.size(0.2, 0.6),
        size_m=dice.between(0.06, 0.18),
        build=draw_build(dice),
    )


def draw_radar(dice: Dice, sleeper: Sleeper, snr_db: float) -> tuple[RadarSetup, Levels]:
    """A set-up that covers the sleeper, and levels at which their echo is `snr_db` over a frame's noise."""
    at_m, span_m = sleeper.distance_m, dice.pick({SPAN_M: 3, dice.size(0.3, SPAN_M): 3})
    start_m = max(0.12, at_m - span_m * dice.pick({dice.between(0.25, 0.7): 4, dice.between(0.05, 0.8): 1}))
    end_m = start_m + span_m
    rate_hz = dice.pick({20: 5, 10: 2, dice.between(10, 30): 2, dice.between(5, 10): 1.5, 60: 0.5})
    kind = dice.pick({"usual": 5 * (at_m < 1.25), "a121": 3.7, "a111": 1, "ti": 1})
    if kind == "usual":
        setup = a121_setup(frame_rate_hz=dice.pick({20: 4, 10: 1}))
    elif kind == "a121":
        profile = dice.pick({1: 0.5, 2: 1, 3: 4, 4: 1, 5: 3})
        sweeps = dice.pick(
            {1: 1 * (rate_hz >= 7), 2: 0.3, 4: 0.5, 8: 2, 16: 3 * (rate_hz <= 30), 32: 1.5 * (rate_hz < 12)}
        )
        step = dice.pick({12: 1, 24: 2 * (profile > 1), 48: 2 * (profile > 3)})
        setup = a121_setup(
            frame_rate_hz=rate_hz, start_m=start_m, end_m=end_m, step=step, sweeps=sweeps, profile=profile
        )
        setup = replace(setup, sweep_rate_hz=max(2 * sweeps * rate_hz, dice.size(700, 8000)))
    elif kind == "a111":
        setup = a111_setup(frame_rate_hz=max(rate_hz, 7), start_m=start_m, end_m=end_m, downsampling=56)
    else:
        bin_m, sweeps = dice.between(0.037, 0.11), dice.count(1, 2)
        setup = ti_setup(
            frame_rate_hz=max(rate_hz, 10),
            end_m=end_m,
            bin_m=bin_m,
            frequency_hz=dice.pick({61e9: 1, 78e9: 1}),
        )
        ranges_m = tuple(each for each in setup.ranges_m if each >= start_m)
        setup = replace(setup, ranges_m=ranges_m, sweeps=sweeps, sweep_rate_hz=2e4 if sweeps > 1 else None)

    usual, jitter = LEVELS[setup.model], dice.size(0.4, 1.5)
    noise = usual.thermal * math.sqrt(2 / setup.sweeps)
    snr_db += 6 * (
        setup.frame_rate_hz < 9
    )  # Few frames and a faint echo together would leave nothing to see.
    echo = noise * 10 ** (snr_db / 20) * (at_m / ECHO_AT_M) ** 2 / sleeper.echo
    return setup, replace(
        usual,
        echo=echo,
        leakage=noise / echo * 10 ** (dice.between(15, 54) / 20),
        sweep_phase_rad=jitter * usual.sweep_phase_rad,
        frame_phase_rad=jitter * usual.frame_phase_rad,
        sweep_gain=dice.size(0.3, 1.5) * usual.sweep_gain,
        first_sweep_lag_rad=dice.between(0, 1.3) * usual.first_sweep_lag_rad,
        phase_sign=dice.sign(),
        point_phase_rad=dice.pick({0.0: 1, dice.between(0, 0.02) * usual.frame_phase_rad / 0.03: 3}),
        drift_rad=dice.between(0, 0.5),
        multipath=dice.pick({0.0: 1, dice.size(0.01, 0.12): 1.2}),
        gain_step_db=dice.pick({0.0: 6, dice.between(-7, 7): 1}),
        clutter=dice.size(0.1, 3) * sleeper.echo * min(1, ECHO_AT_M / at_m),
    )
