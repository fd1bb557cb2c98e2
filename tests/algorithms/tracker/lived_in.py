"""Short scenes from a bedroom that is lived in, for `judging_messages`."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace

from algorithms import RadarSetup
from hw.simulator import CAT, DOG, INFANT, Scene, Sleeper, a111_setup, a121_setup, ti_setup


@dataclass(frozen=True)
class Case:
    scene: Callable[[int], Scene]
    """Makes the scene from a seed."""
    ambiguous: bool = False
    """A radar cannot be sure what happens, so `signal_lost` may stand in for an empty bed."""
    resets_s: tuple[float, ...] = ()
    """When someone checks the bed and sends `reset`."""
    setup: RadarSetup | None = None
    """By default, the A121's."""


def sleeper(seed, **traits):
    """Each seed has another adult, so that nothing can be fitted to one."""
    draw = random.Random(seed)
    usual = Sleeper(
        distance_m=draw.uniform(0.65, 0.9),
        rate_bpm=draw.uniform(11, 18),
        depth_mm=draw.uniform(3, 6),
        heart_bpm=draw.uniform(52, 80),
        heart_mm=draw.uniform(0.15, 0.3),
        blanket=draw.random() < 0.5,
        sinus_arrhythmia=0.03,
    )
    return replace(usual, **traits)


def asleep(seed, seconds=45, **traits):
    return Scene(sleeper(seed, **traits), seed=seed).breathe(seconds)


def vacant(seed):
    return Scene(sleeper(seed), seed=seed, in_bed=False)


def apnea(scene):
    return scene.pause(30).breathe(15)


def beside(scene, further_m, who=None, *, in_bed=True, weight=1.0):
    """Adds a second body to the bed, and returns its script."""
    seed = scene.seed + 1000
    body = replace(who or sleeper(seed), distance_m=scene.sleeper.distance_m + further_m)
    other = Scene(body, seed=seed, in_bed=in_bed)
    scene.partner(other, weight)
    return other


BEDDING = {
    "a duvet settles after an exit": Case(lambda seed: asleep(seed).leave().settle_bedding().empty(100)),
    "a duvet slumps after an exit": Case(
        lambda seed: asleep(seed).leave().settle_bedding(20, 20, slumps=4).empty(110)
    ),
    "foam rises after an exit": Case(lambda seed: asleep(seed).leave().rise_foam().empty(90)),
    "a duvet settles on a sleeper who turns into a pause": Case(
        lambda seed: asleep(seed).turn("side").settle_bedding(5, 15).pause(70).breathe(20), ambiguous=True
    ),
    "back to bed while the foam rises": Case(
        lambda seed: apnea(asleep(seed).leave().rise_foam(25, 30).empty(35).enter().breathe(40))
    ),
    "an air mattress is left": Case(lambda seed: asleep(seed, 60).air_mattress().leave().empty(130)),
    "an air mattress that nobody lies on": Case(lambda seed: vacant(seed).air_mattress(40, 12).empty(150)),
    "a pause on an air mattress": Case(
        lambda seed: asleep(seed, 70).air_mattress(45, 15, 3).pause(50).breathe(20)
    ),
    "a duvet settles beside a fan": Case(
        lambda seed: asleep(seed).fan(1.35).leave().settle_bedding().empty(90)
    ),
    "an infant is lifted out": Case(
        lambda seed: (
            Scene(INFANT, seed=seed).breathe(45).carer(20, 0.85).breathe(8).leave().rise_foam(5).empty(90)
        )
    ),
    "the bed is made": Case(lambda seed: asleep(seed).leave().empty(20).make_bed().empty(90)),
    "laundry is put on the empty bed": Case(
        lambda seed: vacant(seed).empty(15).visitor(12, 1.1).empty(6).put_on_bed().empty(100)
    ),
    "a bag is put on a sleeper's bed": Case(
        lambda seed: apnea(asleep(seed).visitor(12, 1.3).breathe(6).put_on_bed().breathe(35))
    ),
}

SHAKING = {
    "the mattress rings in a pause": Case(
        lambda seed: (
            asleep(seed).jolt(after_s=11).jolt(3, after_s=28).jolt(1, after_s=37).pause(48).breathe(15)
        )
    ),
    "the stand shakes in a pause": Case(
        lambda seed: (
            asleep(seed).shake(after_s=8).shake(2, after_s=18).shake(after_s=31).pause(42).breathe(15)
        )
    ),
    "twitches in a pause": Case(
        lambda seed: asleep(seed).pause(12).twitch().pause(16).twitch(1.5).pause(14).breathe(15)
    ),
    "a turn ends an apnea": Case(lambda seed: apnea(asleep(seed).pause(28).turn("side").breathe(30))),
    "the empty bed and the stand are bumped": Case(
        lambda seed: vacant(seed).empty(20).jolt(4).empty(25).shake(2).empty(15).jolt().shake().empty(60)
    ),
    "a lorry passes a sleeper": Case(
        lambda seed: apnea(asleep(seed).shake(0.4, 12).jolt(0.5, 12).breathe(40))
    ),
}


