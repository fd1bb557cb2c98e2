"""All that is measured of one sleeper, from when they are found until they leave or are lost from sight."""

from __future__ import annotations

from dataclasses import replace

from algorithms.observation import Observation, Status
from algorithms.tracker.bed.records import Verdict
from algorithms.tracker.echo.records import SLOTS, Echo
from algorithms.tracker.vitals.breathing import Breathing
from algorithms.tracker.vitals.chest import ChestReader
from algorithms.tracker.vitals.heart import Pulse
from algorithms.tracker.vitals.projection import SLOW_BPM
from algorithms.tracker.vitals.turns import SETTLED_S, Turns


class Sleeper:
    def __init__(self, infant: bool) -> None:
        self.infant = infant
        self.swing: tuple[float, ...] | None = None
        """The latest `Chest.change`."""
        self._reader, self._breathing = ChestReader(), Breathing(infant)
        self._pulse, self._turns = Pulse(infant), Turns()

    def measure(self, echo: Echo, verdict: Verdict, seen: Observation, *, alive: bool) -> Observation:
        """`seen`, with the vitals filled in. Unless the body looks `alive`, a pulse is someone else's."""
        breathing, status, findings = self._breathing, verdict.status, seen.findings
        if echo.after_gap or verdict.unclear_s > SETTLED_S:
            self._turns = Turns()
        elif verdict.stirs:
            self._turns.moving(echo, self._reader.projection)
        elif status is not Status.SETTLING and (turn := self._turns.calm(echo)):
            findings += (turn,)
        if (
            echo.slots > 2 * SLOTS
        ):  # So many lost frames were filled in that the trace would show a rhythm of gaps.
            breathing.resumed_s, breathing.rate = echo.t_s, None
        slow = None if self.infant else breathing.usual_bpm < SLOW_BPM
        unbroken_s = 0.0 if verdict.ended_pause else echo.t_s - breathing.resumed_s
        chest = self._reader.read(echo, verdict, unbroken_s, breathing.rate, slow=slow)
        breathing.update(echo.t_s, verdict, chest)
        self.swing = chest.change if chest else None
        if chest is None:
            self._pulse.start_anew()
            return replace(seen, findings=findings)
        rate = breathing.given if status is Status.BREATHING else None
        rate_bpm = rate.bpm if rate else None
        heart_bpm = self._pulse.update(chest.latest_mm, breaths_bpm=rate_bpm, paused=status is Status.PAUSED)
        return replace(
            seen,
            rate_bpm=rate_bpm,
            confidence=rate.confidence if rate else None,
            distance_m=chest.distance_m,
            counted_bpm=None if status is Status.SETTLING else breathing.counted_bpm,
            signal_db=breathing.signal_db(chest),
            chest_mm=chest.latest_mm,
            heart_bpm=heart_bpm if alive else None,
            findings=findings,
        )
