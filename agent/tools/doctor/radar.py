"""Checks of the radar and its signal, on the same screening and tracker as the daemon's."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from agent.tools.doctor.findings import Finding, Grade
from algorithms import Frames, Observation, RadarSetup, Screen, Status, Tracker, TrackerSettings
from algorithms.observation import CHEST_RATE_HZ

WINDOW_S = 3.0
"""The stream of frames is judged on this much of it."""

MAX_BAD_SHARE = 0.1
"""Of frames that are missing or unusable. An A111's real rate is a few percent off by nature."""

TRACE_S = 60

FAIR_DB, GOOD_DB = 45, 55
"""Real seated people at 0.6 m give about 60 dB. In simulated noise the tracker gives up near 40 dB."""


class _Count(NamedTuple):
    t_s: float
    frames: int
    saturated: int
    usable: int


class Examination:
    def __init__(self, setup: RadarSetup, settings: TrackerSettings) -> None:
        self.setup = setup
        self.t_s = 0.0
        self.observation = Observation(0.0, Status.UNKNOWN)
        self.chest_mm: deque[float] = deque(maxlen=TRACE_S * CHEST_RATE_HZ)
        self._settings = settings
        self._screen = Screen()
        self._tracker = Tracker(setup, settings)
        self._totals = deque([_Count(-1 / setup.frame_rate_hz, 0, 0, 0)])
        self._last_breathing: Observation | None = None

    def add(self, block: Frames) -> None:
        if block.setup != self.setup:  # A recording's next session.
            self.setup, self._tracker = block.setup, Tracker(block.setup, self._settings)
            self._last_breathing = None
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
            self.chest_mm.extend(self.observation.chest_mm.tolist())
            if self.observation.status is Status.EMPTY:
                self.chest_mm.clear()
                self._last_breathing = None
            elif self.observation.status is Status.BREATHING:
                self._last_breathing = self.observation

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

    def check_signal(self) -> Finding:
        """An empty or badly seen bed is no fault of the device, so the worst is a note."""
        seen = self._last_breathing
        nearest_m, furthest_m = self.setup.ranges_m[0], self.setup.ranges_m[-1]
        if self.observation.status is Status.EMPTY:
            text = f"Nobody is seen: aim at the chest of someone {nearest_m:.1f} to {furthest_m:.1f} m away"
        elif not seen or seen.signal_db is None or seen.distance_m is None:
            text = "Not measured yet: have the sleeper lie still and breathe for 30 s"
        elif seen.signal_db < FAIR_DB:
            text = f"Weak ({seen.signal_db:.0f} dB): aim at the chest, move closer, or raise hwaas"
        elif seen.distance_m > furthest_m - self.setup.resolution_m:
            text = (
                f"At {seen.distance_m:.2f} m a turn would leave the range: move closer, or raise range_max_m"
            )
        else:
            rate = "" if seen.rate_bpm is None else f", {seen.rate_bpm:.1f} breaths/min"
            text = f"{quality(seen.signal_db)} ({seen.signal_db:.0f} dB) at {seen.distance_m:.2f} m{rate}"
            return Finding(Grade.OK, "signal", text)
        return Finding(Grade.NOTE, "signal", text)


def quality(signal_db: float) -> str:
    return next(
        word
        for word, least in (("good", GOOD_DB), ("fair", FAIR_DB), ("weak", -math.inf))
        if signal_db >= least
    )
