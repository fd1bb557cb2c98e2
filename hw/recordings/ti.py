"""Raw captures of a TI mmWave radar through a DCA1000, turned into range points.

A capture is little-endian 16-bit numbers, chirp after chirp, with no header. TI's note SWRA581 has two
layouts of a chirp. With two LVDS lanes (xWR16xx, xWR18xx, xWR68xx) the receivers follow one another, each
as I0 I1 Q0 Q1 I2 I3 Q2 Q3. With four (xWR12xx, xWR14xx) each sample is four receivers' I, then their Q.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import RadarSetup
from hw.offline import PIECE_VALUES
from hw.recordings.session import Rows, Session, even_steps, frame_rate_hz
from hw.recordings.ti_config import CaptureConfig, read_config
from hw.source import BadSourceError

LIGHT_M_PER_S = 299_792_458
RANGE_M = (0.2, 3.0)
"""Nearer is the transmitter's own leakage. Further is beyond any bed, and full of the sleeper's multipath."""

_MOST_SWEEPS = 16
"""Further chirps are averaged into these, which keeps their signal and bounds the work."""
_MOST_FRAME_BYTES = 16 * 2**20
"""More than the DCA1000's gigabit link carries at five frames a second."""
_PASS_BAND = 0.9
"""The share of the sampled band that the radar's filter lets through."""
_CLEARLY_NEAR = 0.8
"""Read rightly, most of the power is in the nearest quarter of the ranges. Read wrongly, half at most."""


