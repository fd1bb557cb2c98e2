"""The rate and the count of one sleeper's breaths, held against how they usually breathe."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

from algorithms.observation import CHEST_RATE_HZ, Status
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.echo.records import STEP_S
from algorithms.tracker.vitals.folding import unfolded
from algorithms.tracker.vitals.lowpass import BELOW_PULSE_HZ, pulse_cutoff_hz, without_pulse
from algorithms.tracker.vitals.rate import RATE_EVERY_S, SLOWEST_PULSE_BPM, WINDOW_S, RateEstimator
from algorithms.tracker.vitals.records import Chest, Rate
from algorithms.tracker.vitals.strokes import TREMOR_MM, count_strokes

SLOWEST_BPM, FASTEST_BPM = 6.0, {False: 60.0, True: 80.0}
"""Of an adult and of an infant. A rate beyond these is counted, and not given."""
SLOW_BPM = 27.0
"""Up to this rate, the filter against the pulse stays as narrow as it can be."""
SETTLED = 6
"""Readings. Fewer may be of someone who is still settling down."""
FAINT, CLEAR = 0.15, 0.35
"""Of the usual depth. A rhythm of less than the first is no breathing, and a lone breath needs the second."""
ASSUMED_MM, BEYOND_PULSE_MM = 1.0, 0.8
"""The depth until one is measured, and one that a heartbeat seldom has."""
CHANGES = 0.04
"""After a larger change, the next rate comes as soon as an infant's does."""
OVER_NOISE = 6.0
"""Times the filtered noise. Noise alone does not go to and fro by so much."""
SURE, ALIASED_FOR_S = 0.6, 5.0
"""The confidence that a rate needs for so long after the frames were too few for the chest's speed."""


class Breathing:
    def __init__(self, infant: bool) -> None:
        self.rate: Rate | None = None
        self.counted_bpm: float | None = None
        self.usual_bpm = 0.0
        self.resumed_s = -math.inf
        """Since when they have breathed without a pause."""
        self._rates = RateEstimator(infant)
        self._rates_bpm: deque[float] = deque(maxlen=4 * SETTLED)
        self._depths_mm: deque[float] = deque(maxlen=75)
        self._usual_mm, self._changes = 0.0, False
        self._rated_s = self._aliased_s = -math.inf

    @property
    def given(self) -> Rate | None:
        rate = self.rate
        return rate if rate and SLOWEST_BPM <= rate.bpm <= FASTEST_BPM[self._rates.infant] else None

    def signal_db(self, chest: Chest) -> float | None:
        return 20 * math.log10(self._usual_mm / chest.noise_mm) if self._usual_mm else None

    def update(self, t_s: float, verdict: Verdict, chest: Chest | None) -> None:
        paused, pause = verdict.status is Status.PAUSED, verdict.ended_pause
        # The rest between slow breaths breaks no rhythm.
        if pause and (not self.usual_bpm or pause.duration_s > 0.7 * 60 / self.usual_bpm):
            self.resumed_s, self.rate = pause.start_s + pause.duration_s - STEP_S, None
        if (
            self.usual_bpm and verdict.still_s > 1 + 90 / self.usual_bpm
        ):  # An infant's pause may be too brief to be told.
            self.resumed_s, self.rate = t_s, None
        if verdict.status is Status.MOVING:
            self._forget()
        if chest is None or paused:
            self.rate = None
        if chest is None:
            self.counted_bpm = None
            return
        if chest.aliased:
            self._aliased_s = t_s
        if t_s - self._rated_s < RATE_EVERY_S[self._rates.infant or self._changes] - STEP_S / 2:
            return
        self._rated_s, unbroken_s = t_s, min(t_s - self.resumed_s, WINDOW_S)
        cutoff_hz = pulse_cutoff_hz(self._rates.infant, self.usual_bpm)
        self.rate = None if paused else self._estimate(chest, unbroken_s, cutoff_hz)
        self.counted_bpm = self.rate.bpm if self.rate else None
        self._changes = (
            self.rate is not None and abs(self.rate.bpm - self.usual_bpm) > CHANGES * self.rate.bpm
        )
        if self.rate and verdict.status is Status.BREATHING:
            self._learn(self.rate)
        elif (paused or unbroken_s < WINDOW_S) and len(chest.trace_mm) >= WINDOW_S * CHEST_RATE_HZ:
            # Pauses have broken the rhythm, so count the breaths between them.
            smooth, _ = without_pulse(chest.trace_mm, cutoff_hz)
            floor_mm = max(2 * TREMOR_MM, OVER_NOISE * chest.noise_mm * math.sqrt(cutoff_hz))
            if floor_mm < (depth_mm := self._usual_mm or ASSUMED_MM):
                strokes = count_strokes(smooth, max(CLEAR * depth_mm, floor_mm))
                self.counted_bpm = strokes * 30 * CHEST_RATE_HZ / len(smooth)

    def _estimate(self, chest: Chest, seconds: float, cutoff_hz: float) -> Rate | None:
        trace_mm = chest.trace_mm[-max(1, round(seconds * CHEST_RATE_HZ)) :]
        if chest.under_pulse:
            trace_mm, _ = without_pulse(trace_mm, BELOW_PULSE_HZ)
        rate = self._rates.estimate(trace_mm, cutoff_hz) if trace_mm.size else None
        if rate is None or (rate.confidence < SURE and self._rated_s - self._aliased_s < ALIASED_FOR_S):
            return None
        as_fast_as_a_pulse = self._usual_mm and rate.bpm > max(SLOWEST_PULSE_BPM, 60 * cutoff_hz)
        if rate.depth_mm < (
            BEYOND_PULSE_MM if as_fast_as_a_pulse else FAINT * (self._usual_mm or ASSUMED_MM)
        ):
            return None
        return rate if chest.under_pulse else unfolded(rate, trace_mm, chest.echo, self.usual_bpm)

    def _learn(self, rate: Rate) -> None:
        if rate.bpm <= FASTEST_BPM[self._rates.infant]:
            self._rates_bpm.append(rate.bpm)
            self._depths_mm.append(rate.depth_mm)
            self.usual_bpm, self._usual_mm = rate.bpm, median(self._depths_mm)

    def _forget(self) -> None:
        """The body now shows the radar another side."""
        # The last few readings may be of the movement's onset, and would open the filter to the pulse.
        settled = len(self._rates_bpm) >= SETTLED
        self.usual_bpm = min(self.usual_bpm, median(self._rates_bpm) if settled else SLOW_BPM)
        self._depths_mm.clear()
        self._usual_mm = 0.0