def partner_throughout(further_m):
    def make(seed):
        scene = asleep(seed, 60).pause(40).breathe(20)
        beside(scene, further_m).breathe(120)
        return scene

    return make


def partner_arrives(seed):
    scene = apnea(asleep(seed, 100))
    beside(scene, 0.5, in_bed=False).empty(45).enter().breathe(100)
    return scene


def partner_lies_down_in_front(seed):
    scene = asleep(seed, 100, distance_m=1.15).pause(70).breathe(15)
    beside(scene, -0.5, in_bed=False).empty(45).enter().breathe(140)
    return scene


def partner_leaves(seed):
    scene = apnea(asleep(seed, 90))
    beside(scene, 0.5).breathe(50).leave().empty(80)
    return scene


def partner_stays(seed):
    scene = apnea(asleep(seed, 60).leave().settle_bedding().empty(70).enter().breathe(40))
    beside(scene, 0.5).breathe(240)
    return scene


def partner_turns_in_a_pause(seconds):
    def make(seed):
        scene = asleep(seed, 60).pause(50).breathe(15)
        other = beside(scene, 0.55).breathe(69).turn("side", seconds)
        scene.jolt(after_s=other.now_s - scene.now_s)
        other.breathe(20).fidget(2).breathe(40)
        return scene

    return make


def partner_has_the_pause(seed):
    scene = asleep(seed, 140)
    beside(scene, 0.5).breathe(50).pause(40).breathe(20).turn("side").breathe(30)
    return scene


def cat_comes(further_m):
    def make(seed):
        scene = asleep(seed).jolt(1.5, after_s=2).breathe(50).pause(40).breathe(15)
        beside(scene, further_m, CAT, in_bed=False, weight=0.15).empty(45).enter(5).breathe(110)
        return scene

    return make


def cat_crosses_the_empty_bed(seed):
    scene = vacant(seed).empty(20).jolt(1.5).empty(100)
    beside(scene, 0.1, CAT, in_bed=False, weight=0.15).empty(18).enter(4).turn().leave(4).empty(90)
    return scene


def dog_stays(seed):
    scene = apnea(asleep(seed, 60)).breathe(15).leave().empty(70)
    beside(scene, 0.55, DOG, weight=0.4).breathe(200)
    return scene


COMPANY = {
    "a partner 0.35 m further off": Case(partner_throughout(0.35)),
    "a partner 0.6 m further off": Case(partner_throughout(0.6)),
    "a partner arrives": Case(partner_arrives),
    "a partner lies down in front": Case(partner_lies_down_in_front, ambiguous=True),
    "a partner leaves": Case(partner_leaves),
    "a partner stays while the sleeper is up": Case(partner_stays, ambiguous=True),
    "a partner turns quickly in a pause": Case(partner_turns_in_a_pause(2.0)),
    "a partner turns slowly in a pause": Case(partner_turns_in_a_pause(6.0)),
    "only the partner pauses and turns": Case(partner_has_the_pause),
    "a cat lies down behind the sleeper": Case(cat_comes(0.4)),
    "a cat lies down in front of the sleeper": Case(cat_comes(-0.28)),
    "a cat crosses the empty bed": Case(cat_crosses_the_empty_bed),
    "a dog stays on the bed": Case(dog_stays, ambiguous=True),
    "a carer looks in": Case(lambda seed: apnea(asleep(seed).carer(25, 1.25).breathe(55))),
    "a carer stands in the way": Case(
        lambda seed: apnea(asleep(seed, distance_m=1.1).carer(30, 0.5).breathe(60))
    ),
    "a carer turns the sleeper": Case(
        lambda seed: apnea(asleep(seed).carer(25, 1.2).breathe(10).turn("side", 7).breathe(45))
    ),
    "a carer comes to an apnea": Case(
        lambda seed: asleep(seed).pause(28).carer(40, 1.3).pause(25).breathe(35)
    ),
}

