"""Stages 3 to 5 for one sleeper, with what they remember: the usual breath, and when the last one ended."""

from __future__ import annotations

import math

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Pause
from algorithms.tracker.chest import SCRAMBLED, Lens, fit_lens
from algorithms.tracker.rhythm import WINDOW_S, RateEstimator, Rhythm, unfolded
from algorithms.tracker.room import HISTORY_S, Mask, Room
from algorithms.tracker.second_look import second_look
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import GRID_HZ
from algorithms.tracker.stillness import (
    CLEAR,
    FAINT,
    LOOK_BACK_S,
    Effort,
    Gauge,
    latest_effort,
    pulse_cutoff_hz,
    pulse_mm,
    without_pulse,
)
from algorithms.tracker.strokes import count_strokes
from algorithms.tracker.yardstick import AFTER_A_TURN, ASSUMED_MM, Yardstick

SHORTEST_PAUSE_S = 5.0
PAUSED_AFTER_S = (6.5, 9.5)
"""A breath's length, within these limits. The verdict lags by up to 4 s, and the earliest alarm is at 10."""
LONG_PAUSE_S = 30.0
WHIRLING = 0.5
"""Of the body's power. The strongest heartbeat swings an eighth."""
SURE = 0.7
WEAKER = 0.6
FIT_OVER_S = 20.0
REFIT_EVERY_S = 4.0
SECOND_LOOK_S = 14.0
DEPTH_OVER_NOISE = 30.0
"""With a yardstick of at least so many times the noise, noise alone never looks like faint breathing."""
_NO_TRAVEL = np.empty(0)


