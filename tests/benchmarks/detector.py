"""What the short scenes cannot show: states that last a whole night, the time to `bed_left`, and fits.

    python -m tests.benchmarks.detector [--rooms 3] [--hours 10] [--draws 100] [--first-seed 100001]

Bodies, rooms and acts are drawn as for training, but from seeds that it does not use.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from algorithms import Status, Tracker
from hw.simulator import Scene, Simulation
from hw.simulator.nights import Night, acts, exits, surroundings
from hw.simulator.nights.draws import Dice, draw_adult
from tests.benchmarks.figures import Figure, report

FIT_ALARM_S, LEFT_WITHIN_S = 40, 10


def asleep(seed):
    dice = Dice(seed)
    night = Night(dice, Scene(draw_adult(dice, dice.between(0.55, 1.0)), seed=seed))
    surroundings.furnish(night)
    night.sleep(50)
    return night


def watch(scene):
    simulation = Simulation(scene)
    tracker = Tracker(simulation.setup)
    return (seen for frames in simulation.pieces() for seen in tracker.update(frames))


def breaks_in_an_arrest(hours, seed):
    scene = asleep(seed).scene
    due_s = scene.now_s + 25
    return sum(seen.t_s > due_s and (seen.pause_s or 0) < 20 for seen in watch(scene.arrest(3600 * hours)))


def ghosts_in_an_empty_bed(hours, seed):
    scene = asleep(seed).scene.leave()
    due_s = scene.now_s + 30
    return sum(seen.t_s > due_s and seen.present is not False for seen in watch(scene.empty(3600 * hours)))


def is_left_in_time(seed):
    exits.leave(night := asleep(seed))
    return list(watch(night.scene.empty(LEFT_WITHIN_S)))[-1].status is Status.EMPTY


def is_fit_told(seed):
    """None if it lasts under a minute."""
    acts.fit(night := asleep(seed))
    ((start_s, end_s),) = night.scene.fits
    return None if end_s - start_s < 60 else any(seen.violent_s >= FIT_ALARM_S for seen in watch(night.scene))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rooms", type=int, default=3, help="for each of the long states")
    parser.add_argument("--hours", type=float, default=10)
    parser.add_argument("--draws", type=int, default=100, help="exits, and about as many fits")
    parser.add_argument("--first-seed", type=int, default=100_001)
    options = parser.parse_args()

    def seeds(count):
        return range(options.first_seed, options.first_seed + count)

    with ProcessPoolExecutor() as pool:
        breaks = sum(pool.map(partial(breaks_in_an_arrest, options.hours), seeds(options.rooms)))
        ghosts = sum(pool.map(partial(ghosts_in_an_empty_bed, options.hours), seeds(options.rooms)))
        left = list(pool.map(is_left_in_time, seeds(options.draws)))
        fits = [told for told in pool.map(is_fit_told, seeds(3 * options.draws)) if told is not None]
    long = f"{options.rooms} × {options.hours:g} h"
    return report(
        [
            Figure(f"Seconds of an arrest without its pause, in {long}", f"{breaks / 2:g}", "0", not breaks),
            Figure(f"Seconds of an empty bed with a ghost, in {long}", f"{ghosts / 2:g}", "0", not ghosts),
            share(f"Exits told within {LEFT_WITHIN_S} s", left, 0.9),
            share(f"Fits of a minute or more that reach {FIT_ALARM_S} s of violent movement", fits, 0.95),
        ]
    )


def share(name, outcomes, target):
    met = sum(outcomes) >= target * len(outcomes)
    return Figure(name, f"{sum(outcomes)} of {len(outcomes)}", f"{target:.0%}", met)


if __name__ == "__main__":
    sys.exit(main())
