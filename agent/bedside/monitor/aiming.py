"""The `signal` message: what the radar sees, and the one verdict on its aim that every tool shows."""

from __future__ import annotations

import contextlib
import math
from collections import deque

import numpy as np

from agent.common.messages import Mover, Signal, State, Verdict
from agent.common.settings.tuning import Tuning
from algorithms import Observation, RadarSetup, Status, Tracker
from algorithms.observation import CHEST_RATE_HZ

FAIR_DB, GOOD_DB = 45, 55
"""Real seated people at 0.6 m give about 60 dB. In simulated noise the tracker gives up near 40 dB."""
STILL_S = 30
"""Long enough for a first rate. Someone who is still unclear after that is too faint."""
TRACE_S = 20
MOST_RANGES = 100
"""More than a phone can draw, and few enough to keep the message near 2 kB."""

_STRONGER = "aim at the chest, move closer, or raise hwaas"


class Aiming:
    def __init__(self) -> None:
        self._chest_mm: deque[float] = deque(maxlen=TRACE_S * CHEST_RATE_HZ)
        self._breathing: Observation | None = None
        """The last one since the sleeper or the radar moved. A pause says nothing about the aim."""

    def observe(self, seen: Observation) -> None:
        self._chest_mm.extend(seen.chest_mm.tolist())
        if seen.status is Status.BREATHING:
            self._breathing = seen
        elif seen.status not in (Status.PAUSED, Status.SETTLING):
            self._breathing = None
            if not seen.present:
                self._chest_mm.clear()

    def signal(
        self,
        state: State,
        seen: Observation,
        radar: tuple[Tracker, RadarSetup] | None,
        tuning: Tuning,
        remaining_s: float,
    ) -> Signal:
        """`radar` is None while no usable frames come."""
        ranges_m, motion_db, movers = _survey(radar[0]) if radar else ([], [], [])
        verdict, advice = Verdict.NO_FRAMES, "The radar sends nothing usable: check its cable and power"
        if radar:
            verdict, advice = self._judge(seen, radar[1], tuning, movers)
        return Signal(
            device=state.device,
            time=state.time,
            verdict=verdict,
            advice=advice,
            status=state.status,
            signal_db=None if seen.signal_db is None else round(seen.signal_db, 1),
            distance_m=state.distance_m,
            rate_bpm=state.rate_bpm,
            ranges_m=ranges_m,
            motion_db=motion_db,
            zone_min_m=tuning.zone_min_m,
            zone_max_m=tuning.zone_max_m,
            movers=movers,
            chest_mm=[round(mm, 2) for mm in self._chest_mm if radar and math.isfinite(mm)],
            remaining_s=round(remaining_s, 1),
        )

    def _judge(
        self, now: Observation, setup: RadarSetup, tuning: Tuning, movers: list[Mover]
    ) -> tuple[Verdict, str]:
        near_m = max(setup.ranges_m[0], tuning.zone_min_m or 0.0)
        far_m = min(setup.ranges_m[-1], tuning.zone_max_m or math.inf)
        if now.status is Status.EMPTY:
            advice = f"Nobody is seen: aim at the chest of someone {near_m:.1f} to {far_m:.1f} m away"
            outside = [mover.range_m for mover in movers if not near_m <= mover.range_m <= far_m]
            hint = f". Something moves at {outside[0]:.2f} m, outside the zone" if outside else ""
            return Verdict.NOBODY, advice + hint
        if now.unclear_s >= STILL_S:
            return Verdict.WEAK, f"Someone is there, but their breathing is not clear: {_STRONGER}"
        seen = self._breathing
        if not seen or seen.signal_db is None or seen.distance_m is None:
            return (
                Verdict.MEASURING,
                f"Not measured yet: have the sleeper lie still and breathe for {STILL_S} s",
            )
        if seen.signal_db < FAIR_DB:
            return Verdict.WEAK, f"Weak ({seen.signal_db:.0f} dB): {_STRONGER}"
        if seen.distance_m > far_m - setup.resolution_m:
            what = "range" if far_m == setup.ranges_m[-1] else "zone"
            remedy = f"move closer, or raise {what}_max_m"
            return Verdict.AT_EDGE, f"At {seen.distance_m:.2f} m a turn would leave the {what}: {remedy}"
        verdict = Verdict.GOOD if seen.signal_db >= GOOD_DB else Verdict.FAIR
        return verdict, f"{verdict.capitalize()} ({seen.signal_db:.0f} dB) at {seen.distance_m:.2f} m"


def _survey(tracker: Tracker) -> tuple[list[float], list[float], list[Mover]]:
    with contextlib.suppress(Exception):  # The alarms must not depend on a picture.
        survey = tracker.survey()
        stride = math.ceil(len(survey.ranges_m) / MOST_RANGES)
        starts = np.arange(0, len(survey.ranges_m), stride)
        peaks_db = np.maximum.reduceat(np.nan_to_num(survey.motion_db), starts)
        return (
            [round(range_m, 3) for range_m in survey.ranges_m[starts].tolist()],
            [round(db, 1) for db in peaks_db.tolist()],
            [
                Mover(range_m=round(m.range_m, 2), motion_db=round(m.motion_db, 1), is_sleeper=m.is_sleeper)
                for m in survey.movers
            ],
        )
    return [], [], []
