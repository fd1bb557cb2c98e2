"""Fast motion at the sleeper's range: is it theirs, or a passer-by's, the mattress's or the radar's own?"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from algorithms.tracker.echo.records import GRID_HZ, STEP_S, Complexes, Echo, Mask, Radar, View, power
from algorithms.tracker.movers.records import CALM_AFTER_S, TURN_REACH_M, Activity

CORE_REACH_M = 0.07
OWN_SWING, OWN_SWING_IN_PAUSE = 0.08, 0.2
"""Of the body's power. A moving body swings its whole echo, so less is the edge of someone else's. It takes
more to end a pause."""
UNKNOWN_BODY = 0.1
"""Of the whole echo's power: the least that is taken for a body which has not been seen to move."""
APPROACH_S = 2.25
"""Movement that was at another range this shortly before has come from there."""
BRIEF_S = 3.0
"""Someone who walks through has done so by then, and a mattress has stopped ringing."""
REPEATED_S = 12.0
"""Brief disturbances within this time add up, as the jerks of a seizure must."""
UNTOUCHED, UNTURNED = 0.02, 0.3
"""Of the body's power: how much its echo may change if nothing has moved at all, and if it only sways."""
PATH_S = 8.0
"""A breath or two: every place that the echo of a body at rest comes to."""


class Posture:
    """The echo of a body as it lay, to tell later whether it still does."""

    def __init__(self, echo: Echo, points: slice, body_power: float, until_s: float) -> None:
        skipped = round((echo.t_s - until_s) * GRID_HZ)
        slots = echo.last(PATH_S + skipped / GRID_HZ)
        self.body_power, self._points, self._since_s = body_power, points, echo.since_s
        self._path: Complexes = slots[: max(1, len(slots) - skipped), points].copy()
        self._room = echo.mean

    def change(self, echo: Echo, seconds: float = PATH_S) -> float:
        """How far the echo is from the nearest that it was in those last seconds, over the body's power."""
        path = self._path[-round(seconds * GRID_HZ) :]
        now = echo.last(STEP_S)[:, self._points].mean(axis=0)
        if echo.since_s != self._since_s:  # After a gap, the phase that all points share is a new one.
            now = now * np.exp(1j * np.angle(np.vdot(now, path[-1])))
        return float(power(path - now).sum(axis=1).min() - echo.noise[self._points].sum()) / self.body_power

    def new_echo(self, echo: Echo, points: slice) -> float:
        """What has come to those points since, over the body's power."""
        return float(power(echo.mean[points] - self._room[points]).sum()) / self.body_power


class Disturbance:
    """Motion that may not be the sleeper's is judged when it is over, by whether the body lies as it did."""

    def __init__(self, radar: Radar, point: int) -> None:
        self._radar = radar
        self.began_s = self.moved_until_s = -math.inf
        """When the latest disturbance began, and when the sleeper last moved."""
        self.before: Posture | None = None
        self._stirred_s = self._core_stirred_s = self._elsewhere_s = -math.inf
        self._stirs_s: deque[float] = deque(maxlen=round(BRIEF_S / STEP_S) + 2)
        self._undecided = False
        self._body_power = 0.0
        self.place(point)

    def place(self, point: int) -> None:
        radar = self._radar
        self._points, self._core = radar.body(point), radar.around(point, CORE_REACH_M)
        self._reach = radar.around(point, TURN_REACH_M)
        self._beyond_reach = np.abs(radar.ranges_m - radar.ranges_m[point]) > TURN_REACH_M

    def update(
        self, echo: Echo, view: View, body_power: float, taken: Mask | None, *, in_pause: bool
    ) -> Activity:
        """`body_power` is 0 where it is not settled. `taken` is given at each step with fast motion."""
        now_s, self._body_power = echo.t_s, body_power or self._body_power
        if taken is not None:
            moving = (echo.moved_s == now_s) & (echo.swing > OWN_SWING * self._body_power / 2)
            if moving[self._beyond_reach].any() or (moving.any() and not moving[self._points].any()):
                self._elsewhere_s = now_s
        activity = Activity.CALM
        if self._stirs(echo, taken, OWN_SWING_IN_PAUSE if in_pause else OWN_SWING):
            if now_s - self._stirred_s > CALM_AFTER_S + STEP_S / 2:
                self._begin(echo, body_power, in_pause)
            self._stirred_s = now_s
            self._stirs_s.append(now_s)
            keeps_on = len(self._stirs_s) == self._stirs_s.maxlen and now_s - self._stirs_s[0] < REPEATED_S
            self._undecided &= now_s - self.began_s <= BRIEF_S + STEP_S / 2 and not keeps_on
            self._undecided |= not view.same_room
            activity = Activity.DISTURBED if self._undecided else Activity.MOVING
        elif now_s - self._stirred_s <= CALM_AFTER_S + STEP_S / 2 or (
            self._undecided and view is View.SHAKEN
        ):
            activity = Activity.DISTURBED
        elif self._undecided:
            shifted = view.same_room and (self.before is None or self.before.change(echo) > UNTURNED)
            self._undecided = shifted and in_pause and now_s - self._stirred_s < BRIEF_S  # It may still ring.
            if shifted:
                activity = Activity.DISTURBED if self._undecided else Activity.MOVING
        if activity is Activity.MOVING:
            self.moved_until_s = now_s
        return activity

    def _begin(self, echo: Echo, body_power: float, in_pause: bool) -> None:
        now_s = echo.t_s
        self.began_s = now_s - STEP_S
        known_power = body_power or (in_pause and self._least_power(echo))
        if known_power and (in_pause or now_s - self._stirred_s > BRIEF_S):
            if now_s - self._stirred_s > BRIEF_S or self.before is None:
                self.before = Posture(echo, self._points, known_power, now_s - 2 * STEP_S)
            self._undecided = in_pause or now_s - self._elsewhere_s < APPROACH_S

    def _least_power(self, echo: Echo) -> float:
        return self._body_power or UNKNOWN_BODY * float(power(echo.mean[self._points]).sum())

    def _stirs(self, echo: Echo, taken: Mask | None, own_swing: float) -> bool:
        if blur := sum(echo.blur[self._core].tolist()):
            swing = sum(echo.swing[self._core].tolist())
            if blur > self._radar.fast_blur * swing and swing > own_swing * self._least_power(echo):
                self._core_stirred_s = echo.t_s
                return True
        # A turn may carry on for a little beyond the body's old place.
        turning = echo.t_s - self.moved_until_s <= CALM_AFTER_S and echo.t_s - self._core_stirred_s <= BRIEF_S
        return (
            turning and taken is not None and bool(((echo.moved_s == echo.t_s) & ~taken)[self._reach].any())
        )
