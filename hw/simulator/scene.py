"""A sleeper's script, with all that happens around it: in the bed, in the room and to the radar."""

from __future__ import annotations

from typing import Self

import numpy as np

from algorithms.frames import Floats
from algorithms.observation import Finding, Status
from hw.simulator.bed import Folds, Lift, passed_on, pumping
from hw.simulator.body import Sleeper
from hw.simulator.room import Curtain, Fan, Mover, OtherPerson, Thing
from hw.simulator.script import Fault, Script
from hw.simulator.signals import Ringing, Track
from hw.simulator.view import Obstacle, View


class Scene(Script):
    """The steps here take no time of the script, but for `make_bed`: they run alongside those that follow."""

    def __init__(self, sleeper: Sleeper = Sleeper(), *, seed: int = 0, in_bed: bool = True) -> None:  # noqa: B008
        super().__init__(sleeper, seed, in_bed=in_bed)
        self.movers: list[Mover] = [self.body]
        self.visits: list[tuple[float, float]] = []
        """From when to when someone stands by the bed."""
        # With draws of their own, a scene with a knock and one without have the same sleeper.
        self._props_rng = np.random.default_rng([seed, 3])
        self.view = View(self._props_rng)
        self.noise = Track(1.0)
        """Multiplies the radar's thermal noise, as interference or a failing supply would."""
        self._on_bed: list[Mover] = [self.body]
        self.lifts: list[Lift] = []
        self._lift_shares = self._props_rng.uniform(0.5, 1, 32)
        self._in_front: list[Track] = []

    # The bed

    def settle_bedding(self, travel_mm: float = 12.0, creep_s: float = 25.0, *, slumps: int = 0) -> Self:
        """A duvet that was thrown back sinks, ever more slowly. `slumps` times, some folds give way."""
        return self._lay(self._bed_m, echo=0.3, travel_mm=travel_mm, creep_s=creep_s, slumps=slumps)

    def rise_foam(self, travel_mm: float = 25.0, creep_s: float = 15.0) -> Self:
        """The hollow that a sleeper left in a foam mattress fills."""
        return self._lay(self._bed_m + 0.12, echo=0.25, travel_mm=-travel_mm, creep_s=creep_s)

    def put_on_bed(self, echo: float = 0.6) -> Self:
        """A bag or a pile of laundry lands on the bed, and sinks in."""
        return self.jolt()._lay(self._bed_m, echo=echo, travel_mm=5, creep_s=10)

    def air_mattress(self, period_s: float = 60.0, pump_s: float = 15.0, lift_mm: float = 4.0) -> Self:
        """Throughout, a pump runs for `pump_s` of each period and lifts all that is on the bed."""
        if not 0 < pump_s < period_s:
            raise ValueError(f"the pump must run for a part of the {period_s:g} s, not for {pump_s:g} s")
        self.lifts.append(pumping(self._props_rng, period_s, pump_s, lift_mm))
        return self.add_to_bed(Folds(self._props_rng, self._bed_m + 0.12, -1.0, echo=0.25))

    def jolt(
        self, size_mm: float = 2.0, seconds: float = 2.0, *, after_s: float = 0.0, hz: float | None = None
    ) -> Self:
        """The mattress is bumped, and rings with all that is on it."""
        self.lifts.append(
            Ringing(self.now_s + after_s, seconds, size_mm, hz or self._props_rng.uniform(2, 5))
        )
        return self

    def make_bed(self, seconds: float = 25.0) -> Self:
        """Someone shakes out the bedding of the empty bed, and goes. It takes `seconds` of the script."""
        self.visitor(seconds, self._bed_m + 0.15)
        self.body.shift(self._stir(seconds, 20, Status.EMPTY), seconds, self._posture)
        return self.settle_bedding(8, 15)

    def partner(self, other: Script, weight: float = 1.0) -> Self:
        """A `neighbour` in the same bed, whose movement shakes the mattress. A cat's `weight` is 0.15."""
        self.lifts.append(passed_on(self._props_rng, other.body, weight))
        return self.add_to_bed(OtherPerson(other.body, 0.0))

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
        self.visits.append((self.now_s + after_s, self.now_s + after_s + seconds))
        self.movers.append(OtherPerson(visit.leave(walk_s).body, self.now_s + after_s))
        return self

    def neighbour(self, other: Script) -> Self:
        """A sleeper in another bed, who follows the other script from time 0. Give it a seed of its own."""
        self.movers.append(OtherPerson(other.body, 0.0))
        return self

    def fan(self, distance_m: float = 1.3, *, swing_s: float | None = None) -> Self:
        """Runs throughout. `swing_s` is the time in which its head swings there and back."""
        self.movers.append(Fan(self._rng, distance_m, swing_s))
        return self

    def curtain(self, distance_m: float = 1.3, travel_mm: float = 3.0) -> Self:
        """Drifts throughout."""
        self.movers.append(Curtain(self._rng, distance_m, travel_mm))
        return self

    def carer(self, seconds: float, distance_m: float) -> Self:
        """A `visitor` who bumps the bed on coming and going, and shades whatever lies behind them."""
        self.view.obstacles.append(Obstacle(distance_m + 0.2, 0.5, there := Track(0.0)))
        there.move(self.now_s + 2, 2, 1)
        there.move(self.now_s + seconds - 2, 2, 0)
        return self.visitor(seconds, distance_m).jolt(1, after_s=4).jolt(1, after_s=seconds - 4)

    def move_furniture(self, from_m: float, to_m: float, seconds: float = 3.0, *, echo: float = 0.8) -> Self:
        """A door swings or a chair is pushed, beside the line of sight. It has stood at `from_m` so far."""
        thing = Thing(self._props_rng, from_m, Track(echo), 0.2)
        thing.distance_m.move(self.now_s, seconds, to_m)
        # A flat face reflects very differently at another angle.
        thing.echo.move(self.now_s, seconds, echo * self._props_rng.uniform(0.2, 1.5))
        self.movers.append(thing)
        return self

    # The radar

    def shake(self, size_mm: float = 1.0, seconds: float = 2.0, *, after_s: float = 0.0) -> Self:
        """The radar's stand rings, and comes to rest as it stood."""
        self.view.shakes.append(
            Ringing(self.now_s + after_s, seconds, size_mm, self._props_rng.uniform(3, 9))
        )
        return self

    def knock(self, to_deg: float = 90.0, seconds: float = 0.6) -> Self:
        """The radar is turned away from its first aim, and slides a little. From 45° on, the bed is lost."""
        self.findings.append(Finding("view_changed", self.now_s, seconds))
        self.view.heading_deg.move(self.now_s, seconds, to_deg)
        self.view.forward_mm.move(self.now_s, seconds, self._props_rng.uniform(-8, 8))
        return self.shake(seconds=1.5, after_s=seconds)

    def put_back(self) -> Self:
        """A hand aims the radar at the bed again, to within 3° and some millimetres."""
        return self.knock(self._props_rng.uniform(-3, 3), 1.5)

    def block(self, passes: float = 0.4, distance_m: float = 0.4, *, echo: float = 1.0) -> Self:
        """Something is set down in front of the radar, and leaves this share of each echo behind it."""
        self.findings.append(Finding("view_changed", self.now_s, 1.5))
        there, strength = Track(0.0), Track(0.0)
        there.move(self.now_s + 0.5, 1, 1)
        strength.move(self.now_s, 1, echo)
        thing = Thing(self._props_rng, distance_m + 0.04, strength, 0.04)
        thing.distance_m.move(self.now_s, 1.5, distance_m)
        self.view.obstacles.append(Obstacle(distance_m, passes, there))
        self.movers.append(thing)
        self._in_front += there, strength
        return self

    def cover(self, distance_m: float = 0.05) -> Self:
        """A book or a damp towel hides the whole room. Its own echo may be too near to be measured."""
        return self.block(0.003, distance_m)

    def uncover(self) -> Self:
        """All that blocks or covers the radar is taken away."""
        if not self._in_front:
            raise ValueError("nothing is in front of the radar; `block` or `cover` comes first")
        self.findings.append(Finding("view_changed", self.now_s, 1.0))
        while self._in_front:
            self._in_front.pop().move(self.now_s, 1, 0)
        return self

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

    # What the radar is shown

    def sight(self, t_s: Floats) -> Floats:
        """The share of its first strength that an echo from the bed has: 1 in plain view, and 0 if hidden."""
        script_s = self.script_s(t_s)
        return self.view.sight(script_s, self.sleeper.distance_m) / self.noise(script_s)

    def reflectors(self, t_s: Floats, script_s: Floats) -> list[tuple[Floats, Floats]]:
        """Each mover's ranges and amplitudes, with the mattress's motion and without the radar's."""
        lift_m = sum((lift(script_s) for lift in self.lifts), np.zeros(len(t_s)))[:, None] / 1000
        each = []
        for mover in self.movers:
            ranges_m, amplitudes = mover.reflectors(t_s, script_s)
            if not ranges_m.size:
                continue
            if self.lifts and mover in self._on_bed:
                ranges_m = ranges_m - lift_m * np.resize(self._lift_shares, ranges_m.shape[1])
            each.append((ranges_m, amplitudes))
        return each

    @property
    def _bed_m(self) -> float:
        return self.body.distance_m.last

    def _lay(
        self, distance_m: float, *, echo: float, travel_mm: float, creep_s: float, slumps: int = 0
    ) -> Self:
        rng, start_s = self._props_rng, self.now_s
        return self.add_to_bed(
            Folds(rng, distance_m, start_s, echo=echo, travel_mm=travel_mm, creep_s=creep_s, slumps=slumps)
        )

    def add_to_bed(self, mover: Mover) -> Self:
        """The mattress moves it."""
        self.movers.append(mover)
        self._on_bed.append(mover)
        return self
