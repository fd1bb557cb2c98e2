"""Stages 3 to 5 for one sleeper, with what they remember: the usual breath, and when the last one ended."""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Pause
from algorithms.tracker.chest import Lens, fit_lens
from algorithms.tracker.rhythm import WINDOW_S, RateEstimator, Rhythm
from algorithms.tracker.room import HISTORY_S, Room
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.stillness import CLEAR, LOOK_BACK_S, latest_effort, pulse_cutoff_hz, without_pulse
from algorithms.tracker.strokes import count_strokes

SHORTEST_PAUSE_S = 5.0
PAUSED_AFTER_S = (6.5, 9.5)
"""A breath's length, within these limits. The verdict lags by up to 4 s, and the earliest alarm is at 10."""
FIT_OVER_S = 20.0
REFIT_EVERY_S = 4.0
ASSUMED_DEPTH_MM = {False: 1.0, True: 0.5}
"""For an adult and an infant whose breathing has not been seen yet. Half of it is the least ever assumed."""
AFTER_A_TURN = 0.5
"""Of the depth before. A radar sees about half as much of a breath from the side as from the front."""
DEEPER_IN_S, SHALLOWER_IN_S = 30.0, 120.0
"""How slowly the usual depth follows. Breathing that fades away must not take the yardstick with it."""
DEPTH_OVER_NOISE = 30.0
"""With a yardstick of at least so many times the noise, noise alone never looks like faint breathing."""


