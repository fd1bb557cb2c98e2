"""What a benchmark hands back: figures beside their targets, as a Markdown table and an exit status."""

from typing import NamedTuple

import numpy as np


class Figure(NamedTuple):
    name: str
    measured: str
    target: str = ""
    met: bool = True


def delay_figure(name, delays_s, target_ms):
    """Its target is for the 99th percentile."""
    median_ms, p99_ms, worst_ms = 1e3 * np.percentile(delays_s, [50, 99, 100], method="higher")
    measured = f"median {median_ms:.0f} ms, 99th percentile {p99_ms:.0f} ms, worst {worst_ms:.0f} ms"
    return Figure(name, measured, f"99th percentile ≤ {target_ms} ms", p99_ms <= target_ms)


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


def report(figures):
    """Prints them, and returns the exit status."""
    rows = [
        (each.name, each.measured, each.target if each.met else f"{each.target}: **MISSED**")
        for each in figures
    ]
    print_table(("Figure", "Measured", "Target"), rows)
    return 0 if all(each.met for each in figures) else 1
