"""Checks of the radar and its signal, on the same screening and tracker as the daemon's."""

from __future__ import annotations

from collections import deque
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from agent.bedside.monitor.aiming import Aiming
from agent.common.messages import Signal, State, Verdict
from agent.common.settings.tuning import Tuning
from agent.tools.doctor.findings import Finding, Grade
from algorithms import Frames, Observation, RadarSetup, Screen, Status, Tracker

WINDOW_S = 3.0
"""The stream of frames is judged on this much of it."""

MAX_BAD_SHARE = 0.1
"""Of frames that are missing or unusable. An A111's real rate is a few percent off by nature."""


class _Count(NamedTuple):
    t_s: float
    frames: int
    saturated: int
    usable: int


class RadarCheck:
    def __init__(self, setup: RadarSetup, tuning: Tuning) -> None:
        self.setup = setup
        self.t_s = 0.0
        self.observation = Observation(0.0, Status.UNKNOWN)
        self._tuning = tuning
        self._aiming = Aiming()
        self._screen = Screen()
        self._tracker = Tracker(setup, tuning.for_tracker())
        self._totals = deque([_Count(-1 / setup.frame_rate_hz, 0, 0, 0)])

    def add(self, block: Frames) -> None:
        if block.setup != self.setup:  # A recording's next session.
            self.setup, self._tracker = block.setup, Tracker(block.setup, self._tuning.for_tracker())
            self._aiming = Aiming()
        usable = self._screen.usable(block)
        self.t_s = float(block.t_s[-1])
        _, frames, saturated, good = self._totals[-1]
        self._totals.append(
            _Count(
                self.t_s, frames + len(block), saturated + int(np.sum(block.saturated)), good + len(usable)
            )
        )
        while self._totals[1].t_s <= self.t_s - WINDOW_S:
            self._totals.popleft()
        if not len(usable):
            self.observation = Observation(self.t_s, Status.UNKNOWN)
            return
        for self.observation in self._tracker.update(usable):  # noqa: B020
            self._aiming.observe(self.observation)

    def check_frames(self) -> Finding:
        """On the last `WINDOW_S`."""
        span_s, frames, saturated, usable = np.subtract(self._totals[-1], self._totals[0]).tolist()
        setup, rate_hz = self.setup, frames / span_s
        if saturated > MAX_BAD_SHARE * frames:
            problem = f"{saturated / frames:.0%} of the frames are saturated"
            remedy = "lower gain, or move the radar back from metal and walls"
        elif frames - usable > MAX_BAD_SHARE * frames:
            problem = f"{1 - usable / frames:.0%} of the frames are frozen or blank"
            remedy = "unplug the radar, and plug it in again"
        elif rate_hz < (1 - MAX_BAD_SHARE) * setup.frame_rate_hz:
            problem = f"Only {rate_hz:.1f} of {setup.frame_rate_hz:g} frames a second arrive"
            remedy = "check the cable or the network, raise baud_rate, or lower sweeps or frame_rate_hz"
        else:
            span = f"{len(setup.ranges_m)} points from {setup.ranges_m[0]:.2f} to {setup.ranges_m[-1]:.2f} m"
            return Finding(Grade.OK, "radar", f"{setup.model.upper()}, {span}, {rate_hz:.1f} frames a second")
        return Finding(Grade.FAIL, "radar", f"{problem}: {remedy}")

    def signal(self) -> Signal:
        seen = self.observation
        state = State(
            device="doctor",
            time=datetime.now(UTC),
            status=seen.status,
            present=seen.present,
            rate_bpm=seen.rate_bpm,
            confidence=None,
            distance_m=seen.distance_m,
            pause_s=None,
            alarms=[],
        )
        return self._aiming.signal(state, seen, (self._tracker, self.setup), self._tuning, 0.0)


def check_signal(signal: Signal) -> Finding:
    """An empty or badly seen bed is no fault of the device, so the worst is a note."""
    if signal.verdict not in (Verdict.GOOD, Verdict.FAIR):
        return Finding(Grade.NOTE, "signal", signal.advice)
    rate = "" if signal.rate_bpm is None else f", {signal.rate_bpm:.1f} breaths/min"
    return Finding(Grade.OK, "signal", signal.advice + rate)
