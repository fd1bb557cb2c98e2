"""What a benchmark hands back: figures beside their targets, as a Markdown table and an exit status."""

from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    measured: str
    target: str = ""
    met: bool = True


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
