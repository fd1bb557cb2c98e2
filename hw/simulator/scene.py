"""A script for a bed, and the truth that goes with it."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import Pause, Status
from hw.simulator.body import INHALE_SHARE, Body, Posture, Sleeper
from hw.simulator.room import Curtain, Fan, Mover, OtherPerson

RATE_WINDOW_S = 20.0
"""What the product's rate is a mean over."""


@dataclass(frozen=True)
class Truth:
    status: Status
    """`empty`, `moving`, `breathing` or `paused`, whether or not the radar works."""
    for_s: float
    """How long that has lasted."""
    rate_bpm: float | None
    """While breathing: the mean over the last 20 s, or over `for_s` if that is less."""
    distance_m: float | None
    fault: bool
    """The radar's frames are lost, frozen or saturated."""


@dataclass(frozen=True)
class Fault:
    kind: Literal["drop", "freeze", "saturate"]
    start_s: float
    end_s: float
    share: float = 1.0


class Scene:
    """Each step adds to the script and returns the scene, so steps chain.

    The sleeper's steps last exactly the `seconds` given, one after another. The room's and the radar's
    steps take no time of the script: they run alongside the steps that follow them.
    """

    def __init__(self, sleeper: Sleeper = Sleeper(), *, seed: int = 0, in_bed: bool = True) -> None:  # noqa: B008
        self.sleeper, self.seed = sleeper, seed
        self.now_s = 0.0
        """Where the script ends so far."""
        self.faults: list[Fault] = []
        self._rng = np.random.default_rng([seed, 0])
        self._body = Body(sleeper, self._rng, present=in_bed)
        self.movers: list[Mover] = [self._body]
        self._posture = sleeper.posture
        self._starts_s: list[float] = []
        self._statuses: list[Status] = []
        self._until_s: float | None = None

    # The sleeper

    def breathe(
        self,
        seconds: float,
        rate_bpm: float | None = None,
        depth_mm: float | None = None,
        *,
        variability: float = 0.04,
        to_bpm: float | None = None,
    ) -> Self:
        """Whole breaths, at a pace that glides to `to_bpm` if given. The last two stretch or shrink to fit.

        `variability` is the relative spread of the breaths' lengths; their depths spread twice as much.
        """
        first_bpm, depth_mm = rate_bpm or self.sleeper.rate_bpm, depth_mm or self.sleeper.depth_mm
        lengths_s: list[float] = []
        done_s = 0.0
        while True:
            pace_bpm = first_bpm + ((to_bpm or first_bpm) - first_bpm) * done_s / seconds
            length_s = 60 / pace_bpm * math.exp(variability * self._rng.standard_normal())
            if lengths_s and done_s + length_s / 2 > seconds:
                break
            lengths_s.append(length_s)
            done_s += length_s
        last_s = sum(lengths_s[-2:])
        lengths_s[-2:] = [each * (last_s + seconds - done_s) / last_s for each in lengths_s[-2:]]
        start_s = self._spend(Status.BREATHING, seconds)
        for length_s in lengths_s:
            self._draw_breath(start_s, length_s, depth_mm * math.exp(2 * variability * self._rng.normal()))
            start_s += length_s
        return self

    def breath(self, seconds: float = 3.0, depth_mm: float | None = None) -> Self:
        """One breath: a gasp, or a sigh."""
        self._draw_breath(self._spend(Status.BREATHING, seconds), seconds, depth_mm or self.sleeper.depth_mm)
        return self

    def pause(self, seconds: float) -> Self:
        """The chest rests after breathing out. The heart beats, and the body sways."""
        self._spend(Status.PAUSED, seconds)
        return self

    def hold(self, seconds: float, depth_mm: float | None = None) -> Self:
        """A pause with full lungs. Breathing in before it adds 1.5 s, and breathing out after it 2 s."""
        body = self._body
        count = round(body.breaths.last)
        body.depth_mm.move(self.now_s, 0, depth_mm or 1.5 * self.sleeper.depth_mm)
        body.breaths.move(self._spend(Status.BREATHING, 1.5), 1.5, count + INHALE_SHARE)
        self.pause(seconds)
        body.breaths.move(self._spend(Status.BREATHING, 2), 2, count + 1)
        return self

    def arrest(self, seconds: float) -> Self:
        """A pause in which all motion ends: no heartbeat and no sway."""
        stopped_s = self._body.stopped_s
        stopped_s.move(self._spend(Status.PAUSED, seconds), seconds, stopped_s.last + seconds)
        return self

    def fidget(self, seconds: float = 3.0, size_mm: float = 4.0) -> Self:
        """Stir, and come to rest just as before."""
        self._stir(seconds, size_mm)
        return self

    def turn(self, posture: Posture | None = None, seconds: float = 5.0, *, shift_m: float = 0.0) -> Self:
        """Settle in a new pose, `shift_m` further off."""
        self._posture = posture or self._posture
        start_s, body = self._stir(seconds, 15), self._body
        body.shift(start_s, seconds, self._posture)
        body.distance_m.move(start_s, seconds, body.distance_m.last + shift_m)
        return self

    def leave(self, seconds: float = 8.0) -> Self:
        """Sit up, and walk off."""
        self._body.away.move(self.now_s + seconds / 2, seconds / 2, 1.0)
        return self.turn(seconds=seconds)

    def empty(self, seconds: float) -> Self:
        """Nobody is in bed: after `leave`, or from the start with `in_bed=False`."""
        self._spend(Status.EMPTY, seconds)
        return self

    def enter(self, seconds: float = 8.0, posture: Posture | None = None) -> Self:
        """Walk up, and lie down."""
        self._body.away.move(self.now_s, seconds / 2, 0.0)
        return self.turn(posture, seconds)

    # The room

    def visitor(self, seconds: float, distance_m: float = 1.3, *, after_s: float = 0.0) -> Self:
        """Someone walks up, stands there breathing and shifting about, and is gone after `seconds`."""
        person = Sleeper(distance_m, rate_bpm=17, heart_bpm=75, sway_mm=4)
        visit = Scene(person, seed=int(self._rng.integers(2**32)), in_bed=False)
        walk_s = min(4.0, seconds / 2)
        visit.enter(walk_s)
        while (left_s := seconds - walk_s - visit.now_s) > 1e-6:
            if left_s > 15:
                visit.breathe(self._rng.uniform(5, 10)).fidget(2, 10)
            else:
                visit.breathe(left_s)
        self.movers.append(OtherPerson(visit.leave(walk_s)._body, self.now_s + after_s))
        return self

    def neighbour(self, other: Scene) -> Self:
        """A second sleeper, who follows the other scene's script from time 0. Give it a seed of its own."""
        self.movers.append(OtherPerson(other._body, 0.0))
        return self

    def fan(self, distance_m: float = 1.3, *, swing_s: float | None = None) -> Self:
        """Runs throughout. `swing_s` is the time in which its head swings there and back."""
        self.movers.append(Fan(self._rng, distance_m, swing_s))
        return self

    def curtain(self, distance_m: float = 1.3, travel_mm: float = 3.0) -> Self:
        """Drifts throughout."""
        self.movers.append(Curtain(self._rng, distance_m, travel_mm))
        return self

    # The radar

    def drop_frames(self, seconds: float, share: float = 1.0) -> Self:
        """All frames are lost, or a random share of them."""
        self.faults.append(Fault("drop", self.now_s, self.now_s + seconds, share))
        return self

    def freeze_frames(self, seconds: float) -> Self:
        """One frame comes again and again."""
        self.faults.append(Fault("freeze", self.now_s, self.now_s + seconds))
        return self

    def saturate(self, seconds: float) -> Self:
        """The receiver clips, and says so."""
        self.faults.append(Fault("saturate", self.now_s, self.now_s + seconds))
        return self

    def repeat(self, until_s: float = math.inf) -> Self:
        """Play the script over and over, with fresh noise. It should end as it starts."""
        self._until_s = until_s
        return self

    # The truth

    @property
    def duration_s(self) -> float:
        return self.now_s if self._until_s is None else self._until_s

    @property
    def pauses(self) -> list[Pause]:
        """From the very end of a breath or movement to the start of the next, in one play of the script."""
        spans = zip(self._statuses, self._starts_s, [*self._starts_s[1:], self.now_s], strict=True)
        return [
            Pause(start_s, end_s - start_s) for status, start_s, end_s in spans if status is Status.PAUSED
        ]

    def script_s(self, t_s: Floats) -> Floats:
        return t_s if self._until_s is None else t_s % self.now_s

    def chest_mm(self, t_s: Floats) -> Floats:
        """The breathing alone, as it would show on the back."""
        return self._body.chest_mm(self.script_s(t_s))

    def truth(self, t_s: float) -> Truth:
        at = self.script_s(np.array([t_s], float))
        at_s = float(at[0])
        step = max(bisect_right(self._starts_s, at_s) - 1, 0)
        status, for_s = self._statuses[step], at_s - self._starts_s[step]
        rate_bpm = None
        if status is Status.BREATHING and for_s > 0:
            window_s = min(for_s, RATE_WINDOW_S)
            rate_bpm = 60 * float((self._body.breaths(at) - self._body.breaths(at - window_s))[0]) / window_s
        distance_m = None if status is Status.EMPTY else float(self._body.distance_m(at)[0])
        fault = any(each.start_s <= at_s < each.end_s and each.share == 1 for each in self.faults)
        return Truth(status, for_s, rate_bpm, distance_m, fault)

    def _spend(self, status: Status, seconds: float) -> float:
        """Give the next `seconds` this status, and return when they start."""
        if seconds <= 0:
            raise ValueError(f"a step needs a positive length, not {seconds} s")
        if status is not Status.MOVING and (status is Status.EMPTY) != (self._body.away.last == 1):
            raise ValueError(
                f"the bed cannot be {status} at {self.now_s:g} s; `enter` or `leave` comes first"
            )
        start_s = self.now_s
        if self._statuses[-1:] != [status]:
            self._statuses.append(status)
            self._starts_s.append(start_s)
        self.now_s += seconds
        return start_s

    def _draw_breath(self, start_s: float, seconds: float, depth_mm: float) -> None:
        self._body.depth_mm.move(start_s, 0, depth_mm)
        self._body.breaths.move(start_s, seconds, round(self._body.breaths.last) + 1)

    def _stir(self, seconds: float, size_mm: float) -> float:
        start_s, ramp_s = self._spend(Status.MOVING, seconds), min(0.5, seconds / 2)
        self._body.restless_mm.move(start_s, ramp_s, size_mm)
        self._body.restless_mm.move(self.now_s - ramp_s, ramp_s, 0.0)
        return start_s
