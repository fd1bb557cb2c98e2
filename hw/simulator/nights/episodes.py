"""About a minute around one of the moments that decide most: a start, a pause, an exit or a death.

A whole night has few of those, so training adds many episodes.
"""

from __future__ import annotations

from dataclasses import replace

from hw.simulator.body import Build, Sleeper
from hw.simulator.nights import acts, exits, surroundings
from hw.simulator.nights.draws import Dice, draw_adult, draw_small
from hw.simulator.nights.night import Night
from hw.simulator.room import Curtain, Fan
from hw.simulator.scene import Scene


def episode(seed: int) -> Night:
    dice = Dice(seed, 11)
    story = dice.pick(
        {_exit: 5, _death: 3.5, _turn: 1.5, _pause: 4, _restart: 1.7, _empty_room: 3.5, _found: 1.5}
    )
    infant = dice.chance(0.15)
    scene = Scene(_sleeper(dice, infant), seed=dice.seed(), in_bed=story is not _empty_room)
    night = Night(dice, scene, infant, dice.pick({dice.between(22, 42): 6, dice.size(14, 58): 2.5}))
    shared = dice.chance(0.7 if story is _found else 0.05 if story is _empty_room else 0.22)
    reach_m = dice.size(0.03, 0.08) if shared else 0.15 if infant else 0.42
    night.reach_m = (max(0.0, min(reach_m, night.at_m - 0.36)), reach_m)
    surroundings.furnish(night)
    story(night)
    if shared:
        apart_m = dice.pick({dice.between(0.4, 0.8): 2.5, dice.between(0.25, 0.4): 1})
        nearer = story is not _found and night.sleeper.distance_m - apart_m > 0.42 and dice.chance(0.3)
        surroundings.add_partner(night, -apart_m - 0.05 if nearer else apart_m + reach_m / 2, (6, 70))
    return night


def _sleeper(dice: Dice, infant: bool) -> Sleeper:
    """Some have a plain build, and some a heartbeat or a sway that rivals their breath."""
    if infant:
        sleeper = draw_small(dice, dice.between(0.35, 0.95), dice.between(25, 78))
    else:
        sleeper = draw_adult(dice, dice.pick({dice.between(0.5, 1.15): 7, dice.size(0.38, 2.6): 2}))
    if dice.chance(0.3):
        sleeper = replace(sleeper, build=Build())
    if not infant and dice.chance(0.25):
        depth_mm = dice.size(0.7, 4)
        heart_mm, sway_mm = min(depth_mm, dice.size(0.1, 0.8)), min(0.6 * depth_mm, dice.size(0.08, 0.9))
        sleeper = replace(sleeper, depth_mm=depth_mm, heart_mm=heart_mm, sway_mm=sway_mm)
    return sleeper


def _exit(night: Night) -> None:
    dice, scene = night.dice, night.scene
    (night.be_awake if dice.chance(0.12) else night.sleep)(dice.between(8, 22))
    if dice.chance(0.12):
        night.rest(dice.between(8, 26))
    if dice.chance(0.25):
        scene.leave(dice.size(4, 16))
    else:
        exits.leave(night)
    _bedding_settles(night)
    scene.empty(dice.between(2, 20))
    if dice.chance(0.25):
        acts.disturb(night)
    elif dice.chance(0.12):
        scene.empty(dice.between(5, 12)).make_bed(dice.between(10, 25))
    scene.empty(dice.between(16, 26))


def _bedding_settles(night: Night) -> None:
    dice = night.dice
    if dice.chance(0.25) and not night.infant:
        night.scene.settle_bedding(dice.size(4, 24), dice.size(8, 35), slumps=dice.count(0, 5))
    elif dice.chance(0.12) and not night.infant:
        night.scene.rise_foam(dice.size(5, 30), dice.size(8, 35))


def _death(night: Night) -> None:
    night.sleep(night.dice.between(8, 22))
    if night.dice.chance(0.3):
        _turn_over(night)
        night.scene.arrest(night.dice.between(25, 40))
    else:
        acts.die(night, night.dice.between(25, 40))


def _turn_over(night: Night) -> None:
    dice = night.dice
    if dice.chance(0.35):
        shift_m = dice.between(-night.reach_m[0], night.reach_m[1]) / 2
        night.scene.turn(dice.posture(), dice.size(3, 12), shift_m=shift_m)
    else:
        acts.turn(night)
    if dice.chance(0.4):
        _bedding_settles(night)


def _turn(night: Night) -> None:
    dice = night.dice
    night.sleep(dice.between(8, 20))
    dice.pick({_turn_over: 4, exits.sit_up: 1, acts.reach: 1})(night)
    if dice.chance(0.35):
        night.rest(dice.between(20, 35))
    night.sleep(dice.between(15, 30))


def _pause(night: Night) -> None:
    """Or breaths so shallow that they are nearly one."""
    dice, scene = night.dice, night.scene
    night.sleep(dice.between(15, 35))
    if dice.chance(0.2):
        night.sleep(dice.between(20, 35), dice.between(0.22, 0.5))
        return
    for _ in range(2):
        night.rest(dice.between(6, 18))
        what = dice.pick({"nothing": 2, "around": 2, "twitch": 1.5, "effort": 1.5, "unseen": 0.15})
        if what == "around":
            acts.disturb(night)
        elif what == "twitch":
            scene.twitch(dice.between(0.4, 1.6), dice.size(0.5, 2.5))
        elif what == "effort":
            scene.effort(dice.between(1.5, 3.5), dice.between(0.15, 0.42) * night.sleeper.depth_mm)
        elif what == "unseen":
            restore = surroundings.lose_sight(night)
            night.rest(10 + scene.view.settled_s(scene.now_s))
            restore()
    night.rest(dice.between(5, 15))
    night.sleep(dice.between(6, 14), dice.pick({dice.between(0.8, 1.7): 3, dice.between(0.3, 0.8): 1}))


def _restart(night: Night) -> None:
    dice = night.dice
    if dice.chance(0.25):
        night.scene.arrest(dice.between(25, 40))
    else:
        acts.stay_still(night, dice.between(15, 40))
    night.sleep(10)


def _found(night: Night) -> None:
    (night.be_awake if night.dice.chance(0.4) else night.sleep)(night.dice.between(25, 45))


def _empty_room(night: Night) -> None:
    """A fan or a curtain may be just where a sleeper could be, if none comes."""
    dice, scene = night.dice, night.scene
    comes = dice.chance(0.4)
    if not comes and dice.chance(0.8):
        at_m = max(0.35, night.at_m + dice.between(-0.3, 0.6))
        fan = Fan(dice.rng, at_m, dice.between(5, 18) if dice.chance(0.6) else None, dice.size(0.5, 3))
        curtain = Curtain(dice.rng, at_m, dice.size(0.7, 8), dice.size(0.05, 0.35), dice.size(0.5, 1.4))
        scene.movers.append(fan if dice.chance(0.45) else curtain)
    scene.empty(dice.between(8, 25))
    if dice.chance(0.4):
        dice.pick({surroundings.furniture: 2, surroundings.jolt: 1, surroundings.shake: 1, _put_on_bed: 1})(
            night
        )
        scene.empty(dice.between(12, 25))
    if not comes:
        scene.empty(dice.between(10, 30))
        return
    if dice.chance(0.3):
        scene.enter(dice.size(4, 14), dice.posture())
    else:
        exits.enter(night)
    if dice.chance(0.25):
        night.rest(dice.between(15, 30))
    night.sleep(15)


def _put_on_bed(night: Night) -> None:
    night.scene.put_on_bed(night.dice.size(0.2, 0.8) * night.sleeper.echo)
