"""The mmWave SDK's `.cfg`: what a TI capture, which is bare samples, needs to be understood."""

from __future__ import annotations

import codecs
import math
import re
from dataclasses import dataclass
from pathlib import Path

from hw.source import BadSourceError

_MOST_BYTES = 2**20
_ARGUMENTS = {
    "dfeDataOutputMode": (1,),
    "channelCfg": (2, 3, 4, 5),
    "adcCfg": (2,),
    "adcbufCfg": (4, 5),
    "profileCfg": (14,),
    "chirpCfg": (8,),
    "frameCfg": (7, 8),
    "lvdsStreamCfg": (4,),
}
"""The commands that shape the data, and how many numbers each takes in one SDK or another."""


@dataclass(frozen=True)
class CaptureConfig:
    receivers: int
    adc_bits: int
    is_complex: bool
    has_image_band: bool
    """Half of the spectrum is a mirror image: so with real samples, and with "complex 2x"."""
    q_first: bool
    four_lanes: bool
    samples: int
    sample_rate_hz: float
    first_sample_hz: float
    """What the chirp has reached when sampling starts."""
    slope_hz_per_s: float
    chirp_s: float
    chirps_in_loop: int
    loops: int
    frames: int
    """0 is until stopped."""
    frame_s: float


def read_config(path: Path) -> CaptureConfig:
    text = _decode(path)
    commands = _commands(path, text)

    def last(name: str) -> list[float]:
        if name not in commands:
            raise BadSourceError(f"{path.name} has no {name} line; use the file that set the radar up")
        return commands[name][-1]

    def whole(name: str, what: str, value: float, lowest: int, highest: int) -> int:
        if not lowest <= value <= highest or value != int(value):
            raise BadSourceError(
                f"{name} in {path.name} has {value:g} as its {what}; a radar takes {lowest} to {highest}"
            )
        return int(value)

    def within(name: str, what: str, value: float, lowest: float, highest: float) -> float:
        if not lowest <= value <= highest:
            raise BadSourceError(
                f"{name} in {path.name} has {value:g} as its {what}; a radar takes {lowest:g} to {highest:g}"
            )
        return value

    _check_plain(path, commands)
    last("profileCfg")
    frame = last("frameCfg")
    # The AWR2243's SDK puts the sample count in before the period.
    period_ms = frame[4] if len(frame) == 7 else frame[5]
    first_chirp = whole("frameCfg", "first chirp", frame[0], 0, 511)
    last_chirp = whole("frameCfg", "last chirp", frame[1], first_chirp, 511)
    used = {
        each[2] for each in commands.get("chirpCfg", []) if each[0] <= last_chirp and each[1] >= first_chirp
    }
    profiles = {each[0]: each for each in commands["profileCfg"] if each[0] in used or not used}
    if len(profiles) != 1:
        raise BadSourceError(f"the chirps in {path.name} use {len(profiles)} profiles; capture with one")
    (profile,) = profiles.values()
    slope = within("profileCfg", "slope in MHz/µs", profile[7], 0.1, 400) * 1e12
    adc_format = whole("adcCfg", "format", last("adcCfg")[1], 0, 2)
    swap, interleave = commands["adcbufCfg"][-1][-3:-1] if "adcbufCfg" in commands else (0, 1)
    return CaptureConfig(
        receivers=whole("channelCfg", "receiver mask", last("channelCfg")[0], 1, 15).bit_count(),
        adc_bits=12 + 2 * whole("adcCfg", "bit depth", last("adcCfg")[0], 0, 2),
        is_complex=adc_format != 0,
        has_image_band=adc_format != 1,
        q_first=swap == 1,
        four_lanes=interleave == 0
        or bool(re.search(r"platform\s*:\s*[xai]wr(12|14|22)", text, re.IGNORECASE)),
        samples=whole("profileCfg", "sample count", profile[9], 16, 4096),
        sample_rate_hz=within("profileCfg", "sample rate in ksps", profile[10], 100, 50_000) * 1e3,
        first_sample_hz=within("profileCfg", "start in GHz", profile[1], 57, 81) * 1e9
        + slope * within("profileCfg", "ADC start time in µs", profile[3], 0, 50) * 1e-6,
        slope_hz_per_s=slope,
        chirp_s=within("profileCfg", "idle and ramp time in µs", profile[2] + profile[4], 1, 11_000) * 1e-6,
        chirps_in_loop=last_chirp - first_chirp + 1,
        loops=whole("frameCfg", "loop count", frame[2], 1, 255),
        frames=whole("frameCfg", "frame count", frame[3], 0, 65_535),
        frame_s=within("frameCfg", "period in ms", period_ms, 0.3, 1342) * 1e-3,
    )


def _decode(path: Path) -> str:
    """Commands are ASCII, so any code page will do. Windows also writes UTF-16, with or without its mark."""
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES)
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _commands(path: Path, text: str) -> dict[str, list[list[float]]]:
    names = {name.lower(): name for name in _ARGUMENTS}
    commands: dict[str, list[list[float]]] = {}
    for number, line in enumerate(text.splitlines(), 1):
        first, *words = re.split(r"[%#\x1a]", line)[0].split() or [""]
        if not (name := names.get(first.lower())):
            continue
        where = f"line {number} of {path.name}"
        if len(words) not in _ARGUMENTS[name]:
            raise BadSourceError(
                f"{name} on {where} has {len(words)} numbers and needs {_ARGUMENTS[name][-1]}; mend that line"
            )
        commands.setdefault(name, []).append([_number(word, where) for word in words])
    return commands


def _number(word: str, where: str) -> float:
    try:
        if math.isfinite(value := float(word)):
            return value
    except ValueError:
        pass
    raise BadSourceError(f"{word[:20]!r} on {where} is no number; write one such as 60.25")


def _check_plain(path: Path, commands: dict[str, list[list[float]]]) -> None:
    """Refuse captures that hold more than frames of samples."""
    if commands.get("dfeDataOutputMode", [[1]])[-1] != [1]:
        raise BadSourceError(
            f"{path.name} sets advanced frames or continuous mode; capture with dfeDataOutputMode 1"
        )
    _, header, content, user_data = commands.get("lvdsStreamCfg", [[-1, 0, 1, 0]])[-1]
    if header or user_data or content > 1:
        raise BadSourceError(
            f"{path.name} mixes headers or other data with the samples; capture with lvdsStreamCfg -1 0 1 0"
        )