def ti_session(path: Path, file: BinaryIO) -> Session:
    config_path = _config_beside(path)
    config = read_config(config_path)
    frames = _count_frames(path.stat().st_size, config, config_path.name)
    first = _read(file, config, 1)
    config = _true_layout(first, config)
    # One receiver hears every direction. A fixed sum of them is a beam with blind angles, and weights that
    # adapt would move the static echo, which in a pause looks like breathing.
    receiver = int(_samples(first, config).var(axis=-1).sum(axis=(0, 1)).argmax())
    bin_m = LIGHT_M_PER_S * config.sample_rate_hz / (2 * config.slope_hz_per_s * config.samples)
    usable = int(_PASS_BAND * config.samples / (2 if config.has_image_band else 1))
    bins = np.arange(math.ceil(RANGE_M[0] / bin_m - 0.1), min(int(RANGE_M[1] / bin_m) + 1, usable))
    if len(bins) < 4:
        raise BadSourceError(
            f"its range bins of {bin_m:.2f} m leave {len(bins)} between {RANGE_M[0]} and {RANGE_M[1]} m, "
            "and 4 are needed; capture with a wider chirp"
        )
    averaged = math.ceil(config.loops / _MOST_SWEEPS)
    sweeps = config.loops // averaged
    middle_hz = config.first_sample_hz + config.slope_hz_per_s * config.samples / config.sample_rate_hz / 2
    setup = RadarSetup(
        model="ti",
        wavelength_m=LIGHT_M_PER_S / middle_hz,
        frame_rate_hz=frame_rate_hz(1 / config.frame_s, np.empty(0)),
        ranges_m=tuple((bins * bin_m).tolist()),
        resolution_m=2 * bin_m,  # A Hann window's width.
        sweeps=sweeps,
        sweep_rate_hz=1 / (averaged * config.chirps_in_loop * config.chirp_s),
    )
    window = np.hanning(config.samples + 2)[1:-1]
    window /= window.sum()

    def rows() -> Iterator[Rows]:
        piece = max(1, 8 * PIECE_VALUES // _frame_bytes(config))
        file.seek(0)
        for start in range(0, frames, piece):
            raw = _read(file, config, min(piece, frames - start))
            chirps = _samples(raw, config)[:, : sweeps * averaged, receiver]
            peaks = np.maximum(np.abs(chirps.real), np.abs(chirps.imag)).max(axis=(1, 2))
            summed = chirps.reshape(len(raw), sweeps, averaged, -1).mean(axis=2)
            iq = np.fft.fft(summed * window)[..., bins].astype(np.complex64)
            # The DCA1000 writes zeros in place of a lost network packet.
            iq[((chirps == 0).mean(axis=2) > 0.25).any(axis=1)] = np.nan
            yield iq, peaks >= 2 ** (config.adc_bits - 1) - 1

    return Session(setup, frames, even_steps(setup.frame_rate_hz), rows)


def _config_beside(path: Path) -> Path:
    for suffix in (".cfg", ".CFG"):
        if path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    raise BadSourceError(
        f"its {path.stat().st_size:,} bytes are bare samples, and {path.stem}.cfg is missing; "
        "put the radar's mmWave configuration beside it under that name"
    )


def _channels(config: CaptureConfig) -> int:
    """All four lanes are stored, used or not."""
    return 4 if config.four_lanes else config.receivers


def _frame_bytes(config: CaptureConfig) -> int:
    chirps = config.loops * config.chirps_in_loop
    return chirps * _channels(config) * config.samples * (4 if config.is_complex else 2)


def _count_frames(size: int, config: CaptureConfig, config_name: str) -> int:
    frame_bytes = _frame_bytes(config)
    frames, left_over = divmod(size, frame_bytes)
    says = (
        f"{config_name} makes a frame {frame_bytes:,} bytes ({config.loops * config.chirps_in_loop} chirps × "
        f"{_channels(config)} receivers × {config.samples} samples × {4 if config.is_complex else 2} bytes)"
    )
    if frame_bytes > _MOST_FRAME_BYTES or (
        config.is_complex and config.samples % 2 and not config.four_lanes
    ):
        raise BadSourceError(f"{says}, which a DCA1000 cannot capture; use the file that set the radar up")
    if left_over:
        cut = f", or, if the capture was cut off, keep its first {size - left_over:,} bytes" if frames else ""
        raise BadSourceError(
            f"{says}, and its {size:,} bytes are {frames:,} frames and {left_over:,} bytes more; "
            f"use the file that set the radar up{cut}"
        )
    if config.frames not in (0, frames):
        raise BadSourceError(
            f"{says} and asks for {config.frames:,} frames, or {config.frames * frame_bytes:,} bytes, but "
            f"its {size:,} bytes are {frames:,} frames; use the file that set the radar up, "
            "or, if this is a part of the capture, set the frame count in frameCfg to 0"
        )
    return frames


def _read(file: BinaryIO, config: CaptureConfig, frames: int) -> NDArray[np.int16]:
    """[frame, loop, number] Only each loop's first chirp, since the others are from other transmitters."""
    numbers = np.frombuffer(file.read(frames * _frame_bytes(config)), "<i2")
    first_chirps = numbers.reshape(frames, config.loops, config.chirps_in_loop, -1)[:, :, 0]
    # Shorter samples come without their sign extended.
    spare_bits = 16 - config.adc_bits
    return np.asarray(first_chirps << spare_bits >> spare_bits, np.int16)


def _samples(raw: NDArray[np.int16], config: CaptureConfig) -> NDArray[np.complex64]:
    """[frame, loop, receiver, sample]"""
    lead, parts = raw.shape[:2], 2 if config.is_complex else 1
    if config.four_lanes:
        split = raw.reshape(*lead, config.samples, parts, 4).transpose(3, 0, 1, 4, 2)
    elif config.is_complex:
        split = np.moveaxis(raw.reshape(*lead, config.receivers, -1, 2, 2), -2, 0)
    else:
        split = raw[None]
    split = split.reshape(parts, *lead, -1, config.samples)
    samples = np.zeros(split.shape[1:], np.complex64)
    if config.is_complex:
        samples.real, samples.imag = split[::-1] if config.q_first else split
    else:
        samples.real = split[0]
    return samples


def _true_layout(first: NDArray[np.int16], declared: CaptureConfig) -> CaptureConfig:
    """A `.cfg` need not name the chip, and mmWave Studio orders I and Q by a setting of its own.

    So the first frame overrules the file where it is clear.
    """
    for four_lanes in (declared.four_lanes, not declared.four_lanes):
        for q_first in (declared.q_first, not declared.q_first):
            layout = replace(declared, four_lanes=four_lanes, q_first=q_first)
            if _frame_bytes(layout) != _frame_bytes(declared) or layout.samples % 2:
                continue
            samples = _samples(first, layout)
            power = (np.abs(np.fft.fft(samples)) ** 2).sum(axis=(0, 1, 2))
            if power[1 : layout.samples // 4].sum() > _CLEARLY_NEAR * power[1:].sum():
                return layout
    return declared
