"""A pause that a restart cuts in two. A new tracker counts from its own start, so the rest is added."""

from __future__ import annotations

from dataclasses import replace

from algorithms.observation import Observation, Status

WRITE_INTERVAL_S = 10.0
"""A pause is stored each time it has grown by this. By default, one that long makes an event anyway."""


class RunningPause:
    """Only stillness that was seen counts: what happened while the device was off is not known."""

    def __init__(self, stored_s: float) -> None:
        self.seen_s = self._before_restart_s = self._written_s = stored_s

    def follow(self, seen: Observation) -> Observation:
        """The observation, with the whole pause in `pause_s`."""
        if seen.sign_of_life or seen.status is Status.EMPTY:
            self.end()
        paused = seen.status is Status.PAUSED
        self.seen_s = self._before_restart_s + ((seen.pause_s or 0.0) if paused else 0.0)
        return replace(seen, pause_s=self.seen_s) if paused and self._before_restart_s else seen

    def end(self) -> None:
        self.seen_s = self._before_restart_s = 0.0

    def worth_writing(self, alarm_s: float) -> bool:
        """Whether the stored copy is too far off. Saying so counts as having written it."""
        before, now = (min(each, alarm_s) // WRITE_INTERVAL_S for each in (self._written_s, self.seen_s))
        self._written_s = self.seen_s
        return now != before
