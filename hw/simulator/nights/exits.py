"""How bodies leave and come: the sleeper, and whoever walks up to the bed."""

from __future__ import annotations

import math
from dataclasses import replace

from hw.simulator.nights.draws import Dice, draw_adult
from hw.simulator.nights.night import Night
from hw.simulator.room import OtherPerson
from hw.simulator.scene import Scene
from hw.simulator.signals import Track
from hw.simulator.view import Obstacle

NEAREST_M = 0.2
"""Nobody comes closer to the radar."""


def bearing_deg(scene: Scene, loss_db: float) -> float:
    """How far off the axis a body's echo loses so much."""
    return scene.sleeper.build.beam_deg * math.sqrt(loss_db / 24.1)


def travel(dice: Dice, scene: Scene, seconds: float, *, leaving: bool) -> None:
    """Over the next seconds the body goes out of view, or comes from there to its place.

    It may go in any direction: away, past the radar, or sideways and upwards at about one range.
    """
    body, now_s = scene.body, scene.now_s
    out_m = dice.pick({dice.between(-0.6, 0.3): 2, dice.between(-0.12, 0.15): 1, dice.between(0.3, 2.2): 3})
    out_m = max(out_m, NEAREST_M - body.distance_m.last)
    aside_deg = dice.pick({0.0: 1, bearing_deg(scene, dice.between(15, 70)): 1.5})
    fades_s = seconds * (dice.between(0.1, 0.4) if aside_deg else dice.between(0.25, 0.9))
    moves_s = seconds * dice.pick({1.0: 2, dice.between(0.4, 1): 1})
    for track, far, takes_s in (
        (body.out_m, out_m, moves_s),
        (body.bearing_deg, aside_deg, moves_s),
        (body.away, 1.0, fades_s),
    ):
        if leaving:
            track.move(now_s + seconds - takes_s, takes_s, far, eased=dice.chance(0.7))
        else:
            track.move(now_s, 0, far)
            track.move(now_s, takes_s, 0.0, eased=dice.chance(0.8))


def sit_up(night: Night) -> None:
    """They swing their legs out, and sit on the edge of the bed for a while."""
    dice, scene, seconds = night.dice, night.scene, night.dice.between(2, 8)
    legs = night.limb(seconds, night.at_m + dice.between(0, 0.4), dice.size(0.2, 0.8))
    legs.distance_m.move(
        scene.now_s, seconds, max(NEAREST_M, night.at_m + dice.between(-0.5, 0.5)), eased=True
    )
    out_m = max(dice.between(-0.45, 0.3), NEAREST_M + 0.1 - night.at_m)
    out_m = min(max(out_m, -night.reach_m[0] - 0.2), night.reach_m[1])
    scene.body.out_m.move(scene.now_s, seconds, out_m, eased=True)
    night.repose(seconds, 0.0)
    night.stir(seconds, dice.size(8, 25))
    for _ in range(dice.count(0, 2)):
        night.be_awake(dice.size(3, 25))
        night.stir(dice.between(1, 4), dice.size(2, 12))


def lie_back(night: Night) -> None:
    seconds = night.dice.between(2, 8)
    night.scene.body.out_m.move(night.scene.now_s, seconds, 0.0, eased=True)
    night.repose(seconds)
    night.stir(seconds, night.dice.size(8, 25))


def leave(night: Night) -> None:
    dice, scene = night.dice, night.scene
    way = dice.pick(
        {"in stages": 3, "at once": 6, "slowly": 1.5, "leap": 1.2, "lifted": 0.4 + 12 * night.infant}
    )
    seconds, size_mm = dice.between(3, 14), dice.size(7, 28)
    if way == "in stages":
        sit_up(night)
        seconds = dice.between(2, 7)
    elif way == "slowly":
        seconds = dice.between(14, 48)
    elif way == "leap":  # Or a fall.
        seconds = dice.between(0.9, 3)
        night.jolt(2, 10, seconds / 2)
    elif way == "lifted":
        seconds, size_mm, before_s = dice.between(2, 8), dice.size(3, 15), dice.between(4, 15)
        visit(night, before_s + seconds + dice.between(0, 4), night.at_m + dice.between(-0.2, 0.2))
        night.sleep(before_s - 2)
    if dice.chance(0.5):
        night.repose(seconds, 0.0)
    night.rumple(seconds, dice.size(0.05, 0.5))
    travel(dice, scene, seconds, leaving=True)
    night.stir(seconds, size_mm)


def enter(night: Night) -> None:
    dice, scene, seconds = night.dice, night.scene, night.dice.between(3, 16)
    if dice.chance(0.7 if night.infant else 0.05):
        visit(night, seconds + dice.between(3, 15), night.at_m + dice.between(-0.2, 0.2))
    arrives_s = seconds * dice.between(0.4, 1)
    travel(dice, scene, arrives_s, leaving=False)
    night.aside_db = 0.0
    night.repose(seconds)
    night.stir(seconds, dice.size(7, 28))
    if dice.chance(0.2):
        night.be_awake(dice.size(10, 60))


def visit(night: Night, seconds: float, at_m: float) -> None:
    """Alongside the next seconds, someone walks up, is busy or stands still, and goes."""
    dice, scene, at_m = night.dice, night.scene, max(at_m, NEAREST_M + 0.1)
    person = draw_adult(dice, at_m)
    person = replace(
        person,
        rate_bpm=dice.between(13, 22),
        sway_mm=dice.size(1, 6),
        echo=dice.size(0.5, 2) * (0.6 if night.infant else 1),
        build=replace(person.build, bedding=0.0, quiver_mm=dice.size(0.1, 1)),
    )
    own, walk_s = Scene(person, seed=dice.seed(), in_bed=False), min(dice.between(2, 4.5), seconds / 2)
    busy, size_mm = dice.chance(0.55), dice.size(5, 25)
    travel(dice, own, walk_s, leaving=False)
    own.stir(walk_s, size_mm, edge_s=0.01 if busy else 0.5)
    while (left_s := seconds - walk_s - own.now_s) > 1e-6:
        if busy:
            own.stir(left_s, size_mm, edge_s=0.01)
        elif left_s > 12:
            own.breathe(dice.between(3, 9)).stir(dice.between(1, 3), dice.size(3, 15))
        else:
            own.breathe(left_s)
    travel(dice, own, walk_s, leaving=True)
    own.stir(walk_s, size_mm, edge_s=0.01 if busy else 0.5)
    scene.visits.append((scene.now_s, scene.now_s + seconds))
    scene.movers.append(OtherPerson(own.body, scene.now_s))
    if at_m < night.at_m - 0.15 and dice.chance(0.4):
        scene.view.obstacles.append(Obstacle(at_m + 0.15, dice.between(0.3, 0.9), there := Track(0.0)))
        there.swell(scene.now_s + walk_s / 2, seconds - walk_s, 1.0, walk_s / 2)
    if abs(at_m - night.at_m) < 0.5 and dice.chance(0.5):
        night.jolt(0.4, 3, dice.between(0.2, 0.9) * seconds)
