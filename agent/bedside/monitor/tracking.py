"""From usable frames to observations: the tracker, which starts anew with each set-up of the radar."""

from __future__ import annotations

from agent.bedside.monitor.bed import Bed
from agent.bedside.monitor.method_rate import Libraries, MethodRate
from agent.common.settings.tuning import Tuning
from algorithms import Frames, Observation, RadarSetup, Tracker


class Tracking:
    def __init__(self, tuning: Tuning, bed: Bed, libraries: Libraries) -> None:
        self.radar: tuple[Tracker, RadarSetup] | None = None
        self.method = MethodRate(tuning, libraries)
        self._tuning = tuning
        self._bed = bed
        self._reset_s: float | None = None
        """When a reset came that no tracker was there to take."""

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
            if self._reset_s is not None:
                tracker.reset_at(self._reset_s)
                self._reset_s = None
        self.radar = tracker, setup
        return self.method.apply(frames, tracker.update(frames))

    def retune(self, tuning: Tuning) -> None:
        if self.radar and tuning.for_tracker() != self._tuning.for_tracker():
            self.radar[0].retune(tuning.for_tracker())
        self.method.retune(tuning)
        self._tuning = tuning

    def reset(self, t_s: float) -> None:
        if self.radar:
            self.radar[0].reset_at(t_s)
        else:
            self._reset_s = t_s

    def expect_sleeper(self) -> None:
        """An earlier run knew of someone in bed. Found motionless, they would look like an empty bed."""
        if not self._bed.occupied:
            self._bed.occupied, self.radar = True, None
