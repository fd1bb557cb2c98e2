"""One sleeper's breathing over time: when the last breath ended, and the rate of those before it."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

from algorithms.frames import Floats
from algorithms.observation import CHEST_RATE_HZ, Pause
from algorithms.tracker.echo.records import STEP_S
from algorithms.tracker.lowpass import BELOW_PULSE_HZ, without_pulse
from algorithms.tracker.movers.records import CALM_AFTER_S, LATELY_S, Activity, Body, Chest, Feedback
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.strokes import count_strokes
from algorithms.tracker.vitals.baseline import Baseline
from algorithms.tracker.vitals.effort import (
    BRIEF_S,
    LOOK_BACK_IN_PAUSE_S,
    LOOK_BACK_S,
    Effort,
    Thresholds,
    latest_effort,
    missed_effort,
    without_jerks,
    without_jolts,
)
from algorithms.tracker.vitals.folding import unfolded
from algorithms.tracker.vitals.onset import Onset
from algorithms.tracker.vitals.rate import RATE_EVERY_S, WINDOW_S, RateEstimator, vetted
from algorithms.tracker.vitals.records import Breath, Rate

SHORTEST_PAUSE_S = 5.0
PAUSED_AFTER_S = (6.5, 9.5)
"""A breath's length, within these limits. The verdict lags by up to 4 s, and the earliest alarm is at 10."""
SHOWS_AFTER = 0.1
"""Of a breath's length. It has been under way for so long when its travel first counts."""
ALIASED_FOR_S = 5.0
"""An echo that is too quick for the frames again within this time is one spell of quick motion."""


