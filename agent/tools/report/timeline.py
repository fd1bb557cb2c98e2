"""Everything that the page and the EDF file show, gathered compactly while a recording is analysed."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from agent.bedside.monitor.tally import LONGEST_STEP_S
from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Finding, Observation, Pause, Status


@dataclass
class Span:
    start_s: float
    end_s: float
    """Infinite for an alarm that was never cleared."""


class Timeline:
    """Wherever nothing is known, the curves are NaN and no status has a span."""

    def __init__(self, start: datetime | None = None) -> None:
        self.start = start
        self.statuses: dict[Status, list[Span]] = {status: [] for status in Status}
        self.alarms: dict[str, list[Span]] = {}
        self.findings: list[Finding] = []
        self._pauses: list[Pause] = []
        self._running: Pause | None = None
        self._t_s = 0.0
        self._rate_t_s, self._rate_bpm, self._heart_bpm = array("d"), array("d"), array("d")
        self._chest_t_s, self._chest_mm = array("d"), array("f")

    def observe(self, observation: Observation) -> None:
        t_s = observation.t_s
        if t_s - self._t_s > LONGEST_STEP_S:
            self._add_rates(t_s, None, None)
            self._break_chest()
            self._t_s = t_s
        spans = self.statuses[observation.status]
        if spans and spans[-1].end_s == self._t_s:
            spans[-1].end_s = t_s
        else:
            spans.append(Span(self._t_s, t_s))
        self._add_rates(t_s, observation.rate_bpm, observation.heart_bpm)
        self.findings += observation.findings
        if count := len(observation.chest_mm):
            self._chest_t_s.extend(t_s - back / CHEST_RATE_HZ for back in reversed(range(count)))
            self._chest_mm.extend(observation.chest_mm)
        else:
            self._break_chest()
        self._follow_pause(observation)
        self._t_s = t_s

    def alarm(self, t_s: float, kind: str, state: str) -> None:
        if state == "raised":
            self.alarms.setdefault(kind, []).append(Span(t_s, math.inf))
        elif state == "cleared" and kind in self.alarms:
            self.alarms[kind][-1].end_s = t_s

    def pauses(self, least_s: float) -> list[Pause]:
        """The one that the recording ends in counts too."""
        return [each for each in [*self._pauses, self._running] if each and each.duration_s >= least_s]

    def calm(self) -> list[Span]:
        """The stretches of breathing in which nothing was found."""
        return [
            span
            for span in self.statuses[Status.BREATHING]
            if not any(
                found.duration_s and span.start_s - found.duration_s < found.start_s < span.end_s
                for found in self.findings
                if found.kind in ("shallow", "periodic")
            )
        ]

    def rate(self) -> tuple[Floats, Floats]:
        return np.array(self._rate_t_s), np.array(self._rate_bpm)

    def pulse(self) -> tuple[Floats, Floats]:
        return np.array(self._rate_t_s), np.array(self._heart_bpm)

    def chest(self) -> tuple[Floats, NDArray[np.float32]]:
        return np.array(self._chest_t_s), np.array(self._chest_mm)

    def _add_rates(self, t_s: float, rate_bpm: float | None, heart_bpm: float | None) -> None:
        self._rate_t_s.append(t_s)
        self._rate_bpm.append(math.nan if rate_bpm is None else rate_bpm)
        self._heart_bpm.append(math.nan if heart_bpm is None else heart_bpm)

    def _break_chest(self) -> None:
        if self._chest_mm and not math.isnan(self._chest_mm[-1]):
            self._chest_t_s.append(self._chest_t_s[-1])
            self._chest_mm.append(math.nan)

    def _follow_pause(self, observation: Observation) -> None:
        pause_s = (observation.pause_s or 0.0) if observation.status is Status.PAUSED else 0.0
        if observation.ended_pause is not None:
            self._pauses.append(observation.ended_pause)
            self._running = None
        elif self._running and pause_s < self._running.duration_s - LONGEST_STEP_S:
            self._pauses.append(self._running)
            self._running = None
        if pause_s:
            self._running = Pause(observation.t_s - pause_s, pause_s)
