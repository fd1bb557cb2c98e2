"""Large movement at the sleeper's range: is it theirs, or is somebody walking through?"""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from algorithms.tracker.room import Room, power
from algorithms.tracker.search import TURN_REACH_M, Search, body_points
from algorithms.tracker.steps import GRID_HZ, STEP_S, Echo

CALM_AFTER_S = 1.0
"""A movement tails off below what can be told from a breath."""
CORE_REACH_M = 0.07
SKIRT = 0.08
"""Of the body's power. A moving body swings its whole echo: less is the skirt of someone else's."""
UNKNOWN_BODY = 0.1
"""Of the whole echo's power: the least that is taken for a body which has not been seen to move."""
APPROACH_S = 2.25
"""Movement that was at another range this shortly before has come from there."""
PASSING_S = 3.0
"""Someone who walks through the sleeper's range has done so by then."""
UNTOUCHED, UNTURNED = 0.02, 0.3
"""Of the body's power: how much its echo may change if nothing has moved at all, and if it only sways."""


class Mover(Enum):
    SLEEPER = auto()
    PASSER_BY = auto()
    FADING = auto()
    """The sleeper's movement has just ended."""


class Movement:
    def __init__(self, room: Room, search: Search, point: int) -> None:
        self._room, self._search = room, search
        self.began_s = self.ended_s = -math.inf
        """When the latest disturbance began, and when the sleeper last moved."""
        self._stirred_s = self._core_stirred_s = self._elsewhere_s = -math.inf
        self._passer_by = False
        self._body_power, self._room_before = 0.0, room.mean
        self.place(point)

    def place(self, point: int) -> None:
        room = self._room
        self._points = body_points(room, point)
        self._core, self._reach = room.around(point, CORE_REACH_M), room.around(point, TURN_REACH_M)
        self._beyond_reach = np.abs(room.ranges_m - room.ranges_m[point]) > TURN_REACH_M
        self._before: Echo | None = None

    def remember(self, body_power: float, skip_s: float = 0.0) -> None:
        """Keep the echo of the last breath or two, to tell later whether the body still lies as it did."""
        self._room_before = self._room.mean
        echo = self._room.echo(8 + skip_s)[:, self._points]
        self._body_power, self._before = (
            body_power,
            echo[: max(1, len(echo) - round(skip_s * GRID_HZ))].copy(),
        )

    def mover(self, body_power: float | None) -> Mover | None:
        """Who moves now. `body_power` is the power of the sleeper's echo, where that is settled."""
        room, now_s = self._room, self._room.t_s
        if room.last_moved_s == now_s:
            moving = (room.moved_s == now_s) & (room.swing > SKIRT * (body_power or self._body_power) / 2)
            elsewhere = moving[self._beyond_reach].any() or (moving.any() and not moving[self._points].any())
            self._elsewhere_s = now_s if elsewhere else self._elsewhere_s
        mover = None
        if self._stirs(body_power or self._body_power or UNKNOWN_BODY * power(room.mean[self._points]).sum()):
            if now_s - self._stirred_s > CALM_AFTER_S + STEP_S / 2:
                self.began_s = now_s - STEP_S
                self._passer_by = False
                if body_power and now_s - self._stirred_s > PASSING_S:
                    self.remember(body_power, skip_s=1.0)
                    self._passer_by = now_s - self._elsewhere_s < APPROACH_S
            self._stirred_s = now_s
            self._passer_by &= now_s - self.began_s <= PASSING_S
            mover = Mover.PASSER_BY if self._passer_by else Mover.SLEEPER
        elif now_s - self._stirred_s <= CALM_AFTER_S + STEP_S / 2:
            mover = Mover.PASSER_BY if self._passer_by else Mover.FADING
        elif self._passer_by:
            self._passer_by = False
            mover = Mover.SLEEPER if self._change(0) > UNTURNED else None
        if mover is Mover.SLEEPER:
            self.ended_s = now_s
        return mover

    def untouched(self) -> bool:
        """The echo is just what it was before. Nobody can leave, or even turn, and have that."""
        return self._change(-GRID_HZ) < UNTOUCHED

    def carried_to(self, points: slice) -> bool:
        """The movement left a body's worth of new echo there."""
        new_echo = power(self._room.mean[points] - self._room_before[points]).sum()
        return bool(new_echo > UNTURNED * self._body_power > 0)

    def _stirs(self, body_power: float) -> bool:
        room = self._room
        blur = sum(room.blur[self._core].tolist())
        swing = sum(room.swing[self._core].tolist())
        if swing > SKIRT * body_power and blur > room.large_blur * swing:
            self._core_stirred_s = room.t_s
            return True
        # A turn may carry on for a little beyond the body's old place.
        turning = room.t_s - self.ended_s <= CALM_AFTER_S and room.t_s - self._core_stirred_s <= PASSING_S
        return turning and bool(((room.moved_s == room.t_s) & ~self._search.taken())[self._reach].any())

    def _change(self, first_slot: int) -> float:
        """How far the echo is from the nearest that it was before, as a share of the body's power."""
        if self._before is None:
            return math.inf
        room, before = self._room, self._before[first_slot:]
        now = room.echo(STEP_S)[:, self._points].mean(axis=0)
        if room.since_s > self._stirred_s:  # After a gap, the phase that all points share is a new one.
            now = now * np.exp(1j * np.angle(np.vdot(now, before[-1])))
        apart = power(before - now).sum(axis=1).min() - room.noise[self._points].sum()
        return float(apart / self._body_power)
