"""The tracker's test scenes, on seeds that the tests don't use, held against the simulator's truth.

    python -m tests.benchmarks.tracker [--seeds 5] [--first-seed 301] [--groups NAME...] [--cases TEXT...]

The group `alone` is judged on the tracker's observations, and all others on the pipeline's messages.
`lived-in` stands for all of those but `night`, which is eight hours a seed.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from hw.simulator.named import night
from tests.algorithms.tracker import lived_in
from tests.algorithms.tracker.cases import CASES
from tests.algorithms.tracker.judging import ALARM_S, ON_TIME_S, judge, watch
from tests.algorithms.tracker.judging_messages import SIGNAL_LOST_S, judge_case
from tests.benchmarks.figures import Figure, print_table, report

GROUPS = {
    "alone": CASES,
    "lived-in": lived_in.LIVED_IN,
    **lived_in.GROUPS,
    "night": {"a whole night": lived_in.Case(night)},
}
BY_MESSAGES = GROUPS["lived-in"] | GROUPS["night"]
FAULTS = {
    "Runs with a false alarm": "false alarm",
    "Runs with an alarm that cleared 4 to 15 s after breathing resumed": "cleared late",
    "Runs that lost the sleeper": "sleeper lost",
    "Runs with a ghost in an empty bed": "ghost",
    "Runs with a rate where nobody breathes": "invented rate",
}


def play(run):
    name, seed = run
    if name in BY_MESSAGES:
        return judge_case(BY_MESSAGES[name], seed)
    make_scene, setup = CASES[name]
    scene = make_scene(seed=seed)
    return judge(scene, watch(scene, setup))


def spread(errors, unit):
    if not errors:
        return "none"
    high, worst = np.percentile(errors, [95, 100])
    return f"mean {np.mean(errors):.2f}, 95th percentile {high:.2f}, worst {worst:.1f}{unit}"


def share(part, whole, digits=1):
    return f"{part / whole:.{digits}%}" if whole else "–"


def timing(verdicts):
    delays_s = [delay_s for verdict in verdicts for delay_s in verdict.alarm_delays_s]
    off_s = [delay_s - ALARM_S for delay_s in delays_s if delay_s is not None]
    on_time = sum(abs(each) <= ON_TIME_S for each in off_s)
    yield Figure(f"Alarms on time, at {ALARM_S} ± {ON_TIME_S} s", f"{on_time} of {len(delays_s)}")
    early, late = sum(each < -ON_TIME_S for each in off_s), sum(each > ON_TIME_S for each in off_s)
    yield Figure("Alarms early; late; missed", f"{early}; {late}; {len(delays_s) - len(off_s)}")


def accuracy(name, when, errors_by_run):
    moments = [error for errors in errors_by_run for error in errors]
    errors_bpm = [error for error in moments if error is not None]
    yield Figure(f"{name} error", spread(errors_bpm, " a minute"))
    yield Figure(f"{name} given, after 30 s of {when}", share(len(errors_bpm), len(moments)))


def of_observations(verdicts):
    yield from timing(verdicts)
    for title, fault in FAULTS.items():
        runs = sum(any(each.startswith(fault) for each in verdict.faults) for verdict in verdicts)
        yield Figure(title, str(runs))
    yield from accuracy("Rate", "breathing", (verdict.rate_errors_bpm for verdict in verdicts))
    yield Figure("Pause length error", spread([e for each in verdicts for e in each.length_errors_s], " s"))


def of_messages(verdicts):
    counts = sum((verdict.counts for verdict in verdicts), Counter())

    def found(kind):
        true = counts[f"true {kind}"]
        return true - counts[f"missed {kind}"], true

    def several(title, *kinds):
        return Figure(title, "; ".join(str(counts[kind]) for kind in kinds))

    def shares(title, whole, *kinds):
        return Figure(title, "; ".join(share(counts[kind], counts[whole], 2) for kind in kinds))

    yield from timing(verdicts)
    yield several("Alarms false; dropped; stuck", "false alarm", "dropped alarm", "stuck alarm")
    losses, untold = counts["losses of sight"], counts["loss of sight not told"]
    yield Figure(f"Losses of sight told within {SIGNAL_LOST_S} s", f"{losses - untold} of {losses}")
    yield several("`signal_lost` raised; needlessly", "signal_lost", "needless signal_lost")
    yield shares("Time with a ghost, of that in an empty bed", "empty states", "ghost")
    yield shares("Time with the sleeper lost, of that in bed", "occupied states", "sleeper lost")
    yield from accuracy("Rate", "breathing", (verdict.rate_errors_bpm for verdict in verdicts))
    yield shares("Rates that are wild; invented", "rates", "wild rate", "invented rate")
    yield from accuracy("Pulse", "lying still", (verdict.heart_errors_bpm for verdict in verdicts))
    yield shares("Pulses that are wild; invented", "pulses", "wild pulse", "invented pulse")
    for title, kind in (
        ("Shallow spells", "shallow"),
        ("Spells of periodic breathing", "periodic"),
        ("Changes of view that hide the bed", "view_changed"),
    ):
        yield Figure(f"{title} found; false", "{} of {}; {}".format(*found(kind), counts[f"false {kind}"]))
    told, turns = found("turned")
    yield Figure("Turns found", f"{told} of {turns}, {share(told, turns)}", "95%", told >= 0.95 * turns)
    a_night = counts["false turned"] * 8 / hours(verdicts)
    yield Figure(
        "False turns in 8 hours", f"{a_night:.1f} ({counts['false turned']} in all)", "under 1", a_night < 1
    )


def hours(verdicts):
    return sum(verdict.duration_s for verdict in verdicts) / 3600


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=301)
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument(
        "--cases", nargs="+", default=[""], metavar="TEXT", help="only those with it in their name"
    )
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    offered = dict.fromkeys(name for group in options.groups for name in GROUPS[group])
    names = [name for name in offered if any(text in name for text in options.cases)]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if not (runs := list(product(names, seeds))):
        parser.error("no case in those groups has that in its name, or --seeds is below 1")
    with ProcessPoolExecutor(options.jobs) as pool:
        verdicts = dict(zip(runs, pool.map(play, runs), strict=True))

    status = 0
    for group, figures in (("alone", of_observations), ("lived-in", of_messages), ("night", of_messages)):
        if played := [verdict for (name, _), verdict in verdicts.items() if name in GROUPS[group]]:
            simulated = f"seeds {seeds[0]} to {seeds[-1]}, {hours(played):.1f} simulated hours"
            print(f"`{group}`: {len(played)} runs, {simulated}\n")
            failing = sum(bool(verdict.faults) for verdict in played)
            status |= report([*figures(played), Figure("Runs with any fault", f"{failing} of {len(played)}")])
            print()
    faults = [(name, str(seed), fault) for (name, seed), each in verdicts.items() for fault in each.faults]
    if faults:
        print_table(("Failing scene", "Seed", "Fault"), faults)
    return status


if __name__ == "__main__":
    sys.exit(main())
