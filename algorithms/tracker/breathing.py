"""Stages 3 to 5 for one sleeper, with what they remember: the usual breath, and when the last one ended."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Pause
from algorithms.tracker.chest import SCRAMBLED, SLOW_BPM, Lens, fit_lens
from algorithms.tracker.first_stir import FirstStir
from algorithms.tracker.movement import CALM_AFTER_S
from algorithms.tracker.pulse import BELOW_PULSE_HZ, without_pulse
from algorithms.tracker.rhythm import RATE_EVERY_S, WINDOW_S, RateEstimator, Rhythm, vetted
from algorithms.tracker.room import HISTORY_S, Room
from algorithms.tracker.second_look import second_look
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.steps import STEP_S
from algorithms.tracker.stillness import LOOK_BACK_IN_PAUSE_S, LOOK_BACK_S, Effort, Gauge, latest_effort
from algorithms.tracker.strokes import count_strokes
from algorithms.tracker.trace import Trace
from algorithms.tracker.under_pulse import lens_under_pulse
from algorithms.tracker.yardstick import Yardstick

SHORTEST_PAUSE_S = 5.0
PAUSED_AFTER_S = (6.5, 9.5)
"""A breath's length, within these limits. The verdict lags by up to 4 s, and the earliest alarm is at 10."""
LATELY_S = 4.5
"""A chest that moved within this time is breathing, given that lag."""
SHOWS_AFTER = 0.1
"""Of a breath's length. It has been under way for so long when its travel first counts."""
FIT_OVER_S = (8.0, 20.0)
REFIT_EVERY_S = {False: 4.0, True: 10.0}
"""Without clean breaths, and with them."""
WEAKER = 0.6
"""Of the last lens's strength. A body that lies still echoes as strongly as ever."""
_NO_TRAVEL = np.empty(0)


