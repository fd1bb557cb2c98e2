"""Which of the tracker's pauses and findings are told."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

from algorithms.observation import Finding, Observation, Pause


class EventFilter:
    def __init__(self) -> None:
        self.watched_from_s = -math.inf
        """What began before this, on standby, is no part of the night."""
        self._told_pauses: deque[Pause] = deque(maxlen=4)

    def select(self, seen: Observation, pause_event_s: float) -> tuple[Observation, Pause | None]:
        """The observation with only what counts, and the pause that makes an event."""
        if seen.ended_pause and seen.ended_pause.start_s < self.watched_from_s:
            watched_s = seen.ended_pause.start_s + seen.ended_pause.duration_s - self.watched_from_s
            seen = replace(seen, ended_pause=Pause(self.watched_from_s, max(watched_s, 0.0)))
        if seen.pause_s and seen.pause_s > seen.t_s - self.watched_from_s:
            seen = replace(seen, pause_s=max(seen.t_s - self.watched_from_s, 0.0))
        pause = (
            seen.ended_pause if seen.ended_pause and seen.ended_pause.duration_s >= pause_event_s else None
        )
        if pause:
            self._told_pauses.append(pause)
        if seen.findings:
            seen = replace(seen, findings=tuple(filter(self._counts, seen.findings)))
        return seen, pause

    def _counts(self, found: Finding) -> bool:
        """The tracker doesn't know `pause_event_s`. Under 10 s, a shallow spell can hold a pause."""
        holds_a_pause = found.kind == "shallow" and any(
            -pause.duration_s < pause.start_s - found.start_s < (found.duration_s or 0.0)
            for pause in self._told_pauses
        )
        return found.start_s >= self.watched_from_s and not holds_a_pause
