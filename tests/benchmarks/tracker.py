"""The tracker's test scenes, on seeds that the tests don't use, held against the simulator's truth.

    python -m tests.benchmarks.tracker [--seeds 5] [--first-seed 301] [--cases TEXT]

It reports, and has no target.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from tests.algorithms.tracker.cases import CASES
from tests.algorithms.tracker.judging import ALARM_S, judge, watch
from tests.benchmarks.figures import print_table

ON_TIME_S = 3
FAULTS = {
    "Runs with a false alarm": "false alarm",
    "Runs with an alarm that cleared 4 to 15 s after breathing resumed": "cleared late",
    "Runs that lost the sleeper": "sleeper lost",
    "Runs with a ghost in an empty bed": "ghost",
    "Runs with a rate where nobody breathes": "invented rate",
}


def play(run):
    name, seed = run
    make_scene, setup = CASES[name]
    scene = make_scene(seed=seed)
    return judge(scene, watch(scene, setup)), scene.duration_s


def spread(errors, unit):
    if not errors:
        return "none"
    high, worst = np.percentile(errors, [95, 100])
    return f"mean {np.mean(errors):.2f}, 95th percentile {high:.2f}, worst {worst:.1f}{unit}"


def rows(verdicts):
    delays_s = [delay_s for verdict in verdicts for delay_s in verdict.alarm_delays_s]
    off_s = [delay_s - ALARM_S for delay_s in delays_s if delay_s is not None]
    on_time = sum(abs(each) <= ON_TIME_S for each in off_s)
    yield f"Alarms on time, at {ALARM_S} ± {ON_TIME_S} s", f"{on_time} of {len(delays_s)}"
    early, late = sum(each < -ON_TIME_S for each in off_s), sum(each > ON_TIME_S for each in off_s)
    yield "Alarms early; late; missed", f"{early}; {late}; {len(delays_s) - len(off_s)}"
    for title, fault in FAULTS.items():
        yield title, str(sum(any(each.startswith(fault) for each in verdict.faults) for verdict in verdicts))
    moments = [error for verdict in verdicts for error in verdict.rate_errors_bpm]
    errors_bpm = [error for error in moments if error is not None]
    yield "Rate error", spread(errors_bpm, " a minute")
    yield "Rate given, after 30 s of breathing", f"{len(errors_bpm) / len(moments):.1%}" if moments else "–"
    yield "Pause length error", spread([e for verdict in verdicts for e in verdict.length_errors_s], " s")
    yield "Runs with any fault", f"{sum(bool(verdict.faults) for verdict in verdicts)} of {len(verdicts)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=301)
    parser.add_argument("--cases", default="", metavar="TEXT", help="only those with this in their name")
    options = parser.parse_args()
    names = [name for name in CASES if options.cases in name]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if not (runs := list(product(names, seeds))):
        parser.error("no case has that in its name, or --seeds is below 1")
    with ProcessPoolExecutor() as pool:
        verdicts, durations_s = zip(*pool.map(play, runs), strict=True)

    title = (
        f"{len(names)} scenes, seeds {seeds[0]} to {seeds[-1]}, {sum(durations_s) / 3600:.1f} simulated hours"
    )
    print_table((title, "Measured"), rows(verdicts))
    failing = [
        (name, str(seed), "; ".join(verdict.faults))
        for (name, seed), verdict in zip(runs, verdicts, strict=True)
        if verdict.faults
    ]
    if failing:
        print()
        print_table(("Failing scene", "Seed", "Fault"), failing)
    return 0


if __name__ == "__main__":
    sys.exit(main())
