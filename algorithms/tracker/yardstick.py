"""How this sleeper usually breathes: what a pause is judged against."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

from algorithms.frames import Floats
from algorithms.tracker.chest import Lens
from algorithms.tracker.pulse import pulse_cutoff_hz, pulse_mm
from algorithms.tracker.rhythm import Rhythm
from algorithms.tracker.settings import TrackerSettings
from algorithms.tracker.stillness import CLEAR, RESTED_S, Gauge

ASSUMED_MM = {False: 1.0, True: 0.8}
"""For an adult and an infant whose breathing has not been seen yet. Half of it is the least ever assumed,
since a share of any less is within a body's tremor."""
AFTER_A_TURN = 0.5
"""Of the depth before. A radar sees about half as much of a breath from the side as from the front."""
BEYOND_PULSE, BEYOND_PULSE_MM = 2.5, (0.62, 1.2)
"""Times this sleeper's heartbeat, within these limits. A heart moves the chest by 0.5 mm at most, but the
trace can magnify that where the chest rests."""
OVER_NOISE = 30.0
"""With a yardstick of at least so many times the noise, noise alone never looks like faint breathing."""
MEMORY = 75
"""Readings, 2 s apart. Breathing that fades away must not take the yardstick with it."""
DOUBLES_AFTER = 6
"""Readings. The first may be of someone still settling down, and would make a pause of real breathing."""


class Yardstick:
    """It learns from rhythmic breathing alone, so no pause can wear it down."""

    def __init__(self, settings: TrackerSettings) -> None:
        self.settings = settings
        self.usual_bpm = 0.0
        self._before_turn_mm = self._usual_mm = self._usual_travel = 0.0
        self._beyond_pulse_mm = sum(BEYOND_PULSE_MM) / 2
        self._depths_mm: deque[float] = deque(maxlen=MEMORY)
        self._travels: deque[float] = deque(maxlen=MEMORY)
        self._pulses_mm: deque[float] = deque(maxlen=MEMORY)

    def learn(self, rhythm: Rhythm, trace_mm: Floats, lens: Lens) -> None:
        self.usual_bpm = rhythm.bpm
        self._depths_mm.append(rhythm.depth_mm)
        self._travels.append(rhythm.depth_mm * lens.strength)
        self._pulses_mm.append(pulse_mm(trace_mm, self._cutoff_hz))
        self._usual_mm, self._usual_travel = median(self._depths_mm), median(self._travels)
        least_mm, most_mm = BEYOND_PULSE_MM
        self._beyond_pulse_mm = min(max(BEYOND_PULSE * median(self._pulses_mm), least_mm), most_mm)

    def forget(self) -> None:
        """The body now shows the radar another side."""
        if self._depths_mm:
            self._before_turn_mm = min(self._usual_mm, self._believable_mm)
        self._depths_mm.clear()
        self._travels.clear()

    def gauge(self, lens: Lens, still_s: float) -> Gauge:
        depth_mm = max(self._depth_mm(lens), self._least_mm) * self.settings.pause_sensitivity
        return Gauge(
            depth_mm=max(depth_mm, self._noise_mm(lens)),
            measured=bool(self._depths_mm),
            beyond_pulse_mm=BEYOND_PULSE_MM[1] if lens.under_pulse else self._beyond_pulse_mm,
            cutoff_hz=self._cutoff_hz,
            # An adult who panted before a pause may come out of it slowly.
            expected_bpm=self.usual_bpm if self.settings.infant or still_s < RESTED_S else 0,
            still_s=still_s,
        )

    def too_noisy(self, lens: Lens) -> bool:
        """The sleeper's usual breath could hide in the noise, so stillness proves nothing."""
        return CLEAR * self._noise_mm(lens) > self._depth_mm(lens)

    def signal_db(self, lens: Lens) -> float | None:
        return 20 * math.log10(self._depth_mm(lens) / lens.noise_mm) if self._depths_mm else None

    def _depth_mm(self, lens: Lens) -> float:
        """Millimetres are a guess where the echo's arc is short, and the echo's own units drift as a body
        shifts. The smaller of the two never makes a pause out of either error."""
        if not self._depths_mm:
            return self._believable_mm
        return min(self._usual_mm, self._usual_travel / lens.strength, self._believable_mm)

    @property
    def _believable_mm(self) -> float:
        assumed_mm = AFTER_A_TURN * self._before_turn_mm or ASSUMED_MM[self.settings.infant]
        return max(assumed_mm, self._least_mm) * (1 + len(self._depths_mm) / DOUBLES_AFTER)

    @property
    def _least_mm(self) -> float:
        return ASSUMED_MM[self.settings.infant] / 2

    @property
    def _cutoff_hz(self) -> float:
        return pulse_cutoff_hz(self.settings.infant, self.usual_bpm)

    def _noise_mm(self, lens: Lens) -> float:
        return OVER_NOISE * lens.noise_mm * math.sqrt(self._cutoff_hz)
