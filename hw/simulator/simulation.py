"""What a radar makes of a scene."""

from __future__ import annotations

import math
from collections.abc import Generator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, Frames, RadarSetup
from hw.offline import PIECE_VALUES, OfflineSource
from hw.simulator.radars import LEVELS, Levels, a121_setup
from hw.simulator.room import furniture
from hw.simulator.scene import Scene
from hw.simulator.signals import Wander

Complexes = NDArray[np.complex64]

_LONGEST_PIECE_S = 20
_FULL_SCALE = 32767


class Simulation(OfflineSource):
    """The frames depend on the scene, its seed and the setup alone. `noise` scales the thermal noise."""

    def __init__(
        self,
        scene: Scene,
        setup: RadarSetup | None = None,
        *,
        noise: float = 1.0,
        name: str = "sim",
        levels: Levels | None = None,
    ) -> None:
        self.scene, self.setup, self.name = scene, setup or a121_setup(), name
        self.duration_s = None if math.isinf(scene.duration_s) else scene.duration_s
        self._levels = levels = levels or LEVELS[self.setup.model]
        self._thermal = noise * levels.thermal
        self._ranges_m = np.array(self.setup.ranges_m, np.float32)
        sweeps = np.arange(self.setup.sweeps)
        self._sweeps_s = sweeps / (self.setup.sweep_rate_hz or math.inf)
        self._lag_rad = -levels.first_sweep_lag_rad * np.exp(-0.8 * sweeps)
        ranges_m, amplitudes = furniture(np.random.default_rng([scene.seed, 1]), levels.leakage)
        amplitudes[1:] *= levels.clutter
        self._furniture = ranges_m[None, 1:], amplitudes[None, 1:]
        if not scene.view.is_steady:  # Then only the radar's own echo never changes.
            ranges_m, amplitudes = ranges_m[:1], amplitudes[:1]
        self._static = self._echo(ranges_m[None], np.zeros((1, len(ranges_m))), amplitudes[None])
        self._smear = self._noise_smear()
        rng = np.random.default_rng([scene.seed, 4])
        self._paths, self._drift = self._multipath(rng), Wander(rng, 1e-4, 2e-3)

    def pieces(self) -> Generator[Frames, None, None]:
        rate_hz = self.setup.frame_rate_hz
        values_a_second = rate_hz * self.setup.sweeps * len(self._ranges_m)
        piece_s = int(np.clip(PIECE_VALUES / values_a_second, 1, _LONGEST_PIECE_S))
        previous = None
        for index in count():
            end_s = min((index + 1) * piece_s, self.scene.duration_s)
            first, end = (math.ceil(each_s * rate_hz - 1e-6) for each_s in (index * piece_s, end_s))
            if index * piece_s >= end_s:
                return
            if end > first:
                rng = np.random.default_rng([self.scene.seed, 2, index])
                t_s = np.arange(first, end) / rate_hz
                iq = self._measure(t_s, rng)
                yield self._spoil(t_s, iq, iq[0] if previous is None else previous, rng)
                previous = iq[-1]

    def _measure(self, t_s: Floats, rng: np.random.Generator) -> Complexes:
        levels, frames, sweeps = self._levels, len(t_s), self.setup.sweeps
        ranges_m, speeds, amplitudes = self._reflectors(t_s)
        # What stands still is worked out once, and what lies beyond the last point not at all.
        seen = amplitudes.any(axis=0) & (
            ranges_m.min(axis=0) < self._ranges_m[-1] + 2 * self.setup.resolution_m
        )
        moves = (
            speeds.any(axis=0)
            | (ranges_m != ranges_m[0]).any(axis=0)
            | (amplitudes != amplitudes[0]).any(axis=0)
        )
        iq = self._echo(*(each[:, seen & moves] for each in (ranges_m, speeds, amplitudes)))
        iq += self._static + self._echo(*(each[:1, seen & ~moves] for each in (ranges_m, speeds, amplitudes)))
        if levels.multipath:
            iq = (iq.reshape(frames * sweeps, -1) @ self._paths).reshape(iq.shape)
        phase_rad = rng.normal(self._lag_rad, levels.sweep_phase_rad, (frames, sweeps))
        phase_rad += rng.normal(0, levels.frame_phase_rad, (frames, 1))
        phase_rad += levels.drift_rad * self._drift(t_s)
        gain = rng.normal(1, levels.sweep_gain, (frames, sweeps))
        iq *= (gain * np.exp(1j * phase_rad)).astype(np.complex64)[..., None]
        sources = iq.shape[2] if self._smear is None else len(self._smear)
        thermal = rng.standard_normal((frames * sweeps, 2 * sources), np.float32).view(np.complex64)
        if levels.point_phase_rad and self._smear is None:
            # Normal numbers are the dearest part of a frame, and these are independent of this frame's.
            own = np.roll(thermal.reshape(iq.shape), 1, axis=0).view(np.float32)
            jitter_rad = np.float32(levels.point_phase_rad) * (4 * own[..., ::2] + own[:, :1, 1::2])
            iq += iq * (1j * jitter_rad)
        thermal *= self._thermal
        if not self.scene.noise.is_level:
            thermal *= np.repeat(self.scene.noise(self.scene.script_s(t_s)), sweeps)[:, None]
        iq += (thermal if self._smear is None else thermal @ self._smear).reshape(iq.shape)
        if levels.gain_step_db:
            iq[..., : iq.shape[2] // 3] *= 10 ** (levels.gain_step_db / 20)
        if self.setup.model == "a121":
            parts = iq.view(np.float32)
            np.clip(np.rint(parts, out=parts), -_FULL_SCALE, _FULL_SCALE, out=parts)
        return iq

    def _reflectors(self, t_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Range, speed and amplitude, each [frame, reflector]. Within a frame, speeds count as constant."""
        frames, span_s = len(t_s), self._sweeps_s[-1]
        script_s = self.scene.script_s(t_s)
        if span_s:
            t_s, script_s = np.r_[t_s, t_s + span_s], np.r_[script_s, script_s + span_s]
        each, view = self.scene.reflectors(t_s, script_s), self.scene.view
        if not view.is_steady:
            each = [view.of(script_s, *echoes) for echoes in (*each, self._furniture)]
        if view.turns:
            each.append(view.aside(script_s))
        ranges_m, amplitudes = (np.hstack(columns) for columns in zip(*each, strict=True))
        speeds = (ranges_m[-frames:] - ranges_m[:frames]) / (span_s or 1)
        return ranges_m[:frames], speeds, amplitudes[:frames]

    def _echo(self, ranges_m: Floats, speeds: Floats, amplitudes: Floats) -> Complexes:
        """[frame, sweep, point] Each reflector is a bell curve over range, with the phase of its distance."""
        widths = (ranges_m.astype(np.float32)[..., None] - self._ranges_m) / np.float32(
            self.setup.resolution_m
        )
        # The floor keeps far tails from becoming denormal numbers, which are slow.
        bells = np.exp(np.maximum(np.float32(-4 * math.log(2)) * widths * widths, -30))
        bells *= (self._levels.echo * amplitudes).astype(np.float32)[..., None]
        rad_a_metre = self._levels.phase_sign * 4 * np.pi / self.setup.wavelength_m
        start_rad = (rad_a_metre * ranges_m % (2 * np.pi)).astype(np.float32)
        turning = (rad_a_metre * speeds).astype(np.float32)
        phase_rad = start_rad[:, None] + turning[:, None] * self._sweeps_s.astype(np.float32)[:, None]
        iq = np.empty((len(ranges_m), self.setup.sweeps, len(self._ranges_m)), np.complex64)
        iq.real, iq.imag = np.cos(phase_rad) @ bells, np.sin(phase_rad) @ bells
        return iq

    def _multipath(self, rng: np.random.Generator) -> Complexes:
        """[point, point] What each point adds to those behind it, and a little to all as a side lobe."""
        behind_m = self._ranges_m - self._ranges_m[:, None]
        shares = self._levels.multipath * np.where(behind_m > 0.15, np.exp(-np.abs(behind_m)), 0.1)
        spacing_m = np.ptp(self._ranges_m) / len(self._ranges_m)
        scatter = rng.standard_normal((len(shares), 2 * len(shares))).view(np.complex128)
        scatter *= math.sqrt(spacing_m / self.setup.resolution_m)
        return np.asarray(np.eye(len(shares)) + shares * scatter, np.complex64)

    def _noise_smear(self) -> Complexes | None:
        """[source, point] Spreads independent noise over neighbouring points, as the sensor's filter does."""
        width_m = self._levels.thermal_width_m
        if not width_m:
            return None
        sources_m = np.arange(self._ranges_m[0] - width_m, self._ranges_m[-1] + 1.5 * width_m, width_m / 2)
        weights = np.exp(np.maximum(-2 * ((sources_m[:, None] - self._ranges_m) / width_m) ** 2, -30))
        return np.asarray(weights / np.linalg.norm(weights, axis=0), np.complex64)

    def _spoil(self, t_s: Floats, iq: Complexes, previous: Complexes, rng: np.random.Generator) -> Frames:
        script_s = self.scene.script_s(t_s)
        kept, saturated = np.ones(len(t_s), bool), np.zeros(len(t_s), bool)
        for fault in self.scene.faults:
            hit = (script_s >= fault.start_s) & (script_s < fault.end_s)
            if not hit.any():
                continue
            if fault.kind == "drop":
                kept &= ~hit | (rng.random(len(t_s)) >= fault.share) | (t_s == 0)
            elif fault.kind == "freeze":
                first = int(hit.argmax())
                iq[hit] = iq[first - 1] if first else previous
            else:
                saturated |= hit
                iq[hit] = _FULL_SCALE * (np.sign(iq[hit].real) + 1j * np.sign(iq[hit].imag))
        return Frames(self.setup, t_s, iq, saturated)[kept]