class Breathing:
    def __init__(self, room: Room, settings: TrackerSettings, calm_s: float) -> None:
        self._room, self._settings = room, settings
        self.lens: Lens | None = None
        self._fitted_s = self._rated_s = -math.inf
        self._rates = RateEstimator(settings.infant)
        self._yardstick = Yardstick(settings.infant)
        self._level_mm = 0.0
        self.usual_bpm = 0.0
        self.calm_s = self._resumed_s = calm_s
        """The trace is usable from here, and without a pause from there."""
        self.active_s = room.t_s
        """When the last breath or movement ended."""
        self.rhythm: Rhythm | None = None
        self.counted_bpm: float | None = None
        self._ended_pause: Pause | None = None
        self._chest_mm: Floats = _NO_TRAVEL

    def retune(self, settings: TrackerSettings) -> None:
        self._settings, self._rates.infant = settings, settings.infant

    @property
    def signal_db(self) -> float | None:
        if self.lens is None or not self._yardstick.known:
            return None
        return 20 * math.log10(self._yardstick.depth_mm(self.lens) / self.lens.noise_mm)

    @property
    def too_noisy(self) -> bool:
        """The sleeper's usual breath could hide in the noise, so stillness proves nothing."""
        lens = self.lens
        return lens is not None and CLEAR * self._noise_depth_mm(lens) > self._yardstick.depth_mm(lens)

    @property
    def paused(self) -> bool:
        least_s, most_s = PAUSED_AFTER_S
        breath_s = 60 / self.usual_bpm if self.usual_bpm else most_s
        return self._room.t_s - self.active_s >= min(max(breath_s, least_s), most_s)

    def interrupt(self, until_s: float) -> None:
        """What the echo showed up to then was not the chest alone."""
        self.calm_s = self._resumed_s = until_s
        self.rhythm = self.counted_bpm = None

    def start_over(self, from_s: float) -> None:
        """The body may now show the radar another side."""
        self.interrupt(from_s)
        self.lens, self.active_s = None, from_s
        self._yardstick.forget()

    def moved(self, since_s: float) -> None:
        self._active(since_s, self._room.t_s)
        self.start_over(self._room.t_s)

    def count_anew(self) -> None:
        self.active_s, self.counted_bpm = self._room.t_s, None

    def news(self) -> tuple[Pause | None, Floats]:
        """The pause that has ended, and the chest's travel, since the last call."""
        news = self._ended_pause, self._chest_mm
        self._ended_pause, self._chest_mm = None, _NO_TRAVEL
        return news

    def fit(self, points: slice, seconds: float) -> None:
        self.lens, self._fitted_s = fit_lens(self._room, points, seconds), self._room.t_s

    def follow(self, slots: int) -> bool:
        """Take in the latest step. True if it showed the chest breathing."""
        room, now_s = self._room, self._room.t_s
        calm_for_s = now_s - self.calm_s
        if self.lens is None or calm_for_s < 1:
            return False
        if now_s - self._fitted_s >= REFIT_EVERY_S and calm_for_s > 8:
            # Only while it breathes: fitted to a pause, the lens would magnify the heartbeat.
            if now_s - self.active_s < 4.5:
                self._refit(self.lens, min(calm_for_s, FIT_OVER_S))
            else:
                self._second_look(self.lens, min(calm_for_s, SECOND_LOOK_S))
        rate_due = now_s - self._rated_s > 0.75
        seconds = min(calm_for_s, HISTORY_S if rate_due else LOOK_BACK_S)
        undisturbed = room.moved_s[self.lens.points] <= max(now_s - seconds, self.calm_s)
        trace_mm = self.lens.trace_mm(
            room, seconds, None if undisturbed.all() or not undisturbed.any() else undisturbed
        )
        self._draw(trace_mm, slots // 2)

        gauge = self._gauge(self.lens)
        effort = latest_effort(trace_mm[-round(LOOK_BACK_S * CHEST_RATE_HZ) :], gauge)
        if not effort or effort.ended_s > 1:
            effort = self._whirl(self.lens, undisturbed) or effort
        breathed = effort is not None and now_s - effort.ended_s > self.active_s + 0.05
        if effort and breathed:
            self._active(now_s - effort.began_s, now_s - effort.ended_s)
        if self.paused:
            self.rhythm = None
        if rate_due:
            self._rate(self.lens, trace_mm, gauge)
        return breathed and not self.paused

    def _whirl(self, lens: Lens, undisturbed: Mask) -> Effort | None:
        """An echo that runs whole loops within a second is no pause, even if the frames are too few to follow it."""
        room = self._room
        swing = (room.swing - room.noise)[lens.points] * undisturbed
        return Effort(1.0, 0.5) if swing @ lens.weights**2 > WHIRLING else None

    def _refit(self, lens: Lens, seconds: float) -> None:
        """A body's echo is as strong as ever, so a much weaker fit needs a rhythm to vouch for it."""
        self.fit(lens.points, seconds)
        if self.lens and self.lens.strength < WEAKER * lens.strength and not self.rhythm:
            self.lens = lens

    def _second_look(self, lens: Lens, seconds: float) -> None:
        """Before believing in stillness, make sure that the lens and the yardstick aren't just out of date."""
        room = self._room
        self._fitted_s = room.t_s - REFIT_EVERY_S / 2
        if (room.moved_s[lens.points] > max(room.t_s - seconds, self.calm_s)).any():
            return
        gauge = self._gauge(lens)
        least_mm = FAINT * gauge.depth_mm * (1 if self._yardstick.known else AFTER_A_TURN)
        if found := second_look(room, lens, seconds, gauge, least_mm):
            self.lens, effort = found
            self._active(room.t_s - effort.began_s, room.t_s - effort.ended_s)

    @property
    def _cutoff_hz(self) -> float:
        return pulse_cutoff_hz(self._settings.infant, self.usual_bpm)

    def _gauge(self, lens: Lens) -> Gauge:
        depth_mm = max(self._yardstick.depth_mm(lens), ASSUMED_MM[self._settings.infant] / 2)
        depth_mm = max(depth_mm * self._settings.pause_sensitivity, self._noise_depth_mm(lens))
        return Gauge(
            depth_mm,
            self._yardstick.beyond_pulse_mm,
            self._cutoff_hz,
            self.usual_bpm,
            self._room.t_s - self.active_s > LONG_PAUSE_S,
        )

    def _noise_depth_mm(self, lens: Lens) -> float:
        return DEPTH_OVER_NOISE * lens.noise_mm * math.sqrt(self._cutoff_hz)

    def _active(self, began_s: float, ended_s: float) -> None:
        still_s = began_s - self.active_s
        if still_s >= SHORTEST_PAUSE_S:
            self._ended_pause = Pause(self.active_s, still_s)
            if not self.usual_bpm or still_s > 0.7 * 60 / self.usual_bpm:
                self._resumed_s, self.rhythm = began_s - 0.5, None
        self.active_s = max(self.active_s, ended_s)

    def _rate(self, lens: Lens, trace_mm: Floats, gauge: Gauge) -> None:
        now_s = self._rated_s = self._room.t_s
        if not self.paused:
            samples = round(min(now_s - self._resumed_s, WINDOW_S) * CHEST_RATE_HZ)
            rhythm = self._rates.estimate(trace_mm[-max(samples, 1) :], gauge.cutoff_hz)
            self.rhythm = None
            if rhythm and rhythm.depth_mm > FAINT * gauge.depth_mm:
                echo = self._room.echo(samples / CHEST_RATE_HZ)[:, lens.points]
                # Where the frames are too few for the chest's speed, only the cleanest breaths are real.
                if (
                    rhythm.confidence > SURE
                    or self._room.scramble(echo[-5 * GRID_HZ :] * lens.weights) < 2 * SCRAMBLED
                ):
                    self.rhythm = unfolded(rhythm, echo) if lens.may_fold else rhythm
        if self.rhythm:
            self.counted_bpm = self.usual_bpm = self.rhythm.bpm
            self._yardstick.learn(self.rhythm.depth_mm, pulse_mm(trace_mm, self._cutoff_hz), lens)
        elif now_s - self.calm_s < WINDOW_S or self.too_noisy:
            self.counted_bpm = None
        elif self.paused or now_s - self._resumed_s < WINDOW_S:  # Pauses have broken the rhythm.
            smooth, _ = without_pulse(trace_mm, gauge.cutoff_hz)
            strokes = count_strokes(smooth, CLEAR * gauge.depth_mm)
            self.counted_bpm = strokes / 2 * 60 * CHEST_RATE_HZ / len(smooth)
        else:
            self.counted_bpm = None

    def _draw(self, trace_mm: Floats, samples: int) -> None:
        """Join the newest samples to those already shown, whichever lens those came through."""
        if len(trace_mm) > samples:
            self._chest_mm = trace_mm[-samples:] + (self._level_mm - trace_mm[-samples - 1])
            self._level_mm = 0.95 * float(self._chest_mm[-1])