class Breathing:
    def __init__(self, room: Room, settings: TrackerSettings, calm_s: float) -> None:
        self._room, self._settings = room, settings
        self.lens: Lens | None = None
        self._fitted_s = self._rated_s = -math.inf
        self._rates = RateEstimator(settings.infant)
        self._depth_mm = ASSUMED_DEPTH_MM[settings.infant]
        self._depth_known = False
        self._level_mm = 0.0
        self.usual_bpm = 0.0
        self.calm_s = self._resumed_s = calm_s
        """The trace is usable from here, and without a pause from there."""
        self.active_s = room.t_s
        """When the last breath or movement ended."""
        self.rhythm: Rhythm | None = None
        self.counted_bpm: float | None = None
        self.ended_pause: Pause | None = None
        self.chest_mm: Floats = np.empty(0)

    def retune(self, settings: TrackerSettings) -> None:
        self._settings, self._rates.infant = settings, settings.infant

    @property
    def peak_speed_mm_s(self) -> float:
        return math.pi * self._depth_mm * self.usual_bpm / 60

    @property
    def signal_db(self) -> float | None:
        known = self.lens and self._depth_known
        return 20 * math.log10(self._depth_mm / self.lens.noise_mm) if known and self.lens else None

    @property
    def too_noisy(self) -> bool:
        """The sleeper's usual breath could hide in the noise, so stillness proves nothing."""
        return self.lens is None or 2 * CLEAR * self._noise_depth_mm(self.lens) > self._depth_mm

    @property
    def paused(self) -> bool:
        least_s, most_s = PAUSED_AFTER_S
        breath_s = 60 / self.usual_bpm if self.usual_bpm else most_s
        return self._room.t_s - self.active_s >= min(max(breath_s, least_s), most_s)

    def interrupt(self) -> None:
        """What the echo showed up to now was not the chest alone."""
        self.calm_s = self._resumed_s = self._room.t_s
        self.rhythm = self.counted_bpm = None

    def moved(self, since_s: float) -> None:
        """The body moved, and may now show the radar another side."""
        self._active(since_s, self._room.t_s)
        self.interrupt()
        self.lens = None
        if self._depth_known:
            self._depth_mm, self._depth_known = AFTER_A_TURN * self._depth_mm, False

    def fit(self, points: slice, seconds: float) -> None:
        lens = fit_lens(self._room, points, seconds)
        if self.lens and self._depth_known:
            self._depth_mm *= self.lens.strength / lens.strength
        self.lens, self._fitted_s = lens, self._room.t_s

    def follow(self, slots: int) -> bool:
        """Take in the latest step. True if it showed the chest breathing."""
        room, now_s = self._room, self._room.t_s
        calm_for_s = now_s - self.calm_s
        if self.lens is None or calm_for_s < 1:
            return False
        # Only while it breathes: fitted to a pause, the lens would magnify the heartbeat.
        if now_s - self._fitted_s >= REFIT_EVERY_S and now_s - self.active_s < 4 and calm_for_s > 8:
            self.fit(self.lens.points, min(calm_for_s, FIT_OVER_S))
        rate_due = now_s - self._rated_s > 0.75
        seconds = min(calm_for_s, HISTORY_S if rate_due else LOOK_BACK_S)
        undisturbed = room.moved_s[self.lens.points] <= max(now_s - seconds, self.calm_s)
        trace_mm = self.lens.trace_mm(
            room, seconds, None if undisturbed.all() or not undisturbed.any() else undisturbed
        )
        self._draw(trace_mm, slots // 2)

        infant = self._settings.infant
        cutoff_hz = pulse_cutoff_hz(infant, self.usual_bpm)
        yardstick_mm = max(
            max(self._depth_mm, ASSUMED_DEPTH_MM[infant] / 2) * self._settings.pause_sensitivity,
            self._noise_depth_mm(self.lens),
        )
        effort = latest_effort(trace_mm[-round(LOOK_BACK_S * CHEST_RATE_HZ) :], yardstick_mm, cutoff_hz)
        breathed = effort is not None and now_s - effort.ended_s > self.active_s + 0.05
        if effort and breathed:
            self._active(now_s - effort.began_s, now_s - effort.ended_s)
        if self.paused:
            self.rhythm = None
        if rate_due:
            self._rate(trace_mm, yardstick_mm, cutoff_hz)
        return breathed and not self.paused

    def _noise_depth_mm(self, lens: Lens) -> float:
        return (
            DEPTH_OVER_NOISE
            * lens.noise_mm
            * math.sqrt(pulse_cutoff_hz(self._settings.infant, self.usual_bpm))
        )

    def _active(self, began_s: float, ended_s: float) -> None:
        still_s = began_s - self.active_s
        if still_s >= SHORTEST_PAUSE_S:
            self.ended_pause = Pause(self.active_s, still_s)
            if not self.usual_bpm or still_s > 0.7 * 60 / self.usual_bpm:
                self._resumed_s, self.rhythm = began_s - 0.5, None
        self.active_s = ended_s

    def _rate(self, trace_mm: Floats, yardstick_mm: float, cutoff_hz: float) -> None:
        now_s = self._rated_s = self._room.t_s
        if not self.paused:
            samples = round(min(now_s - self._resumed_s, WINDOW_S) * CHEST_RATE_HZ)
            rhythm = self._rates.estimate(trace_mm[-max(samples, 1) :], cutoff_hz)
            deep_enough = rhythm and rhythm.depth_mm > CLEAR / 2 * yardstick_mm
            self.rhythm = rhythm if deep_enough else None
        if self.rhythm:
            self.counted_bpm = self.rhythm.bpm
            self._learn(self.rhythm)
        elif now_s - self.calm_s < WINDOW_S or self.too_noisy:
            self.counted_bpm = None
        elif self.paused or now_s - self._resumed_s < WINDOW_S:  # Pauses have broken the rhythm.
            smooth, _ = without_pulse(trace_mm, cutoff_hz)
            strokes = count_strokes(smooth, CLEAR * yardstick_mm)
            self.counted_bpm = strokes / 2 * 60 * CHEST_RATE_HZ / len(smooth)
        else:
            self.counted_bpm = None

    def _learn(self, rhythm: Rhythm) -> None:
        self.usual_bpm = rhythm.bpm
        if self._depth_known:
            gap_mm = rhythm.depth_mm - self._depth_mm
            self._depth_mm += gap_mm / (DEEPER_IN_S if gap_mm > 0 else SHALLOWER_IN_S)
        else:
            self._depth_mm, self._depth_known = rhythm.depth_mm, True

    def _draw(self, trace_mm: Floats, samples: int) -> None:
        """Join the newest samples to those already shown, whichever lens those came through."""
        if len(trace_mm) > samples:
            self.chest_mm = trace_mm[-samples:] + (self._level_mm - trace_mm[-samples - 1])
            self._level_mm = 0.95 * float(self.chest_mm[-1])
