"""Whether enough usable frames come to watch the bed."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

from algorithms.tracker import LONGEST_BRIDGED_GAP_S

LONGEST_STEP_S = 0.3
"""The tracker needs 5 frames a second. A longer step than this, which allows for jitter, is blind time."""
FAULT_S = 3.0
"""Blind time that makes a fault. It leaves 2 s of the promised 5 for a block to fill and the loop to look."""
OPENING_S = 1.0
"""Opening a radar takes a moment, which doesn't count as blind."""
RELAPSE_WITHIN_S = 60.0
RELAPSE_DEBT_S = 8.0
"""A radar that soon fails again must work this long to be believed. Finding it may take the rest of 15 s."""
RATE_WINDOW_S = 10.0


class FrameSupply:
    """Blind time runs up a debt, and time with frames pays it off.

    A fault begins when the debt reaches `FAULT_S` and ends when it is paid. So a trickle of frames is a fault
    though no gap in it is long, and a radar that comes and goes makes one alarm instead of many.

    A gap that the tracker can't bridge starts the count of a pause anew, so it is a fault however short. That
    is judged by the frames' own times once they are back: ones that were only held up leave no gap.
    """

    def __init__(self, *, faulty: bool = False) -> None:
        self.faulty = faulty
        self.fault_began_s = 0.0
        self.lost_frames = 0
        self.frame_rate_hz: float | None = None
        self._coming: deque[float] = deque()
        self._period_s = math.inf
        self._last_s: float | None = None
        self._debt_s = FAULT_S if faulty else 0.0
        self._most_debt_s = FAULT_S
        self._mended_s = -math.inf
        self._gap_began_s: float | None = None
        self._window_start_s, self._window_frames = 0.0, 0

    def expect(self, times_s: Iterable[float], frame_rate_hz: float) -> None:
        """Note usable frames. Each counts once `reach` has got to it, so nothing depends on later frames."""
        self._coming.extend(times_s)
        self._period_s = 1 / frame_rate_hz

    def reach(self, t_s: float) -> None:
        while self._coming and self._coming[0] <= t_s:
            self._count(self._coming.popleft())
        silent_s = self.silent_s(t_s)
        blind = self._last_s is None or silent_s > LONGEST_STEP_S
        debt_s = self._debt_s + (silent_s if blind else 0.0) - (OPENING_S if self._last_s is None else 0.0)
        gap_began_s, self._gap_began_s = self._gap_began_s, None
        if self.faulty:
            if not blind and self._debt_s == 0:
                self.faulty, self._mended_s = False, t_s
        elif debt_s >= FAULT_S or gap_began_s is not None:
            relapse = t_s - self._mended_s < RELAPSE_WITHIN_S
            self.faulty, self.fault_began_s = True, t_s - silent_s if gap_began_s is None else gap_began_s
            self._debt_s = self._most_debt_s = RELAPSE_DEBT_S if relapse else FAULT_S
        if silent_s >= FAULT_S:
            self.frame_rate_hz = None

    def silent_s(self, t_s: float) -> float:
        return t_s - (self._last_s or 0.0)

    def _count(self, t_s: float) -> None:
        step_s = t_s - (t_s if self._last_s is None else self._last_s)
        if step_s > LONGEST_STEP_S:
            self._debt_s = min(self._debt_s + step_s, self._most_debt_s)
        elif self._debt_s:
            self._debt_s = max(self._debt_s - step_s, 0.0)
        if step_s > LONGEST_BRIDGED_GAP_S + 1.5 * self._period_s:
            self._gap_began_s = self._last_s
        if step_s > 1.5 * self._period_s:
            self.lost_frames += round(step_s / self._period_s) - 1

        self._window_frames += 1
        span_s = t_s - self._window_start_s
        if self._last_s is None or step_s >= FAULT_S:
            self._window_start_s, self._window_frames = t_s, 0
        elif span_s >= (RATE_WINDOW_S if self.frame_rate_hz else 1.0):
            self.frame_rate_hz = self._window_frames / span_s
            self._window_start_s, self._window_frames = t_s, 0
        self._last_s = t_s
