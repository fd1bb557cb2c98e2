"""One act after another, with sleep between them."""

from __future__ import annotations

from hw.simulator.nights import acts, exits, surroundings
from hw.simulator.nights.draws import Dice, draw_adult, draw_small
from hw.simulator.nights.night import Night
from hw.simulator.scene import Scene

_LIKELY_ACTS = acts.ACTS | {
    acts.turn: 12,
    acts.arrest_and_revive: 0,
    acts.get_up: 1,
    acts.go_unseen: 0.2,
    acts.fit: 0,
}


def compose(seed: int, seconds: float, *, crowded: bool = True) -> Night:
    """A night of at least that length.

    A `crowded` one has an act every half minute, any sleeper, and any start or end. Otherwise an adult lies
    where the default set-up sees them, and mostly sleeps.
    """
    dice = Dice(seed, 10)
    infant = crowded and dice.chance(0.17)
    if infant:
        rate_bpm = dice.pick({dice.between(28, 65): 4, dice.between(16, 80): 1})
        sleeper = draw_small(dice, dice.between(0.35, 0.95), rate_bpm)
    else:
        at_m = dice.pick({dice.between(0.5, 1.15): 6, dice.size(0.38, 2.8): 2.5 * crowded})
        sleeper = draw_adult(dice, at_m)
    in_bed = dice.chance(0.72)
    night = Night(dice, Scene(sleeper, seed=seed, in_bed=in_bed), infant)
    if crowded:
        night.snr_db = dice.pick(
            {dice.between(22, 42): 6, dice.between(13, 26): 1.7, dice.between(42, 58): 2}
        )
    company = dice.pick({"none": 6, "partner": 2.6, "pet": 0.9 * (not infant)})
    reach_m = dice.size(0.04, 0.1) if company != "none" else 0.15 if infant else 0.42
    night.reach_m = (max(0.0, min(reach_m, sleeper.distance_m - 0.36)), reach_m)
    surroundings.furnish(night)

    if not in_bed:
        acts.be_away(night, dice.size(5, 120))
        exits.enter(night)
    elif dice.chance(0.22):
        night.be_awake(dice.size(25, 100))
    if crowded and dice.chance(0.25):
        dice.pick({acts.apnea: 3, acts.arrest_and_revive: 1.5, acts.lie_awake: 1, acts.turn: 1})(night)
    while night.scene.now_s < seconds:
        night.rate_bpm = sleeper.rate_bpm * dice.spread(0.1)
        calm_s = (
            dice.pick({dice.between(1, 12): 1, dice.size(12, 60): 2.5}) if crowded else dice.size(60, 1200)
        )
        night.sleep(calm_s, dice.between(0.75, 1.25))
        dice.pick(acts.ACTS if crowded else _LIKELY_ACTS)(night)
    night.sleep(dice.between(5, 30))
    ending = dice.pick({"sleep": 2, "death": 1.0 * crowded, "exit": 1.0 * crowded})
    if ending == "death":
        acts.die(night, dice.size(60, 300))
    elif ending == "exit":
        exits.leave(night)
        acts.be_away(night, dice.size(40, 300))

    if company == "partner":
        apart_m = dice.pick({dice.between(0.42, 0.85): 4, dice.between(0.28, 0.42): 1})
        nearer = crowded and sleeper.distance_m - apart_m > 0.42 and dice.chance(0.4)
        surroundings.add_partner(night, -apart_m - 0.05 if nearer else apart_m + reach_m / 2)
    elif company == "pet":
        surroundings.add_pet(night)
    return night
