"""How this sleeper usually breathes: what a pause is judged against."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

from algorithms.tracker.lowpass import MAGNIFIED_PULSE_MM, pulse_cutoff_hz, pulse_mm
from algorithms.tracker.movers.records import Trace
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.strokes import TREMOR_MM
from algorithms.tracker.vitals.effort import AFTER_A_TURN, CLEAR_OF_FLOOR, MOST_RAISED, RESTED_S, Thresholds
from algorithms.tracker.vitals.records import Rate

ASSUMED_MM = {False: 1.0, True: 0.8}
"""For an adult and an infant whose breathing has not been seen yet. Half of it is the least ever assumed,
since a share of any less is within a body's tremor."""
BEYOND_PULSE, BEYOND_PULSE_MM = 2.5, (0.62, MAGNIFIED_PULSE_MM)
"""Times this sleeper's heartbeat, within these limits."""
OVER_NOISE = 4.5
"""Times the filtered noise. Noise alone does not go to and fro by so much."""
FASTEST_BPM = {False: 60.0, True: 80.0}
"""Of an adult and of an infant. A faster rate is counted, but is no measure for the breaths after it."""
SLOW_BPM = 27.0
"""Up to this rate, the filter against the pulse stays as narrow as it can be."""
MEMORY = 75
"""Readings, 2 s apart. Breathing that fades away must not take the baseline with it."""
DOUBLES_AFTER = 6
"""Readings. The first may be of someone still settling down, and would make a pause of real breathing."""


class Baseline:
    """It learns from rhythmic breathing alone, so no pause can wear it down."""

    def __init__(self, settings: TrackerSettings) -> None:
        self.settings = settings
        self.usual_bpm = 0.0
        self._before_turn_mm = self._usual_mm = self._usual_travel = 0.0
        self._beyond_pulse_mm = sum(BEYOND_PULSE_MM) / 2
        self._depths_mm: deque[float] = deque(maxlen=MEMORY)
        self._travels: deque[float] = deque(maxlen=MEMORY)
        self._rates_bpm: deque[float] = deque(maxlen=4 * DOUBLES_AFTER)
        self._pulses_mm: deque[float] = deque(maxlen=MEMORY)

    def learn(self, rate: Rate, trace: Trace) -> None:
        if rate.bpm > FASTEST_BPM[self.settings.infant]:
            return
        self._rates_bpm.append(rate.bpm)
        self.usual_bpm = rate.bpm
        self._depths_mm.append(rate.depth_mm)
        self._travels.append(rate.depth_mm * trace.strength)
        self._pulses_mm.append(pulse_mm(trace.mm, self.cutoff_hz))
        self._usual_mm, self._usual_travel = median(self._depths_mm), median(self._travels)
        least_mm, most_mm = BEYOND_PULSE_MM
        self._beyond_pulse_mm = min(max(BEYOND_PULSE * median(self._pulses_mm), least_mm), most_mm)

    def forget(self) -> None:
        """The body now shows the radar another side."""
        if self._depths_mm:
            self._before_turn_mm = min(self._usual_mm, self._believable_mm)
        # The last few readings may be of the movement's onset, and would open the filter to the pulse.
        settled = len(self._rates_bpm) >= DOUBLES_AFTER
        self.usual_bpm = min(self.usual_bpm, median(self._rates_bpm) if settled else SLOW_BPM)
        self._depths_mm.clear()
        self._travels.clear()

    def thresholds(self, trace: Trace, still_s: float) -> Thresholds:
        depth_mm = max(self._depth_mm(trace), self._least_mm) * self.settings.pause_sensitivity
        return Thresholds(
            depth_mm=depth_mm,
            measured=bool(self._depths_mm),
            beyond_pulse_mm=BEYOND_PULSE_MM[1] if trace.under_pulse else self._beyond_pulse_mm,
            cutoff_hz=self.cutoff_hz,
            usual_bpm=self.usual_bpm,
            # An adult who panted before a pause may come out of it slowly.
            expected_bpm=self.usual_bpm if self.settings.infant or still_s < RESTED_S else 0,
            still_s=still_s,
            floor_mm=max(TREMOR_MM, self._noise_mm(trace)),
        )

    def too_noisy(self, trace: Trace) -> bool:
        """The sleeper's usual breath could hide in the noise, so stillness proves nothing."""
        return CLEAR_OF_FLOOR * MOST_RAISED * self._noise_mm(trace) > self._depth_mm(trace)

    def signal_db(self, trace: Trace) -> float | None:
        return 20 * math.log10(self._depth_mm(trace) / trace.noise_mm) if self._depths_mm else None

    def _depth_mm(self, trace: Trace) -> float:
        """Millimetres are a guess where the echo's arc is short, and the echo's own units drift as a body
        shifts. The smaller of the two never makes a pause out of either error."""
        if not self._depths_mm:
            return self._believable_mm
        return min(self._usual_mm, self._usual_travel / trace.strength, self._believable_mm)

    @property
    def _believable_mm(self) -> float:
        assumed_mm = AFTER_A_TURN * self._before_turn_mm or ASSUMED_MM[self.settings.infant]
        return max(assumed_mm, self._least_mm) * (1 + len(self._depths_mm) / DOUBLES_AFTER)

    @property
    def _least_mm(self) -> float:
        return ASSUMED_MM[self.settings.infant] / 2

    @property
    def cutoff_hz(self) -> float:
        return pulse_cutoff_hz(self.settings.infant, self.usual_bpm)

    def _noise_mm(self, trace: Trace) -> float:
        return OVER_NOISE * trace.noise_mm * math.sqrt(self.cutoff_hz)
