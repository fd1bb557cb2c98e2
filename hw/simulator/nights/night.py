"""A night while it is being composed: the scene, and what the next act must know of the last."""

from __future__ import annotations

from dataclasses import dataclass, field

from hw.simulator.bed import Folds
from hw.simulator.body import ECHO_AT_M, Sleeper
from hw.simulator.nights.draws import Dice
from hw.simulator.room import Limb, Thing
from hw.simulator.scene import Scene

LEAST_SNR_DB = 9.5
"""No act dims a sleeper's echo below this, unless it hides them. Their posture takes up to 6 dB more."""


@dataclass
class Night:
    dice: Dice
    scene: Scene
    infant: bool = False
    snr_db: float = 35.0
    """Of the sleeper's echo in one frame, with nothing in the way."""
    reach_m: tuple[float, float] = (0.25, 0.25)
    """How much nearer and further than at first the sleeper may come to lie."""
    others: list[Scene] = field(default_factory=list)
    """The people who sleep beside them."""
    shadowed: list[Thing] = field(default_factory=list)
    """Walls behind the bed, whose echo changes when the sleeper lies differently."""
    bedding: list[Folds] = field(default_factory=list)
    blocked_db: float = 0.0
    aside_db: float = 0.0
    """What the echo loses to a thing in the way, and to the edge of the beam."""
    lifeless: bool = False

    def __post_init__(self) -> None:
        dice, self.rate_bpm, self._late = self.dice, self.sleeper.rate_bpm, 0.0
        self._unevenness = dice.pick(
            {dice.between(0.02, 0.12): 3, dice.between(0.1, 0.3): 1 + 3 * self.infant}
        )
        self._sharpness = dice.size(1.4, 4.5)
        self._wandering = dice.pick({0.0: 1, dice.between(0, 0.12): 1})

    @property
    def sleeper(self) -> Sleeper:
        return self.scene.sleeper

    @property
    def at_m(self) -> float:
        return self.scene.body.distance_m.last

    @property
    def spare_db(self) -> float:
        return self.snr_db - self.blocked_db - self.aside_db - LEAST_SNR_DB

    def breath(self, seconds: float, share: float = 1.0) -> None:
        """One breath, with this share of the usual depth."""
        scene, depth_mm = self.scene, share * self.sleeper.depth_mm
        scene.body.sharpness.move(scene.now_s, 0, self._sharpness * self.dice.spread(0.15))
        level_mm = self._wandering * depth_mm * self.dice.rng.standard_normal()
        scene.body.level_mm.move(scene.now_s, seconds, 0.6 * scene.body.level_mm.last + level_mm, eased=True)
        scene.breath(seconds, depth_mm)

    def sleep(self, seconds: float, share: float = 1.0, *, pace: float = 1.0, ragged: float = 0.0) -> None:
        """Whole breaths, for at least so long. One that is late tends to be followed by another."""
        dice, until_s, unevenness = self.dice, self.scene.now_s + seconds, max(ragged, self._unevenness)
        while self.scene.now_s < until_s:
            self._late = 0.4 * self._late + 0.9 * min(max(dice.rng.standard_normal(), -2), 2)
            length_s = min(60 / (pace * self.rate_bpm) * (1 + unevenness) ** self._late, 11.0)
            self.breath(length_s, share * dice.spread(0.04 + 1.2 * unevenness))

    def be_awake(self, seconds: float) -> None:
        """They breathe raggedly, and never keep quite still."""
        dice, scene = self.dice, self.scene
        size_mm = dice.size(0.08, 0.8) * self.sleeper.depth_mm
        scene.body.wakeful_mm.swell(scene.now_s, seconds, size_mm, min(1.0, seconds / 2))
        self.sleep(seconds, dice.between(0.7, 1.5), ragged=dice.between(0.08, 0.35))

    def rest(self, seconds: float) -> None:
        """No effort. The chest may sink a little further."""
        scene, dice = self.scene, self.dice
        if not self.lifeless and dice.chance(0.6):
            sag_mm = (
                dice.pick({dice.between(0, 0.12): 4, dice.between(-0.2, 0.45): 1}) * self.sleeper.depth_mm
            )
            level, first = scene.body.level_mm, dice.between(0.3, 0.8)
            level.move(scene.now_s, 0.3 * seconds, level.last - first * sag_mm * min(1, seconds / 15))
            level.move(scene.now_s, 0.7 * seconds, level.last - (1 - first) * sag_mm * min(1, seconds / 15))
        scene.pause(seconds)

    def stir(self, seconds: float, size_mm: float) -> None:
        breathes = not self.lifeless and self.dice.chance(0.7)
        breath_s = 60 / max(self.rate_bpm, 15) * breathes
        self.scene.stir(seconds, size_mm, edge_s=self.dice.between(0.2, 1.3), breath_s=breath_s)

    def repose(self, seconds: float, shift_m: float | None = None) -> None:
        """Over the next seconds the body takes another pose, and the bedding and the shadows go with it."""
        dice, scene, first_m = self.dice, self.scene, self.sleeper.distance_m
        shift_m = dice.between(-1, 1) * dice.size(0.04, 0.5) if shift_m is None else shift_m
        to_m = min(max(self.at_m + shift_m, first_m - self.reach_m[0]), first_m + self.reach_m[1])
        scene.body.shift(scene.now_s, seconds, dice.posture())
        scene.body.distance_m.move(scene.now_s, seconds, to_m, eased=True)
        for wall in self.shadowed:
            wall.echo.move(scene.now_s, seconds, wall.echo.last * dice.spread(0.15), eased=True)
            wall.distance_m.move(scene.now_s, seconds, wall.distance_m.last + dice.between(-3e-4, 3e-4))
        self.rumple(seconds, dice.size(0.03, 0.25))

    def rumple(self, seconds: float, echo: float) -> None:
        """Over the next seconds the bedding comes to lie anew. Often it then sinks, or the foam rises."""
        dice, now_s = self.dice, self.scene.now_s
        while self.bedding:
            self.bedding.pop().there.move(now_s, seconds, 0.0, eased=True)
        for travel_mm in (0.0, dice.chance(0.5) * dice.sign() * dice.size(2, 25)):
            folds = Folds(
                dice.rng,
                max(0.3, self.at_m + dice.between(-0.12, 0.15)),
                now_s + seconds,
                echo=echo * self.sleeper.echo * dice.size(0.4, 1),
                travel_mm=travel_mm,
                creep_s=dice.size(5, 45),
                slumps=dice.count(1, 3) if travel_mm and dice.chance(0.25) else 0,
                appear_s=seconds if not travel_mm or dice.chance(0.4) else min(seconds, 2.0),
            )
            self.bedding.append(folds)
            self.scene.add_to_bed(folds)

    def limb(self, seconds: float, at_m: float, echo: float) -> Limb:
        """One that is in view for the next seconds, with this share of the body's echo."""
        limb = Limb(self.dice.rng, at_m)
        limb.echo.swell(self.scene.now_s, seconds, echo * self.sleeper.echo * ECHO_AT_M / self.at_m, 1.0)
        self.scene.movers.append(limb)
        return limb

    def jolt(self, least_mm: float = 0.5, most_mm: float = 5.0, after_s: float = 0.0) -> None:
        dice = self.dice
        self.scene.jolt(
            dice.size(least_mm, most_mm), dice.between(0.8, 4), after_s=after_s, hz=dice.size(1.2, 6)
        )