class Breathing:
    def __init__(self, settings: TrackerSettings) -> None:
        self._settings, self._baseline = settings, Baseline(settings)
        self._rates, self._onset = RateEstimator(settings.infant), Onset()
        self._now_s = self._active_s = -math.inf
        self._in_sight, self._unseen_pause = True, False
        self._calm_s = self._resumed_s = self._rated_s = -math.inf
        """The trace is usable from the first of these, and without a pause from the second."""
        self._aliased_s = deque([-math.inf], maxlen=round(LOOK_BACK_IN_PAUSE_S / STEP_S))
        self._rate: Rate | None = None
        self._counted_bpm: float | None = None
        self._ended_pause: Pause | None = None

    def retune(self, settings: TrackerSettings) -> None:
        """`infant` waits for a pause to end or be reset: its filter could take the heartbeat for breaths."""
        self._settings = settings
        if self._still_s >= LATELY_S:
            settings = replace(settings, infant=self._rates.infant)
        self._baseline.settings, self._rates.infant = settings, settings.infant

    @property
    def _still_s(self) -> float:
        return self._now_s - self._active_s if self._now_s > self._active_s else 0.0

    def count_anew(self, *, in_sight: bool = True) -> None:
        self._in_sight, self._unseen_pause = in_sight, False
        self._active_s, self._counted_bpm, self._onset = self._now_s, None, Onset()
        self.retune(self._settings)

    def feedback(self, *, in_doubt: bool, unproven: bool) -> Feedback:
        rate = self._rate
        return Feedback(
            self._still_s,
            self._now_s - self._resumed_s if self._rated_s > -math.inf else 0.0,
            self._rates.infant,
            self._baseline.usual_bpm,
            self._baseline.cutoff_hz,
            self._onset.is_waiting(self._now_s),
            rate is not None,
            rate is not None and rate.clean,
            in_doubt,
            unproven,
        )

    def update(self, now_s: float, body: Body) -> Breath:
        if self._active_s == -math.inf:  # Someone who has just lain down may be in a pause already.
            self._active_s = body.moved_until_s if body.moved_until_s > -math.inf else now_s
        self._now_s, self._ended_pause = now_s, None
        if body.calm_s != self._calm_s:
            self._interrupt(body)
        if body.travels_far and not self._unseen_pause:
            self.count_anew(in_sight=self._in_sight)
        chest, active_s, refit_is_better = body.chest, self._active_s, False
        if chest:
            refit_is_better = self._follow(chest)
        paused = self._is_paused()
        return Breath(
            self._active_s > active_s and not paused,
            self._active_s,
            paused,
            self._onset.still_until_s(now_s) - self._active_s,
            self._unseen_pause,
            paused and chest is not None and self._baseline.too_noisy(chest.trace),
            self._rate,
            self._counted_bpm,
            self._ended_pause,
            self._baseline.signal_db(chest.trace) if chest else None,
            refit_is_better,
        )

    def _interrupt(self, body: Body) -> None:
        """What the echo showed up to now was not the chest alone."""
        now_s, activity = self._now_s, body.activity
        self._calm_s = self._resumed_s = body.calm_s
        self._rate = self._counted_bpm = None
        self._onset.interrupt()
        if activity is Activity.MOVING:
            self._note(Effort(now_s - body.moved_from_s, 0.0))
        elif activity is Activity.GAP:
            self._active_s, self._onset = body.calm_s, Onset()
        elif activity is Activity.DISPLACED and not self._unseen_pause:
            self._unseen_pause = self._in_sight and body.altered_s - self._active_s >= SHORTEST_PAUSE_S
            self._in_sight, self._active_s = (
                False,
                self._active_s if self._unseen_pause else max(self._active_s, body.altered_s),
            )
        elif activity is not Activity.CALM and now_s - self._active_s < LATELY_S + STEP_S:
            # Breathing is taken to go on behind it. So is a pause, by being left alone.
            self._active_s = max(self._active_s, now_s - 2 * CALM_AFTER_S)
        if activity not in (Activity.CALM, Activity.DISTURBED):
            self._baseline.forget()

    def _is_paused(self) -> bool:
        least_s, most_s = PAUSED_AFTER_S
        breath_s = 60 / self._baseline.usual_bpm if self._baseline.usual_bpm else most_s
        if self._calm_s - LATELY_S < self._active_s <= self._calm_s:  # The filter has had to fill up first.
            breath_s = most_s
        return self._now_s - self._active_s >= min(max(breath_s, least_s), most_s)

    def _follow(self, chest: Chest) -> bool:
        """Take in the latest trace. True if its refit is to be adopted."""
        now_s, still_s = self._now_s, self._now_s - self._active_s
        if chest.aliased:
            self._aliased_s.append(now_s)
        # While the chest is plainly breathing there is no hurry. Otherwise every step is judged.
        due = now_s - self._rated_s > RATE_EVERY_S[self._rates.infant] - STEP_S / 2
        if not due and self._rate and still_s < LATELY_S:
            return False
        thresholds = self._baseline.thresholds(chest.trace, still_s)
        if chest.stir_mm is not None and not chest.foreign:
            self._onset.update(now_s, chest.stir_mm, chest.variance)
        if self._onset.pulse_alone:
            thresholds = thresholds._replace(beyond_pulse_mm=math.inf)
        effort = None if chest.foreign else self._effort(chest, thresholds)
        if effort and now_s - effort.ended_s > self._active_s + 0.05:
            self._note(effort)
        missed = None
        jolted = self._active_s + LATELY_S < self._aliased_s[-1] > now_s - LOOK_BACK_S
        if (refit := chest.refit) and now_s - self._active_s >= LATELY_S and not jolted:
            refit_mm = without_jerks(refit.mm)
            missed = missed_effort(refit_mm, thresholds, far=chest.travels_far, under_pulse=refit.under_pulse)
        if missed:
            self._note(missed)
        if self._is_paused():
            self._rate = None
        if due:
            self._estimate_rate(chest, thresholds)
        return missed is not None

    def _effort(self, chest: Chest, thresholds: Thresholds) -> Effort | None:
        now_s = self._now_s
        trace_mm = _last(chest.trace.mm, LOOK_BACK_IN_PAUSE_S if self._is_paused() else LOOK_BACK_S)
        if thresholds.still_s < LATELY_S:
            effort = latest_effort(trace_mm, thresholds)
            return (
                Effort(2 * STEP_S, STEP_S) if chest.aliased and (not effort or effort.ended_s > 1) else effort
            )
        # A jolt can outrun the frames and leave a step in the trace. Only panting keeps that up.
        ago_s = [now_s - at_s for at_s in self._aliased_s if at_s > self._active_s + LATELY_S - 2 * STEP_S]
        recent_s = [each for each in ago_s if each < ALIASED_FOR_S]
        if recent_s and recent_s[0] - recent_s[-1] >= BRIEF_S:
            return Effort(recent_s[0] + STEP_S, recent_s[-1] + STEP_S)
        return latest_effort(without_jolts(without_jerks(trace_mm), ago_s), thresholds)

    def _note(self, effort: Effort) -> None:
        now_s, usual_bpm = self._now_s, self._baseline.usual_bpm
        began_s = now_s - effort.began_s - (SHOWS_AFTER * 60 / usual_bpm if usual_bpm else 0)
        still_s = began_s - self._active_s
        if still_s >= SHORTEST_PAUSE_S and (self._in_sight or self._unseen_pause):
            self._ended_pause = Pause(self._active_s, still_s)
            if not usual_bpm or still_s > 0.7 * 60 / usual_bpm:  # No mere rest between slow breaths.
                self._resumed_s, self._rate = max(self._calm_s, now_s - effort.began_s - STEP_S), None
        self._active_s, self._onset = max(self._active_s, now_s - effort.ended_s), Onset()
        self._in_sight, self._unseen_pause = True, False
        if self._settings.infant != self._rates.infant:
            self.retune(self._settings)

    def _estimate_rate(self, chest: Chest, thresholds: Thresholds) -> None:
        now_s = self._rated_s = self._now_s
        paused, unbroken_s = self._is_paused(), min(now_s - self._resumed_s, WINDOW_S)
        trace_mm = _last(chest.trace.mm, unbroken_s)
        if chest.trace.under_pulse:
            trace_mm, _ = without_pulse(trace_mm, BELOW_PULSE_HZ)
        rate = None if paused or not trace_mm.size else self._rates.estimate(trace_mm, thresholds.cutoff_hz)
        if rate:
            rate = vetted(rate, thresholds, aliased=now_s - self._aliased_s[-1] < ALIASED_FOR_S)
        if rate and not chest.trace.under_pulse:
            rate = unfolded(rate, trace_mm, chest.echo, thresholds.usual_bpm)
        self._rate, self._counted_bpm = rate, rate.bpm if rate else None
        if rate:
            self._baseline.learn(rate, chest.trace)
        elif (paused or unbroken_s < WINDOW_S) and now_s - self._calm_s >= WINDOW_S:
            # Pauses have broken the rhythm, so count the breaths between them.
            smooth, _ = without_pulse(chest.trace.mm, thresholds.cutoff_hz)
            if len(smooth) and not self._baseline.too_noisy(chest.trace):
                self._counted_bpm = (
                    count_strokes(smooth, thresholds.clear_mm) * 30 * CHEST_RATE_HZ / len(smooth)
                )


def _last(trace_mm: Floats, seconds: float) -> Floats:
    return trace_mm[-max(1, round(seconds * CHEST_RATE_HZ)) :]
