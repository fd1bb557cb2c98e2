"""What a sleeper does. Each act begins and ends with them alive in bed, but for `die`."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hw.simulator.nights import exits, surroundings
from hw.simulator.nights.night import Night

Act = Callable[[Night], None]


def disturb(night: Night) -> None:
    night.dice.pick(surroundings.DISTURBANCES)(night)


def turn(night: Night) -> None:
    dice, scene, seconds = night.dice, night.scene, night.dice.size(2, 12)
    if dice.chance(0.6 if night.aside_db else 0.3):  # To the edge of the beam, or back from there.
        night.aside_db, spare_db = 0.0, night.spare_db + night.aside_db
        night.aside_db = max(0.0, min(dice.between(-4, 17), spare_db))
        scene.body.bearing_deg.move(
            scene.now_s, seconds, exits.bearing_deg(scene, night.aside_db), eased=True
        )
    night.repose(seconds)
    night.stir(seconds, dice.size(6, 28))


def fidget(night: Night) -> None:
    seconds = night.dice.size(1.5, 10)
    if night.dice.chance(0.3):
        night.scene.body.shift_limb(night.scene.now_s, seconds)
    night.stir(seconds, night.dice.size(2, 12))


def toss(night: Night) -> None:
    """One turn after another, which is long and no fit."""
    for _ in range(night.dice.count(2, 5)):
        night.dice.pick({turn: 2, fidget: 1})(night)
        if not night.lifeless:
            night.sleep(night.dice.between(0, 6), ragged=0.2)


def reach(night: Night) -> None:
    dice, scene, seconds = night.dice, night.scene, night.dice.between(2.5, 8)
    hand = night.limb(seconds, night.at_m, dice.size(0.1, 0.6))
    for to_m in (dice.between(0.25, max(0.3, night.at_m - 0.2)), night.at_m):
        hand.distance_m.move(scene.now_s, seconds / 2, to_m, eased=True)
    size_mm = dice.size(2, 10)
    scene.stir(seconds / 2, size_mm, edge_s=0.2)
    if dice.chance(0.6):
        surroundings.dim(night)
    scene.stir(seconds / 2, size_mm, edge_s=0.2)


def jerk(night: Night, most_s: float = 16.0) -> None:
    """The body jerks again and again, and the mattress rings."""
    dice, until_s = night.dice, night.scene.now_s + night.dice.between(0.25, 1) * most_s
    size_mm, every_s = dice.size(2.5, 10), dice.size(0.7, 3)
    while night.scene.now_s < until_s:
        night.jolt(0.8 * size_mm, 2 * size_mm)
        if dice.chance(0.1):
            night.repose(2.5, dice.between(-0.08, 0.08))
            night.stir(2.5, dice.size(8, 20))
        night.stir(every_s * dice.spread(0.2), size_mm * dice.between(0.5, 1))


def fit(night: Night) -> None:
    dice, scene, start_s = night.dice, night.scene, night.scene.now_s
    seconds, way = dice.size(15, 110), dice.pick({"clonic": 3, "jerks": 3, "thrashing": 1.5})
    if way == "clonic":
        if dice.chance(0.5):
            night.repose(seconds)
        scene.convulse(seconds, dice.size(3, 20), (dice.between(2.5, 7), dice.between(1, 3)))
    elif way == "jerks":
        while scene.now_s < start_s + seconds:
            jerk(night, 40)
        scene.fits.append((start_s, scene.now_s))
    else:
        while scene.now_s < start_s + seconds:
            night.jolt(3, 12, dice.between(0, 1))
            night.repose(each_s := dice.between(1, 3), dice.between(-0.1, 0.1))
            scene.stir(each_s, dice.size(15, 45), edge_s=0.1)
        scene.fits.append((start_s, scene.now_s))
    if dice.chance(0.6):
        turn(night)


def jerk_and_slump(night: Night) -> None:
    jerk(night)
    if night.dice.chance(0.7):
        night.repose(seconds := night.dice.between(1.5, 4), night.dice.between(-0.05, 0.05))
        night.stir(seconds, night.dice.size(5, 25))


def cough(night: Night) -> None:
    for _ in range(night.dice.count(2, 9)):
        night.jolt(0.5, 4, 0.3)
        night.breath(night.dice.between(0.5, 1.3), night.dice.between(0.8, 2))


def sigh(night: Night) -> None:
    night.breath(60 / max(night.rate_bpm, 12) * night.dice.between(1.2, 2), night.dice.between(1.7, 3))
    night.rest(night.dice.between(2, 10))


def shallow(night: Night) -> None:
    share = night.dice.pick({night.dice.between(0.28, 0.65): 3, night.dice.size(0.05, 0.4): 1.3})
    night.sleep(night.dice.between(12, 60), share)


def change_pace(night: Night) -> None:
    dice, fastest_bpm = night.dice, 80 if night.infant else 48
    pace = dice.between(18 if night.infant else 6, fastest_bpm) / night.rate_bpm
    night.sleep(dice.between(12, 50), dice.between(0.7, 1.6), pace=pace)


def fade(night: Night) -> None:
    dice, steps = night.dice, night.dice.count(3, 9)
    each_s, slows = dice.size(2, 18), dice.between(0, 0.7)
    for share in np.linspace(1, dice.between(0.1, 0.35), steps):
        night.sleep(each_s, share, pace=1 - slows * (1 - share))


def wax_and_wane(night: Night) -> None:
    dice = night.dice
    breaths, crest, rest_s = dice.count(6, 14), dice.between(1.1, 1.9), dice.size(4, 30)
    for _ in range(dice.count(2, 3)):
        for done in np.linspace(0.1, 0.9, breaths):
            night.breath(60 / max(night.rate_bpm, 13), crest * math.sin(math.pi * done))
        night.rest(rest_s * dice.spread(0.2))


def gasp(night: Night, most: int = 7) -> None:
    dice = night.dice
    gap_s, each_s = dice.size(7, 24), dice.size(0.8, 4)
    for _ in range(dice.count(1, most)):
        night.rest(gap_s * dice.spread(0.2))
        night.breath(each_s * dice.spread(0.15), dice.between(0.8, 2.2))


def lie_awake(night: Night) -> None:
    """They read or talk: ragged breaths, and hands or a book in front of the chest."""
    dice, scene, seconds = night.dice, night.scene, night.dice.size(20, 100)
    for _ in range(dice.count(0, 2)):
        hands = night.limb(seconds, max(0.25, night.at_m - dice.between(0, 0.35)), dice.size(0.15, 1.2))
        size_mm = dice.size(1, 12)
        for _ in range(round(seconds / 5)):
            hands.fumble_mm.move(scene.now_s, 5, size_mm * max(0.0, dice.between(-0.7, 1.5)))
    if dice.chance(0.6):
        night.be_awake(seconds)
    else:
        night.sleep(seconds, ragged=dice.between(0.15, 0.42))


def tremble(night: Night, seconds: float) -> None:
    """A hand on the chest shakes, alongside what follows. It may lie there before and after."""
    dice, scene = night.dice, night.scene
    hand = night.limb(
        seconds + dice.between(0, 30), night.at_m + dice.between(-0.15, 0.1), dice.size(0.08, 0.6)
    )
    hand.tremor_mm.swell(scene.now_s, seconds, dice.size(0.2, 3.5), 1.0)


def sleep_trembling(night: Night) -> None:
    tremble(night, seconds := night.dice.size(15, 90))
    night.sleep(seconds)


def be_tended(night: Night) -> None:
    dice, seconds = night.dice, night.dice.size(12, 60)
    exits.visit(night, seconds, night.at_m + dice.between(-0.25, 0.2))
    night.sleep(seconds / 3)
    if dice.chance(0.6):
        night.repose(turn_s := dice.between(0.15, 0.4) * seconds)
        night.stir(turn_s, dice.size(6, 20))
    night.sleep(seconds / 4)


def sit_a_while(night: Night) -> None:
    exits.sit_up(night)
    exits.lie_back(night)


def stay_still(night: Night, seconds: float) -> None:
    """No breath for so long, whatever happens meanwhile."""
    dice, scene, until_s = night.dice, night.scene, night.scene.now_s + seconds
    while (left_s := until_s - scene.now_s) > 0.5:
        night.rest(min(left_s, dice.size(4, 70)))
        if until_s - scene.now_s < 3:
            continue
        what = dice.pick(
            {"nothing": 2, "around": 5, "twitch": 0.8, "effort": 0.8, "tremor": 0.4 * (not night.lifeless)}
        )
        if what == "around":
            disturb(night)
        elif what == "twitch":
            scene.twitch(dice.between(0.3, 1.1), dice.size(0.3, 2.5))
        elif what == "effort":
            scene.effort(dice.between(1, 3.5), dice.between(0.08, 0.33) * night.sleeper.depth_mm)
        elif what == "tremor":
            tremble(night, dice.size(8, 40))


def apnea(night: Night) -> None:
    dice, scene = night.dice, night.scene
    dice.pick({_nothing: 6, turn: 2.5, fidget: 1, fade: 0.7, reach: 0.5, change_pace: 0.6, disturb: 0.6})(
        night
    )
    seconds = dice.pick({dice.between(5, 22): 1, dice.size(22, 80): 1.6})
    if dice.chance(0.3):  # The heart slows, and shows differently in a chest at rest.
        scene.pulse(night.sleeper.heart_bpm * dice.between(0.6, 1.1), seconds)
        scene.body.heart_mm.move(scene.now_s, 5, night.sleeper.heart_mm * dice.between(0.6, 1.5))
    if dice.chance(0.12):
        scene.body.level_mm.move(scene.now_s, seconds, -dice.between(0, 0.5) * night.sleeper.depth_mm)
        scene.hold(seconds, dice.between(0.7, 1.8) * night.sleeper.depth_mm)
    else:
        stay_still(night, seconds)
    if dice.chance(0.2):
        dice.pick({turn: 3, fidget: 2, get_up: 1.5})(night)
    else:
        night.sleep(dice.between(4, 15), dice.pick({dice.between(0.9, 1.9): 3, dice.between(0.3, 0.9): 1}))


def be_away(night: Night, seconds: float) -> None:
    dice, scene, until_s = night.dice, night.scene, night.scene.now_s + seconds
    while scene.now_s < until_s:
        scene.empty(dice.size(2, 70))
        what = dice.pick({"nothing": 3, "around": 4, "made": 1, "bag": 0.4})
        if what == "around":
            disturb(night)
        elif what != "nothing":
            busy_s = dice.size(10, 50) if what == "made" else dice.between(4, 8)
            exits.visit(night, busy_s, night.at_m + dice.between(-0.2, 0.25))
            if dice.chance(0.5):
                scene.body.restless_mm.swell(scene.now_s + 2, busy_s - 3, dice.size(5, 25))
            night.rumple(busy_s, dice.size(0.1, 0.4) if what == "made" else dice.size(0.3, 0.8))
            scene.empty(busy_s + dice.between(10, 30))
    scene.empty(dice.between(5, 15))


def get_up(night: Night) -> None:
    night.dice.pick(_BEFORE_AN_END)(night)
    exits.leave(night)
    be_away(night, night.dice.size(12, 60))
    exits.enter(night)


def die(night: Night, seconds: float) -> None:
    """Breathing stops after anything that may also come before an exit. The heart stops sooner or later."""
    dice, scene, body = night.dice, night.scene, night.scene.body
    heart_first = dice.chance(0.6)
    if heart_first:
        body.heart_mm.move(scene.now_s, dice.size(0.5, 10), 0.0)
        body.stopped_s.move(scene.now_s, 1.0, body.stopped_s.last + 1.0)
        night.lifeless, stopped_s = True, scene.now_s + 1
        dice.pick({_nothing: 0.7, turn: 5, jerk_and_slump: 3, fit: 1, fidget: 0.7, toss: 1, reach: 0.3})(
            night
        )
        if dice.chance(0.35):
            gasp(night, 3)
    else:
        dice.pick(_BEFORE_AN_END | {_nothing: 1.5, turn: 4, fade: 1, _come_back: 1, sit_a_while: 0.7})(night)
        stopped_s = scene.now_s + dice.between(3, 0.8 * seconds)
        body.heart_mm.move(max(scene.now_s, stopped_s - 10), min(10, stopped_s - scene.now_s), 0.0)
    stay_still(night, seconds)
    body.stopped_s.move(stopped_s, scene.now_s - stopped_s, body.stopped_s.last + scene.now_s - stopped_s)
    body.heart_mm.move(scene.now_s, 2, night.sleeper.heart_mm)
    night.lifeless = False


def arrest_and_revive(night: Night) -> None:
    """Few recover so, but each body then shows an arrest more than once."""
    die(night, night.dice.size(25, 70))
    night.dice.pick({_nothing: 2, turn: 1, be_tended: 0.5})(night)


def go_unseen(night: Night) -> None:
    dice = night.dice
    paused = dice.chance(0.25)
    if paused:
        night.rest(dice.size(6, 40))
    restore, start_s = surroundings.lose_sight(night), night.scene.now_s
    if not paused and dice.chance(0.4):
        night.stir(dice.between(1, 3), dice.size(2, 8))
    (night.rest if paused else night.sleep)(dice.size(25, 60) + night.scene.view.settled_s(start_s))
    restore()
    night.sleep(8)


def _come_back(night: Night) -> None:
    exits.leave(night)
    night.scene.empty(night.dice.between(15, 40))
    exits.enter(night)
    night.sleep(night.dice.between(-8, 18))


def _nothing(night: Night) -> None:
    pass


_BEFORE_AN_END: dict[Act, float] = {
    _nothing: 8,
    turn: 2,
    jerk_and_slump: 1,
    fit: 0.6,
    lie_awake: 0.7,
    fidget: 1,
}

ACTS: dict[Act, float] = {
    turn: 4,
    fidget: 2,
    toss: 0.5,
    disturb: 4,
    reach: 1.5,
    cough: 0.5,
    sigh: 1,
    shallow: 2,
    change_pace: 1,
    wax_and_wane: 0.35,
    gasp: 0.4,
    lie_awake: 1.2,
    sleep_trembling: 0.5,
    be_tended: 0.9,
    sit_a_while: 0.6,
    fit: 0.4,
    apnea: 6,
    get_up: 4,
    go_unseen: 1,
    arrest_and_revive: 3,
}
"""How often each comes in a crowded night, as training wants it."""
