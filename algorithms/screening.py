"""Which frames are real measurements. A frozen radar shows a chest that lies perfectly still."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from algorithms.frames import Frames

REMEMBERED_FRAMES = 8
"""Noise makes every real frame differ. A stuck driver repeats one frame, or the few in its buffers."""


class Screen:
    """Drops frames that are saturated, not finite, all zero, repeated, or out of order."""

    def __init__(self) -> None:
        self._recent: deque[bytes] = deque(maxlen=REMEMBERED_FRAMES)
        self._last_t_s = -math.inf

    def usable(self, frames: Frames) -> Frames:
        """Each frame is judged by itself and those before it, so the size of the blocks doesn't matter."""
        if not frames.iq.size:
            return frames[:0]
        parts = np.ascontiguousarray(frames.iq, np.complex64).reshape(len(frames), -1).view(np.float32)
        # One sum finds NaN, infinity, absurd sizes and silence alike.
        with np.errstate(all="ignore"):
            powers = np.vecdot(parts, parts).tolist()
        verdicts, whole, size = [], parts.tobytes(), parts.nbytes // len(parts)
        for t_s, power, saturated, start in zip(
            frames.t_s.tolist(), powers, frames.saturated.tolist(), range(0, len(whole), size), strict=True
        ):
            content = whole[start : start + size]
            fresh = content not in self._recent
            if fresh:
                self._recent.append(content)
            usable = fresh and not saturated and 0 < power < math.inf and self._last_t_s < t_s < math.inf
            if usable:
                self._last_t_s = t_s
            verdicts.append(usable)
        return frames if all(verdicts) else frames[np.array(verdicts)]
