"""`a121-breathing`: Acconeer's breathing reference application for the A121.

Presence gates everything. Once someone is there and still, their distance is averaged for a while, and
then the few range points around it are analysed until they move, leave, or turn up elsewhere.
"""

from __future__ import annotations

from enum import StrEnum

import numpy as np

from algorithms.frames import Floats, RadarSetup
from algorithms.methods.a121_presence import FEWEST_SWEEPS, Presence, PresenceProcessor
from algorithms.methods.a121_rate import RateProcessor
from algorithms.methods.estimator import Estimate, Estimator, Sweeps
from algorithms.methods.filters import kept_share
from algorithms.methods.parameters import A121Parameters
from algorithms.methods.sampling import MOST_POINTS, Points, require_few, require_under_nyquist, thinned

A121_BASE_STEP_M = 0.0025
"""The vendor rounds the person's distance down to this step before it looks for the nearest point."""


class State(StrEnum):
    NO_PRESENCE = "no_presence"
    INTRA_PRESENCE = "intra_presence"
    DETERMINE_DISTANCE = "determine_distance"
    ESTIMATE_RATE = "estimate_rate"


class A121Breathing(Estimator):
    def __init__(self, setup: RadarSetup, zone: Points, parameters: A121Parameters) -> None:
        require_under_nyquist(parameters.highest_rate_bpm / 60, setup.frame_rate_hz, "its highest rate")
        if setup.model != "a121" or len(zone) > MOST_POINTS:
            # The application sets its own sensor up with points half a pulse apart.
            zone = thinned(setup, zone, setup.resolution_m / 2)
        require_few(zone)
        super().__init__(zone)
        self._setup, self._parameters = setup, parameters
        self._ranges_m = np.array(setup.ranges_m)[zone]
        self._distance_kept = kept_share(parameters.distance_determination_s / 4, setup.frame_rate_hz)
        if setup.sweeps < FEWEST_SWEEPS:
            self.note = (
                f"runs without its presence processor, which needs {FEWEST_SWEEPS} sweeps a frame; "
                f"this source has {setup.sweeps}"
            )
        self._restart()

    def estimate(self) -> Estimate:
        if self._rate is None:
            return Estimate(self._state)
        return Estimate(self._state, self._rate.rate_bpm(), self._settled_m)

    def _restart(self) -> None:
        self._presence = None
        if self._setup.sweeps >= FEWEST_SWEEPS:
            self._presence = PresenceProcessor(self._setup, self._ranges_m, self._parameters)
        self._state = State.NO_PRESENCE
        self._smoothed_m: float | None = None
        self._settled_m: float | None = None
        self._determining_frames = 0
        self._rate: RateProcessor | None = None
        self._segment = slice(None)
        self._fed_until_s: float | None = None

    def _feed(self, t_s: Floats, iq: Sweeps, person_m: float | None) -> None:
        t_s, iq = self._with_lost_frames(t_s, iq)
        first = 0
        if self._presence is None:
            self._enter(State.ESTIMATE_RATE)
        else:
            for index, presence in enumerate(self._presence(iq)):
                if self._step(presence):
                    first = index
        if self._rate is not None:
            if self._presence is None and self._parameters.use_presence and person_m is not None:
                # Points that hold only noise outweigh a shallow breath. The description leaves it to the
                # user to narrow the range here; the tracker can do it for them.
                self._rate.heeded = self._around(person_m)
            self._rate.update(t_s[first:], iq[first:, :, self._segment].mean(axis=1, dtype=np.complex128))

    def _with_lost_frames(self, t_s: Floats, iq: Sweeps) -> tuple[Floats, Sweeps]:
        """The filters count frames, so the frame after a gap also stands in for those that were lost."""
        before_s = t_s[0] if self._fed_until_s is None else self._fed_until_s
        self._fed_until_s = float(t_s[-1])
        steps_s = t_s - np.concatenate(([before_s], t_s[:-1]))
        repeats = np.maximum(1, np.rint(steps_s * self._setup.frame_rate_hz)).astype(np.intp)
        if repeats.max() == 1:
            return t_s, iq
        ends = np.concatenate(([0], repeats.cumsum()))
        times_s = np.interp(np.arange(1, ends[-1] + 1), ends, np.concatenate(([before_s], t_s)))
        return times_s, iq.repeat(repeats, axis=0)

    def _step(self, presence: Presence) -> bool:
        """Advance by one frame, and say whether the state changed."""
        state = self._next_state(presence)
        # As in the vendor's code, a frame without presence pulls the smoothed distance towards zero.
        distance_m = presence.distance_m or 0.0
        before_m = distance_m if self._smoothed_m is None else self._smoothed_m
        self._smoothed_m = distance_m + self._distance_kept * (before_m - distance_m)
        changed = self._enter(state)

        if state is State.DETERMINE_DISTANCE:
            self._determining_frames = 0 if changed else self._determining_frames + 1
            self._settled_m = None if changed else self._smoothed_m
        elif self._settled_m is not None:
            moved_away = abs(self._smoothed_m - self._settled_m) > 2 * self._setup.resolution_m
            if moved_away or state is not State.ESTIMATE_RATE:
                self._settled_m = None
        return changed

    def _next_state(self, presence: Presence) -> State:
        parameters = self._parameters
        if presence.distance_m is None:
            return State.NO_PRESENCE
        if presence.intra_score > parameters.intra_threshold:
            return State.INTRA_PRESENCE
        needed_frames = parameters.distance_determination_s * self._setup.frame_rate_hz
        if parameters.use_presence and (self._settled_m is None or self._determining_frames < needed_frames):
            return State.DETERMINE_DISTANCE
        return State.ESTIMATE_RATE

    def _enter(self, state: State) -> bool:
        if state is self._state:
            return False
        self._state, self._rate = state, None
        if state is State.ESTIMATE_RATE:
            self._segment = slice(None) if self._settled_m is None else self._around(self._settled_m)
            points = len(self._ranges_m[self._segment])
            self._rate = RateProcessor(self._setup.frame_rate_hz, points, self._parameters)
        return True

    def _around(self, distance_m: float) -> slice:
        centre = int(np.abs(self._ranges_m - (distance_m - A121_BASE_STEP_M)).argmin())
        reach = self._parameters.points // 2
        return slice(max(0, centre - reach), centre + reach + 1)