class Breathing:
    def __init__(self, room: Room, settings: TrackerSettings, calm_s: float) -> None:
        self._room, self._settings = room, settings
        self.lens: Lens | None = None
        self._trace = Trace(room)
        self._first_stir = FirstStir(room)
        self._rates = RateEstimator(settings.infant)
        self.yardstick = Yardstick(settings)
        self._fitted_s = self._rated_s = -math.inf
        self.calm_s = self._resumed_s = calm_s
        """The trace is usable from here, and without a pause from there."""
        self.active_s = room.t_s
        """When the last breath or movement ended."""
        self.rhythm: Rhythm | None = None
        self.counted_bpm: float | None = None
        self._ended_pause: Pause | None = None
        self._chest_mm: Floats = _NO_TRAVEL

    def retune(self, settings: TrackerSettings) -> None:
        """`infant` waits for a pause to end or be reset: its filter could take the heartbeat for breaths."""
        self._settings = settings
        if self._room.t_s - self.active_s >= LATELY_S:
            settings = replace(settings, infant=self.yardstick.settings.infant)
        self.yardstick.settings, self._rates.infant = settings, settings.infant

    @property
    def paused(self) -> bool:
        least_s, most_s = PAUSED_AFTER_S
        breath_s = 60 / self.yardstick.usual_bpm if self.yardstick.usual_bpm else most_s
        if self.calm_s - LATELY_S < self.active_s <= self.calm_s:  # The filter has had to fill up first.
            breath_s = most_s
        return self._room.t_s - self.active_s >= min(max(breath_s, least_s), most_s)

    @property
    def pause_s(self) -> float:
        return self._first_stir.still_until_s - self.active_s

    def interrupt(self, until_s: float) -> None:
        """What the echo showed up to then was not the chest alone."""
        self.calm_s = self._resumed_s = until_s
        self.rhythm = self.counted_bpm = None
        self._first_stir.forget()

    def blinded(self) -> None:
        """Something else fills the echo. A pause runs on behind it, and so does breathing."""
        now_s = self._room.t_s
        if now_s - self.active_s < LATELY_S + STEP_S:
            self.active_s = max(self.active_s, now_s - 2 * CALM_AFTER_S)
        self.interrupt(now_s)

    def start_over(self, from_s: float) -> None:
        """The body may now show the radar another side."""
        self.interrupt(from_s)
        self.lens, self.active_s = None, from_s
        self.yardstick.forget()

    def moved(self, since_s: float) -> None:
        self._active(Effort(self._room.t_s - since_s, 0.0))
        self.start_over(self._room.t_s)

    def count_anew(self) -> None:
        self.active_s, self.counted_bpm = self._room.t_s, None
        self._first_stir.forget()
        self.retune(self._settings)

    def news(self) -> tuple[Pause | None, Floats]:
        """The pause that has ended, and the chest's travel, since the last call."""
        news = self._ended_pause, self._chest_mm
        self._ended_pause, self._chest_mm = None, _NO_TRAVEL
        return news

    def fit(self, points: slice, seconds: float) -> Lens:
        may_be_slow = seconds > FIT_OVER_S[0] and not self._rates.infant
        lens = fit_lens(self._room, points, seconds, slow=may_be_slow and self.yardstick.usual_bpm < SLOW_BPM)
        self.lens = lens_under_pulse(self._room, lens, seconds) if may_be_slow else lens
        self._fitted_s = self._room.t_s
        return self.lens

    def follow(self, slots: int) -> bool:
        """Take in the latest step. True if it showed the chest breathing."""
        now_s = self._room.t_s
        if self.lens is None or now_s - self.calm_s < 1:
            return False
        active_s = self.active_s
        still_s = now_s - active_s
        # While the chest is plainly breathing there is no hurry. Otherwise every step is judged.
        due = now_s - self._rated_s > RATE_EVERY_S - STEP_S / 2
        self._chest_mm = self._trace.advance(self.lens, self.calm_s, slots)
        if not due and self.rhythm and still_s < LATELY_S:
            return False

        gauge = self.yardstick.gauge(self.lens, still_s)
        if still_s >= LATELY_S:
            self._first_stir.watch(self.lens, gauge.beat_slots)
        if self._first_stir.pulse_alone:
            gauge = replace(gauge, beyond_pulse_mm=math.inf)
        effort = latest_effort(self._trace.last(LOOK_BACK_IN_PAUSE_S if self.paused else LOOK_BACK_S), gauge)
        if (not effort or effort.ended_s > 1) and self._whirls(self.lens):
            effort = Effort(2 * STEP_S, STEP_S)
        if effort and now_s - effort.ended_s > self.active_s + 0.05:
            self._active(effort)
        if self.paused:
            self.rhythm = None
        if due:
            self._rate(self.lens, gauge)
        if (due or self._first_stir.waiting) and now_s - self.calm_s > FIT_OVER_S[0]:
            lately = now_s - self.active_s < LATELY_S
            self.lens = self._refit(self.lens) if lately else self._second_look(self.lens, gauge)
        return self.active_s > active_s and not self.paused

    def _refit(self, lens: Lens) -> Lens:
        """Only while the chest moves: fitted to a pause, a lens would magnify the heartbeat."""
        now_s = self._room.t_s
        if now_s - self._fitted_s < REFIT_EVERY_S[bool(self.rhythm and self.rhythm.clean)] - STEP_S:
            return lens
        if now_s - self._resumed_s < FIT_OVER_S[0]:
            return lens
        fresh = self.fit(lens.points, min(now_s - self._resumed_s, FIT_OVER_S[1]))
        return fresh if self.rhythm or fresh.strength > WEAKER * lens.strength else lens

    def _second_look(self, lens: Lens, gauge: Gauge) -> Lens:
        found = second_look(self._room, lens, self.calm_s, gauge)
        if found is None:
            return lens
        self._active(found[1])
        return found[0]

    def _whirls(self, lens: Lens) -> bool:
        """An echo that runs whole loops between frames cannot be traced, but it is no pause."""
        room, usable = self._room, self._trace.usable
        if (room.swing - room.noise)[lens.points] @ lens.weights**2 < SCRAMBLED:
            return False
        return lens.scrambled(room, 1.0, usable)

    def _active(self, effort: Effort) -> None:
        now_s, usual_bpm = self._room.t_s, self.yardstick.usual_bpm
        began_s = now_s - effort.began_s - (SHOWS_AFTER * 60 / usual_bpm if usual_bpm else 0)
        still_s = began_s - self.active_s
        if still_s >= SHORTEST_PAUSE_S:
            self._ended_pause = Pause(self.active_s, still_s)
            if not usual_bpm or still_s > 0.7 * 60 / usual_bpm:  # No mere rest between slow breaths.
                self._resumed_s, self.rhythm = now_s - effort.began_s - STEP_S, None
        self.active_s = max(self.active_s, now_s - effort.ended_s)
        self._first_stir.forget()
        if self._settings.infant != self._rates.infant:
            self.retune(self._settings)

    def _rate(self, lens: Lens, gauge: Gauge) -> None:
        now_s = self._rated_s = self._room.t_s
        unbroken_s = min(now_s - self._resumed_s, WINDOW_S)
        trace_mm = self._trace.last(unbroken_s)
        if lens.under_pulse:
            trace_mm, _ = without_pulse(trace_mm, BELOW_PULSE_HZ)
        rhythm = None if self.paused or not trace_mm.size else self._rates.estimate(trace_mm, gauge.cutoff_hz)
        self.rhythm = rhythm and vetted(rhythm, gauge, lens, self._room, unbroken_s)
        self.counted_bpm = self.rhythm.bpm if self.rhythm else None
        if self.rhythm:
            self.yardstick.learn(self.rhythm, self._trace.last(LOOK_BACK_S), lens)
        elif (self.paused or unbroken_s < WINDOW_S) and now_s - self.calm_s >= WINDOW_S:
            # Pauses have broken the rhythm, so count the breaths between them.
            smooth, _ = without_pulse(self._trace.last(HISTORY_S), gauge.cutoff_hz)
            if len(smooth) and not self.yardstick.too_noisy(lens):
                strokes = count_strokes(smooth, gauge.clear_mm)
                self.counted_bpm = strokes / 2 * 60 * CHEST_RATE_HZ / len(smooth)
