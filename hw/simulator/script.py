"""What one sleeper does, step by step, and the truth that goes with it."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from algorithms.frames import Floats
from algorithms.observation import Finding, Pause, Status
from hw.simulator.body import Body, Posture, Sleeper

RATE_WINDOW_S = 20.0
"""What the product's breathing rate and pulse are means over."""
_VARIABILITY = 0.04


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


class Script:
    """Steps that last exactly the `seconds` given, one after another. Each returns the script."""

    def __init__(self, sleeper: Sleeper, seed: int, *, in_bed: bool) -> None:
        self.sleeper, self.seed = sleeper, seed
        self.now_s = 0.0
        """Where the script ends so far."""
        self.faults: list[Fault] = []
        self.findings: list[Finding] = []
        """The true turns, shallow spells, periodic breathing and changes of view, in one play."""
        self.fits: list[tuple[float, float]] = []
        """From when to when the movement is violent."""
        self._rng = np.random.default_rng([seed, 0])
        self.body = Body(sleeper, self._rng, present=in_bed)
        self._posture = sleeper.posture
        self._starts_s: list[float] = []
        self._statuses: list[Status] = []
        self._until_s: float | None = None

    def breathe(
        self,
        seconds: float,
        rate_bpm: float | None = None,
        depth_mm: float | None = None,
        *,
        variability: float = _VARIABILITY,
        to_bpm: float | None = None,
        to_mm: float | None = None,
    ) -> Self:
        """Whole breaths, whose pace and depth glide to `to_bpm` and `to_mm` if those are given.

        `variability` is the relative spread of the breaths' lengths; their depths spread twice as much.
        """
        first_mm = depth_mm or self.sleeper.depth_mm
        change_mm = (to_mm or first_mm) - first_mm
        self._breathe(seconds, rate_bpm, to_bpm, lambda done: first_mm + change_mm * done, variability)
        return self

    def shallow(self, seconds: float, share: float = 0.4, rate_bpm: float | None = None) -> Self:
        """A spell of breaths with this share of the sleeper's usual depth."""
        self.findings.append(Finding("shallow", self.now_s, seconds))
        return self.breathe(seconds, rate_bpm, share * self.sleeper.depth_mm)

    def periodic(
        self, cycles: int, cycle_s: float = 50.0, rate_bpm: float | None = None, *, pause_s: float = 0.0
    ) -> Self:
        """Breaths that wax to 1.5 times the usual depth and wane to 0.3. Each cycle may end in a pause."""

        def depth_mm(done: float) -> float:
            return self.sleeper.depth_mm * (0.3 + 1.2 * math.sin(math.pi * done) ** 2)

        self.findings.append(Finding("periodic", self.now_s, cycles * cycle_s))
        for _ in range(cycles):
            self._breathe(cycle_s - pause_s, rate_bpm, None, depth_mm, _VARIABILITY)
            if pause_s:
                self.pause(pause_s)
        return self

    def pulse(self, to_bpm: float, over_s: float = 30.0) -> Self:
        """The pulse glides to a new rate, alongside the steps that follow."""
        body = self.body
        body.quickened_bpm.move(self.now_s - body.stopped_s.last, over_s, to_bpm - self.sleeper.heart_bpm)
        return self

    def breath(self, seconds: float = 3.0, depth_mm: float | None = None) -> Self:
        """One breath: a gasp, or a sigh."""
        self._draw_breath(self._spend(Status.BREATHING, seconds), seconds, depth_mm or self.sleeper.depth_mm)
        return self

    def effort(self, seconds: float, depth_mm: float) -> Self:
        """A lone, weak try at a breath. The pause goes on."""
        self._draw_breath(self._spend(Status.PAUSED, seconds), seconds, depth_mm)
        return self

    def pause(self, seconds: float) -> Self:
        """The chest rests after breathing out. The heart beats, and the body sways."""
        self._spend(Status.PAUSED, seconds)
        return self

    def hold(self, seconds: float, depth_mm: float | None = None) -> Self:
        """A pause with full lungs. Breathing in before it adds 1.5 s, and breathing out after it 2 s."""
        body = self.body
        count = round(body.breaths.last)
        body.depth_mm.move(self.now_s, 0, depth_mm or 1.5 * self.sleeper.depth_mm)
        body.breaths.move(self._spend(Status.BREATHING, 1.5), 1.5, count + self.sleeper.build.inhale_share)
        self.pause(seconds)
        body.breaths.move(self._spend(Status.BREATHING, 2), 2, count + 1)
        return self

    def arrest(self, seconds: float) -> Self:
        """A pause in which all motion ends: no heartbeat and no sway."""
        stopped_s = self.body.stopped_s
        stopped_s.move(self._spend(Status.PAUSED, seconds), seconds, stopped_s.last + seconds)
        return self

    def fidget(self, seconds: float = 3.0, size_mm: float = 4.0) -> Self:
        """Stir, and come to rest just as before."""
        self._stir(seconds, size_mm)
        return self

    def stir(self, seconds: float, size_mm: float, *, edge_s: float = 0.5, breath_s: float = 0.0) -> Self:
        """Move about, wherever the body's tracks take it meanwhile. Breaths of `breath_s` may go on."""
        start_s, count = self._stir(seconds, size_mm, edge_s=edge_s), round(seconds / (breath_s or math.inf))
        for index in range(count):
            self._draw_breath(start_s + index * seconds / count, seconds / count, self.sleeper.depth_mm)
        return self

    def convulse(self, seconds: float, size_mm: float = 8.0, hz: tuple[float, float] = (5.0, 2.0)) -> Self:
        """A fit: rhythmic jerks that slow from the first pace to the second."""
        self.fits.append((self.now_s, self.now_s + seconds))
        self.body.clonus_mm.swell(self.now_s, seconds, size_mm)
        turns = self.body.clonus_turns
        for index, pace_hz in enumerate(np.linspace(*hz, 8)):
            turns.move(self.now_s + index * seconds / 8, seconds / 8, turns.last + pace_hz * seconds / 8)
        return self.stir(seconds, size_mm * self._rng.uniform(0.2, 1))

    def move_limb(self, seconds: float = 3.0) -> Self:
        """Stir, and lay an arm or a leg elsewhere. The posture stays, so it is no turn."""
        self.body.shift_limb(self._stir(seconds, 4), seconds)
        return self

    def twitch(self, seconds: float = 1.0, size_mm: float = 2.0) -> Self:
        """A jerk within a pause. It leaves the body as it lay and brings no breath, so the pause goes on."""
        self._stir(seconds, size_mm, Status.PAUSED)
        return self

    def turn(self, posture: Posture | None = None, seconds: float = 5.0, *, shift_m: float = 0.0) -> Self:
        """Settle in a new pose, `shift_m` further off."""
        self.findings.append(Finding("turned", self.now_s, seconds))
        return self._take_pose(posture, seconds, shift_m)

    def leave(self, seconds: float = 8.0) -> Self:
        """Sit up, and walk off."""
        for track in (self.body.away, self.body.out_m):
            track.move(self.now_s + seconds / 2, seconds / 2, 1.0)
        return self._take_pose(None, seconds)

    def empty(self, seconds: float) -> Self:
        """Nobody is in bed: after `leave`, or from the start with `in_bed=False`."""
        self._spend(Status.EMPTY, seconds)
        return self

    def enter(self, seconds: float = 8.0, posture: Posture | None = None) -> Self:
        """Walk up, and lie down."""
        for track in (self.body.away, self.body.out_m):
            track.move(self.now_s, seconds / 2, 0.0)
        return self._take_pose(posture, seconds)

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

    def has_status(self, t_s: Floats, status: Status) -> NDArray[np.bool_]:
        steps = np.maximum(np.searchsorted(self._starts_s, self.script_s(t_s), "right") - 1, 0)
        return np.array([each is status for each in self._statuses])[steps]

    def chest_mm(self, t_s: Floats) -> Floats:
        """The breathing alone, as it would show on the back."""
        return self.body.chest_mm(self.script_s(t_s))

    def heart_bpm(self, t_s: float) -> float | None:
        """The mean pulse over the last 20 s. None in an empty bed, and after 20 s of arrest."""
        at_s = np.array([t_s - RATE_WINDOW_S, t_s])
        script_s = self.script_s(at_s[1:]) - [RATE_WINDOW_S, 0]
        bpm = 60 * float(np.diff(self.body.beats(at_s, script_s))[0]) / RATE_WINDOW_S
        return bpm if bpm > 1e-6 and self.body.away(script_s)[1] < 1 else None

    def truth(self, t_s: float) -> Truth:
        at = self.script_s(np.array([t_s], float))
        at_s = float(at[0])
        step = max(bisect_right(self._starts_s, at_s) - 1, 0)
        status, for_s = self._statuses[step], at_s - self._starts_s[step]
        rate_bpm = None
        if status is Status.BREATHING and for_s > 0:
            window_s = min(for_s, RATE_WINDOW_S)
            rate_bpm = 60 * float((self.body.breaths(at) - self.body.breaths(at - window_s))[0]) / window_s
        distance_m = None if status is Status.EMPTY else float(self.body.distance_m(at)[0])
        fault = any(each.start_s <= at_s < each.end_s and each.share == 1 for each in self.faults)
        return Truth(status, for_s, rate_bpm, distance_m, fault)

    def _spend(self, status: Status, seconds: float) -> float:
        """Give the next `seconds` this status, and return when they start."""
        if seconds <= 0:
            raise ValueError(f"a step needs a positive length, not {seconds} s")
        if status is not Status.MOVING and (status is Status.EMPTY) != (self.body.away.last == 1):
            raise ValueError(
                f"the bed cannot be {status} at {self.now_s:g} s; `enter` or `leave` comes first"
            )
        start_s = self.now_s
        if self._statuses[-1:] != [status]:
            self._statuses.append(status)
            self._starts_s.append(start_s)
        self.now_s += seconds
        return start_s

    def _breathe(
        self,
        seconds: float,
        rate_bpm: float | None,
        to_bpm: float | None,
        depth_mm: Callable[[float], float],
        variability: float,
    ) -> None:
        """`depth_mm` is given the share of the time that has passed. The last two breaths stretch to fit."""
        first_bpm = rate_bpm or self.sleeper.rate_bpm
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
            mean_mm = depth_mm(1 - (self.now_s - start_s - length_s / 2) / seconds)
            self._draw_breath(start_s, length_s, mean_mm * math.exp(2 * variability * self._rng.normal()))
            start_s += length_s

    def _draw_breath(self, start_s: float, seconds: float, depth_mm: float) -> None:
        self.body.depth_mm.move(start_s, 0, depth_mm)
        self.body.breaths.move(start_s, seconds, round(self.body.breaths.last) + 1)

    def _take_pose(self, posture: Posture | None, seconds: float, shift_m: float = 0.0) -> Self:
        self._posture = posture or self._posture
        start_s, body = self._stir(seconds, 15), self.body
        body.shift(start_s, seconds, self._posture)
        body.distance_m.move(start_s, seconds, body.distance_m.last + shift_m)
        return self

    def _stir(
        self, seconds: float, size_mm: float, status: Status = Status.MOVING, *, edge_s: float = 0.5
    ) -> float:
        start_s = self._spend(status, seconds)
        self.body.restless_mm.swell(start_s, seconds, size_mm, edge_s)
        return start_s
