"""What is in the room all night, and what happens around a sleeper who does nothing."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hw.simulator.bed import alternating, pumping
from hw.simulator.body import ECHO_AT_M
from hw.simulator.nights.draws import draw_adult, draw_small
from hw.simulator.nights.exits import NEAREST_M, leave, travel, visit
from hw.simulator.nights.night import Night
from hw.simulator.room import Curtain, Fan, Thing
from hw.simulator.scene import Scene
from hw.simulator.signals import Track, Wander


def furnish(night: Night) -> None:
    dice, scene, at_m = night.dice, night.scene, night.at_m
    body_echo = night.sleeper.echo * (ECHO_AT_M / at_m) ** 2

    def apart_m() -> float:
        nearer_m = at_m - dice.between(0.5, 0.8)
        return nearer_m if nearer_m > 0.3 and dice.chance(0.3) else at_m + dice.between(0.42, 0.9)

    for _ in range(dice.count(0, 3)):  # The bed's frame and the walls.
        wall_m = at_m + dice.pick({dice.between(0.2, 0.9): 4, dice.between(-0.15, 0.2): 1})
        wall = Thing(dice.rng, wall_m, Track(dice.size(0.3, 7) * body_echo * at_m / ECHO_AT_M), 0.1)
        scene.movers.append(wall)
        if wall_m > at_m + 0.2 and dice.chance(0.25):
            night.shadowed.append(wall)
    mattress = Thing(dice.rng, at_m + dice.between(-0.15, 0.1), Track(dice.size(0.05, 0.5) * body_echo), 0.35)
    scene.add_to_bed(mattress)
    if dice.chance(0.1):
        scene.lifts.append(alternating(dice.rng, dice.size(120, 900), dice.size(2, 12)))
    elif dice.chance(0.06):
        period_s = dice.size(45, 400)
        scene.lifts.append(pumping(dice.rng, period_s, period_s * dice.between(0.2, 0.5), dice.size(1.5, 7)))
    if dice.chance(0.18):
        size_mm, shaking = dice.size(0.004, 0.05), Wander(dice.rng, dice.size(0.3, 3), dice.size(4, 12), 3)
        scene.view.shakes.append(lambda script_s: size_mm * shaking(script_s).sum(axis=1) / 1.7)
    if dice.chance(0.14):
        swing_s = dice.between(6, 18) if dice.chance(0.5) else None
        scene.movers.append(Fan(dice.rng, apart_m(), swing_s, dice.size(0.5, 3)))
    if dice.chance(0.18):
        scene.movers.append(
            Curtain(dice.rng, apart_m(), dice.size(0.7, 8), dice.size(0.05, 0.5), dice.size(0.4, 1.4))
        )
    if dice.chance(0.2) and (over_noise_db := min(dice.between(2, 18), night.snr_db - 20)) > 2:
        # Something flimsy flutters, or what moves far off shows at a near range. It may be at the bed's.
        stray_m = max(0.3, at_m + dice.between(-0.5, 0.7))
        echo = body_echo * (stray_m / ECHO_AT_M) ** 2 * 10 ** ((over_noise_db - night.snr_db) / 20) / 2
        scene.movers.append(Curtain(dice.rng, stray_m, dice.size(0.5, 8), echo, dice.size(0.3, 4)))
        night.blocked_db += over_noise_db / 2


def add_partner(night: Night, apart_m: float, calm_s: tuple[float, float] = (25, 300)) -> None:
    """Call once the night is written. They sleep in this bed or the next, and stir after `calm_s`."""
    dice = night.dice
    person = replace(draw_adult(dice, night.sleeper.distance_m + apart_m), echo=dice.size(0.6, 1.8))
    own = Night(dice, Scene(person, seed=dice.seed()), reach_m=(0.05, 0.05))
    while own.scene.now_s < night.scene.now_s:
        own.sleep(dice.size(*calm_s))
        what, seconds = dice.pick({"turn": 5, "fidget": 3, "pause": 1.5, "leave": 0.4}), dice.between(2, 9)
        if what == "pause":
            own.rest(dice.between(8, 40))
        elif what == "leave":
            leave(own)
            own.scene.empty(night.scene.now_s)
        else:
            if what == "turn":
                own.repose(seconds)
            own.stir(seconds, dice.size(7, 25) if what == "turn" else dice.size(2, 8))
    night.scene.partner(
        own.scene, dice.pick({0.0: 1, dice.between(0.2, 2.5): 3}) * (0.4 if night.infant else 1)
    )
    night.others.append(own.scene)


def add_pet(night: Night) -> None:
    """Call once the night is written. It jumps up at some time, and lies down near the sleeper."""
    dice, first_m = night.dice, night.sleeper.distance_m
    at_m = first_m + dice.sign() * (dice.between(0.17, 0.4) + max(night.reach_m))
    if at_m < 0.3:
        at_m = 2 * first_m - at_m
    animal = draw_small(dice, at_m, dice.between(18, 36))
    animal = replace(animal, build=replace(animal.build, bedding=0.0), echo=0.8 * animal.echo)
    own = Night(dice, Scene(animal, seed=dice.seed(), in_bed=False), reach_m=(0.03, 0.03))
    own.scene.empty(dice.between(25, max(30, 0.5 * night.scene.now_s)))
    travel(dice, own.scene, seconds := dice.between(1, 5), leaving=False)
    own.stir(seconds + 1, dice.size(6, 20))
    while own.scene.now_s < night.scene.now_s:
        own.sleep(dice.size(40, 400))
        own.repose(seconds := dice.between(2, 6))
        own.stir(seconds, dice.size(3, 15))
    night.scene.partner(own.scene, dice.between(0.05, 0.4))


def jolt(night: Night) -> None:
    night.jolt()


def shake(night: Night) -> None:
    night.scene.shake(night.dice.size(0.1, 2), night.dice.between(0.5, 4))


def passer_by(night: Night) -> None:
    visit(night, night.dice.size(5, 50), night.at_m + night.dice.sign() * night.dice.between(0.35, 0.8))


def carer(night: Night) -> None:
    visit(night, night.dice.size(8, 45), night.at_m + night.dice.between(-0.3, 0.3))


def furniture(night: Night) -> None:
    dice, from_m = night.dice, night.at_m + night.dice.between(0.4, 0.9)
    night.scene.move_furniture(
        from_m, from_m + dice.between(-0.15, 0.4), dice.between(1, 5), echo=dice.size(0.3, 2)
    )


def nudge(night: Night) -> None:
    """The radar is pushed a little, and still sees the bed."""
    night.scene.knock(night.dice.between(-12, 12), night.dice.between(0.3, 1.5))


def dim(night: Night) -> None:
    """Something is set down in the way. The sleeper stays in view, if faintly."""
    dice, loss_db = night.dice, min(night.dice.between(3, 19), night.spare_db, 21 - night.blocked_db)
    if loss_db > 2 and night.at_m > 0.5:
        night.blocked_db += loss_db
        at_m = dice.between(NEAREST_M, min(0.45, night.at_m - 0.22))
        night.scene.block(10 ** (-loss_db / 20), at_m, echo=dice.size(0.2, 8) * night.sleeper.echo)


def hiss(night: Night) -> None:
    """The radar's noise rises. The sleeper stays in view."""
    loss_db, noise = min(night.dice.between(2, 15), night.spare_db, 21 - night.blocked_db), night.scene.noise
    if loss_db > 2 and noise.is_level:
        night.blocked_db += loss_db
        noise.move(night.scene.now_s, night.dice.size(0.1, 20), 10 ** (loss_db / 20))