VIEW = {
    "the radar is knocked a little": Case(lambda seed: apnea(asleep(seed).knock(12).breathe(45))),
    "the radar is knocked a little in a pause": Case(
        lambda seed: asleep(seed).pause(10).knock(-10).pause(35).breathe(25)
    ),
    "the radar is knocked a little by an empty bed": Case(
        lambda seed: vacant(seed).empty(30).knock(10).empty(90)
    ),
    "the radar is knocked away": Case(lambda seed: asleep(seed).knock().breathe(100)),
    "the radar is knocked away and put back": Case(
        lambda seed: apnea(asleep(seed).knock(-70).breathe(80).put_back().breathe(50))
    ),
    "the radar is knocked away from an empty bed": Case(
        lambda seed: vacant(seed).empty(30).knock().empty(90)
    ),
    "the radar is knocked away early in a pause": Case(
        lambda seed: asleep(seed).pause(10).knock(120).pause(80)
    ),
    "the radar is knocked away in an apnea": Case(
        lambda seed: asleep(seed).pause(28).knock().pause(75).put_back().pause(15).breathe(30)
    ),
    "the radar is knocked away on getting up": Case(
        lambda seed: asleep(seed).fidget().knock().leave().empty(90)
    ),
    "the radar is knocked a little in a turn": Case(
        lambda seed: apnea(asleep(seed).knock(-14).turn("side").breathe(45))
    ),
    "the radar's stand sags": Case(lambda seed: asleep(seed).knock(60, 60).breathe(140), ambiguous=True),
    "a reset accepts a new view": Case(
        lambda seed: vacant(seed).empty(30).knock().empty(170), resets_s=(110,)
    ),
    "the radar is covered for a while": Case(
        lambda seed: apnea(asleep(seed).cover().breathe(80).uncover().breathe(45))
    ),
    "the radar is covered for a moment": Case(
        lambda seed: apnea(asleep(seed).cover().breathe(8).uncover().breathe(40))
    ),
    "the radar is covered by an empty bed": Case(
        lambda seed: vacant(seed).empty(30).cover(0.33).empty(80).uncover().empty(45)
    ),
    "the radar is covered in a pause": Case(lambda seed: asleep(seed).pause(12).cover().pause(80)),
    "a reset under a cover": Case(lambda seed: asleep(seed).cover().breathe(160), resets_s=(120,)),
    "a glass is set down in front": Case(lambda seed: apnea(asleep(seed).block().breathe(60))),
    "a glass is set down in a pause": Case(
        lambda seed: asleep(seed).pause(26).block(0.5).pause(25).breathe(30)
    ),
    "a bottle hides most of the sleeper": Case(
        lambda seed: asleep(seed).block(0.15, echo=2).breathe(70).pause(70).breathe(20), ambiguous=True
    ),
    "a door swings by an empty bed": Case(
        lambda seed: vacant(seed).empty(30).move_furniture(1.45, 1.1).empty(100)
    ),
    "a chair is moved by a sleeper": Case(
        lambda seed: apnea(asleep(seed).visitor(12, 1.3).breathe(5).move_furniture(1.4, 1.15).breathe(75))
    ),
    "a door swings in a pause": Case(
        lambda seed: asleep(seed).pause(12).move_furniture(1.5, 1.25, 2.5).pause(28).breathe(15)
    ),
}


def turns(seed):
    scene = asleep(seed)
    for posture, seconds, shift_m in (("side", 5, 0.05), ("prone", 8, -0.03), ("side", 4, 0), ("back", 6, 0)):
        scene.turn(posture, seconds, shift_m=shift_m).breathe(50)
    return scene


def fidgets(seed):
    scene = asleep(seed)
    for seconds, size_mm in ((2, 3), (4, 8), (6, 15)):
        scene.fidget(seconds, size_mm).breathe(35).move_limb(seconds).breathe(35)
    return scene


def shallow_spells(seed):
    scene = asleep(seed, 90)
    for seconds, share in ((18, 0.45), (30, 0.33), (45, 0.4)):
        scene.shallow(seconds, share).breathe(70)
    return scene


def depth_drifts(seed):
    scene = asleep(seed, 60, depth_mm=5)
    return apnea(scene.breathe(300, to_mm=2).breathe(40, depth_mm=2))


VITALS = {
    "turns": Case(turns),
    "fidgets": Case(fidgets),
    "shallow spells": Case(shallow_spells),
    "a slow change of depth": Case(depth_drifts),
    "periodic breathing": Case(lambda seed: asleep(seed, 60).periodic(5, 50).breathe(150)),
    "periodic breathing with pauses": Case(
        lambda seed: asleep(seed, 60).periodic(4, 60, pause_s=12).breathe(150)
    ),
    "an infant's periodic breathing": Case(
        lambda seed: Scene(INFANT, seed=seed).breathe(60).periodic(6, 18, pause_s=6).breathe(70)
    ),
    "a pulse that rises and falls": Case(
        lambda seed: asleep(seed, 60, heart_bpm=58).pulse(88, 60).breathe(100).pulse(64, 60).breathe(90)
    ),
    "a pulse that stops": Case(lambda seed: asleep(seed, 70).arrest(70)),
}


def evening(seed):
    scene = asleep(seed).jolt(after_s=11).pause(30).breathe(25).turn("side").breathe(45)
    return scene.leave().settle_bedding().empty(70).knock().empty(75)


RADARS = {
    f"a jolt, a turn, an exit and a knock on {name}": Case(evening, setup=setup)
    for name, setup in {
        "an A121 at 10 frames/s": a121_setup(frame_rate_hz=10),
        "an A121 that sees 2.5 m": a121_setup(end_m=2.5),
        "an A111": a111_setup(downsampling=8),
        "a TI radar": ti_setup(),
    }.items()
}

GROUPS = {
    "bedding": BEDDING,
    "shaking": SHAKING,
    "company": COMPANY,
    "view": VIEW,
    "vitals": VITALS,
    "radars": RADARS,
}
LIVED_IN = {name: case for group in GROUPS.values() for name, case in group.items()}
