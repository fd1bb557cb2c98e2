"""What the reader of each format gives: stretches of frames with one set-up."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats, RadarSetup
from hw.source import BadSourceError

Rows = tuple[NDArray[np.complex64], NDArray[np.bool_]]
"""`Frames.iq` and `Frames.saturated`. A frame that is not finite counts as lost."""
Steps = Callable[[int, int], Floats]
"""For the frames from a start to an end index, the seconds since the frame before. 0 marks a repeat."""

LONGEST_GAP_S = 3600.0
"""No recorder waits this long for a frame, so a longer step is the clock's own."""
LOWEST_RATE_HZ = 4.5
"""The tracker's 5, less what a radar's real rate falls short of the set one."""
MOST_FRAME_VALUES = 65_536
"""The A121 holds 4,095 values a frame, and the A111's longest range has about 14,000."""
BEST_COMPRESSION = 1100
"""Deflate can shrink data 1,032 times at most."""
RATE_FRAMES = 64
"""The frame rate is judged on this many first frames."""


@dataclass(frozen=True)
class Session:
    setup: RadarSetup
    frames: int
    steps_s: Steps
    rows: Callable[[], Iterator[Rows]]


def frame_rate_hz(set_hz: float | None, first_steps_s: Floats) -> float:
    """The rate that was set, if the radar kept to it, or else the rate that it made."""
    steps_s = first_steps_s[(first_steps_s >= 0) & (first_steps_s < LONGEST_GAP_S)]
    if steps_s.any():
        # Lost frames mislead the mean, and frames that arrive in bunches mislead the median.
        median_s = float(np.median(steps_s))
        mean_s = float(steps_s[steps_s <= max(1.0, 2 * median_s)].mean()) or float(steps_s.mean())
        if not set_hz or min(abs(set_hz * median_s - 1), abs(set_hz * mean_s - 1)) > 0.1:
            set_hz = round(1 / mean_s, 2)
    if set_hz is None:
        raise BadSourceError("it has neither a frame rate nor frame times; record with a frame rate set")
    if not LOWEST_RATE_HZ <= set_hz < np.inf:
        raise BadSourceError(
            f"it has {set_hz:.3g} frames a second, and breathing needs 5 or more; record at a higher rate"
        )
    return float(set_hz)


def even_steps(rate_hz: float) -> Steps:
    return lambda start, end: np.full(end - start, 1 / rate_hz)


def check_claim(what: str, claimed_bytes: int, file_bytes: int) -> None:
    """Refuse, before anything is allocated or read, a size that the file cannot hold."""
    if claimed_bytes > BEST_COMPRESSION * file_bytes:
        raise BadSourceError(
            f"it claims {claimed_bytes:,} bytes of {what} in a file of {file_bytes:,} bytes, "
            "so it is damaged; copy it again, or record anew"
        )


def check_frame_size(values: int) -> None:
    if not 0 < values <= MOST_FRAME_VALUES:
        raise BadSourceError(
            f"it claims {values:,} values a frame, which no such radar makes, "
            "so it is damaged; copy it again, or record anew"
        )