def gap(night: Night) -> None:
    night.scene.drop_frames(night.dice.pick({night.dice.size(0.1, 2): 1, night.dice.size(2, 25): 1}))


DISTURBANCES: dict[Callable[[Night], None], float] = {
    jolt: 5,
    shake: 1,
    passer_by: 1.5,
    carer: 1.5,
    furniture: 0.7,
    nudge: 0.3,
    dim: 0.4,
    hiss: 0.15,
    gap: 0.6,
}
"""Each takes no time of the script, and runs alongside whatever the sleeper does."""


def lose_sight(night: Night) -> Callable[[], object]:
    """The radar is knocked round or covered, it sags, or noise drowns all. Returns what undoes that."""
    dice, scene = night.dice, night.scene
    way = dice.pick({"knocked": 5, "covered": 3, "sags": 1.5, "drowned": 0.8})
    if way == "drowned":
        usual = scene.noise.last
        scene.noise.move(
            scene.now_s, dice.size(0.1, 3), 10 ** (max(night.snr_db + dice.between(12, 25), 32) / 20)
        )
        return lambda: scene.noise.move(scene.now_s, 0.5, usual)
    if way == "covered":
        at_m = dice.between(0.03, min(0.35, night.at_m - 0.2))
        scene.block(dice.size(0.001, 0.02), at_m, echo=dice.size(0.3, 5) * night.sleeper.echo)
        night.blocked_db = 20 * math.log10(scene.noise.last)
        return scene.uncover
    if way == "sags":
        scene.view.heading_deg.move(scene.now_s, dice.size(10, 100), dice.sign() * dice.between(55, 75))
        return scene.put_back
    seconds = dice.between(0.3, 2.5)
    scene.knock(dice.sign() * dice.between(55, 170), seconds)
    if dice.chance(0.5):  # It now faces a wall.
        for at_m in np.clip(night.at_m + dice.rng.uniform(-0.5, 0.7, 3), 0.3, None):
            scene.view.face(at_m, dice.size(0.3, 5) * night.sleeper.echo * (ECHO_AT_M / night.at_m) ** 2)
    return scene.put_back
