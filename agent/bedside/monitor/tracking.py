"""From usable frames to observations: the tracker, which starts anew with each set-up of the radar."""

from __future__ import annotations

from agent.bedside.monitor.bed import Bed
from agent.bedside.monitor.check import EarlyCheck
from agent.bedside.monitor.method_rate import Libraries, MethodRate
from agent.common.settings.tuning import Tuning
from algorithms import Frames, Observation, RadarSetup, Tracker


class Tracking:
    def __init__(self, tuning: Tuning, bed: Bed, libraries: Libraries) -> None:
        self.radar: tuple[Tracker, RadarSetup] | None = None
        self.method = MethodRate(tuning, libraries)
        self._tuning = tuning
        self._bed = bed
        self._early_check = EarlyCheck()

    def update(self, frames: Frames, *, signal_lost: bool) -> list[Observation]:
        """`signal_lost` says that this alarm is active."""
        setup, bed = frames.setup, self._bed
        if self.radar and (setup is self.radar[1] or setup == self.radar[1]):
            tracker = self.radar[0]
        else:
            tracker = Tracker(setup, self._tuning.for_tracker(), sleeper_m=bed.sleeper_m(setup, self._tuning))
            # A new tracker would take any view for the right one. With nobody in bed, nothing but a lost
            # view raises `signal_lost`.
            if signal_lost and (bed.out_of_sight or not bed.occupied):
                tracker.lose_sight()
        self.radar = tracker, setup
        return self.method.apply(frames, tracker.update(frames))

    def retune(self, tuning: Tuning) -> None:
        if self.radar and tuning.for_tracker() != self._tuning.for_tracker():
            self.radar[0].retune(tuning.for_tracker())
        self.method.retune(tuning)
        self._tuning = tuning

    def reset(self, t_s: float) -> None:
        self._early_check.note_reset(t_s)
        if self.radar:
            self.radar[0].reset()

    def note_blindness(self) -> None:
        self._early_check.note_blindness()

    def note_observation(self, t_s: float) -> None:
        if self.radar and self._early_check.is_due(t_s):
            self.radar[0].reset()
