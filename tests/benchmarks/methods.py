"""All five methods on the same simulated scenes: the table in docs/methods.md.

python -m tests.benchmarks.methods            prints it
python -m tests.benchmarks.methods --write    also puts it into that page
"""

import argparse
import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.common.settings.methods import METHOD_PRESETS, MethodSettings
from agent.tools.report.compare import Comparison
from algorithms import TrackerSettings
from hw.simulator import INFANT, Scene, Simulation, Sleeper, a121_setup, ti_setup

PAGE = Path(__file__).resolve().parents[2] / "docs/methods.md"
METHODS = ["tracker", "a121-breathing", "a111-sleep", "spc-peaks", "spc-spectrum"]

LEAD_IN_S = 40
"""Normal breathing before each measurement, so that every method has started."""
MEASUREMENT_S, WINDOW_S, STEP_S, PAUSE_S = 50, 20, 5, 15
"""The thesis's."""
PEOPLE = [
    (Sleeper(1.1, rate_bpm=13, depth_mm=5), 26),
    (Sleeper(1.1, rate_bpm=15.5, depth_mm=4, heart_bpm=70), 31),
    (Sleeper(1.1, rate_bpm=18, depth_mm=3, heart_bpm=76), 36),
]
"""Each with their rate in hyperventilation, of which the thesis says only that it is over 20."""
POSTURES = ["back", "side", "prone"]


class Protocol(NamedTuple):
    published: str
    """The thesis's own accuracy, from peaks and from the spectrum (its tables 4.2 to 4.5)."""
    script: Callable
    smoothing_s: float = 1.5
    """The thesis shortens its moving average by hand for the measurements with hyperventilation."""
    blanket: bool = False


PROTOCOLS = {
    "Normal": Protocol("91.9, 94.4", lambda scene, fast: scene.breathe(50)),
    "Changing pace": Protocol(
        "77.7, 59.5", lambda scene, fast: scene.breathe(15, fast).breathe(15).breathe(20, fast), 0.5
    ),
    "With a pause": Protocol(
        "57.6, 60.0", lambda scene, fast: scene.breathe(15, fast).pause(PAUSE_S).breathe(20), 0.5
    ),
    "Under a blanket": Protocol("90.1, 92.9", lambda scene, fast: scene.breathe(50), blanket=True),
}

CASES = {
    "Adult sitting, 1 m": ("15.0", Sleeper(1.0, rate_bpm=15.9, sway_mm=0.5), 1.5, "seated"),
    "Adult lying, 1 m": ("18.0", Sleeper(1.0, rate_bpm=18.3), 1.5, "adult"),
    "Adult lying, 2 m": ("9.0", Sleeper(2.0, rate_bpm=8.7), 2.5, "adult"),
    "Infant lying, 0.5 m": ("18.0", replace(INFANT, distance_m=0.5, rate_bpm=18.4), 1.0, "infant"),
}
"""Acconeer's own estimate, the person, the end of the measured range, and the preset."""


def measure(scene, setup, preset="adult", **values):
    settings = MethodSettings(**METHOD_PRESETS.get(preset, {}), **values)
    comparison = Comparison(settings, TrackerSettings(infant=preset == "infant"))
    for frames in Simulation(scene, setup).blocks():
        comparison.update(frames)
    return comparison


def reference_bpm(scene, end_s):
    """As the thesis has it from its reference sensor: by the mean interval between the window's breaths."""
    t_s = np.arange(end_s - WINDOW_S, end_s, 0.01)
    chest_mm = scene.chest_mm(t_s)
    tops_s = t_s[1:-1][(chest_mm[1:-1] > chest_mm[:-2]) & (chest_mm[1:-1] >= chest_mm[2:])]
    return 60 / np.diff(tops_s).mean() if len(tops_s) > 1 else 0.0


def accuracy_percent(true_bpm, rate_bpm):
    """The thesis's formula 3.3."""
    return (true_bpm - abs(true_bpm - rate_bpm)) / true_bpm * 100


def cell(values, average):
    """The average of the values that are not NaN, with their share unless that is all of them."""
    given = np.array(values)[~np.isnan(values)]
    if not len(given):
        return "none"
    return f"{average(given):.1f}" + (
        f" ({len(given) / len(values):.0%})" if len(given) < len(values) else ""
    )


def protocol_rows(title, protocol):
    accuracies, pauses_s = {name: [] for name in METHODS}, {name: [] for name in METHODS}
    for seed, ((person, fast_bpm), posture) in enumerate(product(PEOPLE, POSTURES)):
        sleeper = replace(person, posture=posture, blanket=protocol.blanket)
        scene = protocol.script(Scene(sleeper, seed=seed).breathe(LEAD_IN_S), fast_bpm).breathe(STEP_S)
        comparison = measure(scene, ti_setup(), spc_smoothing_s=protocol.smoothing_s)
        for end_s in range(LEAD_IN_S + WINDOW_S, LEAD_IN_S + MEASUREMENT_S + 1, STEP_S):
            if true_bpm := reference_bpm(scene, end_s):
                at = np.searchsorted(comparison.times_s, end_s - 0.1)
                for name, series in comparison.by_method.items():
                    accuracies[name].append(accuracy_percent(true_bpm, series.rates_bpm[at]))
        for true in scene.pauses:
            for name, series in comparison.by_method.items():
                if series.pauses is not None:
                    pauses_s[name].append(found_s(true, series.pauses))
    yield [
        f"{title}: accuracy, %",
        *(cell(accuracies[name], np.mean) for name in METHODS),
        protocol.published,
    ]
    if any(pauses_s.values()):
        found = (cell(pauses_s[name], np.mean) if pauses_s[name] else "–" for name in METHODS)
        yield [f"The length of that {PAUSE_S} s pause, s", *found, "–"]


def found_s(true, pauses):
    """The length of the longest found pause that overlaps the true one."""
    lengths_s = [
        pause.duration_s
        for pause in pauses
        if true.start_s - pause.duration_s < pause.start_s < true.start_s + true.duration_s
    ]
    return max(lengths_s, default=np.nan)


def case_row(title, published, sleeper, end_m, preset):
    rates_bpm = {name: [] for name in METHODS}
    for seed in range(5):
        scene = Scene(sleeper, seed=seed).breathe(LEAD_IN_S + MEASUREMENT_S)
        comparison = measure(scene, a121_setup(end_m=end_m), preset)
        start = np.searchsorted(comparison.times_s, LEAD_IN_S)
        for name, series in comparison.by_method.items():
            rates_bpm[name] += series.rates_bpm[start:]
    return [
        f"{title}: {sleeper.rate_bpm}/min",
        *(cell(rates_bpm[name], np.median) for name in METHODS),
        published,
    ]


def table():
    rows = [["Scene", *(f"`{name}`" for name in METHODS), "Published"], ["---"] * (len(METHODS) + 2)]
    for title, protocol in PROTOCOLS.items():
        rows += protocol_rows(title, protocol)
    rows += [case_row(title, *case) for title, case in CASES.items()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="replace the table in docs/methods.md")
    write = parser.parse_args().write
    text = table()
    print(text, end="")
    if write:
        page, count = re.subn(r"^\| Scene \|.*\n(\|.*\n)*", text, PAGE.read_text("utf-8"), flags=re.M)
        if count != 1:
            parser.exit(1, f"{PAGE} must have one table that starts with '| Scene |'\n")
        PAGE.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
