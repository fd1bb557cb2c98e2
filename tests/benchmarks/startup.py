"""How long the installed `breathwatch --help` takes, from starting the process to its end.

python -m tests.benchmarks.startup [--repeats 21]
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from tests.benchmarks.figures import Figure, report

TARGET_S = 0.3


def help_s():
    began_s = time.perf_counter()
    subprocess.run([Path(sys.executable).with_name("breathwatch"), "--help"], check=True, capture_output=True)
    return time.perf_counter() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=21)
    repeats = parser.parse_args().repeats
    if repeats < 1:
        parser.error("--repeats must be 1 or more")
    help_s()  # The first start may compile.
    took_s = median(help_s() for _ in range(repeats))
    return report([Figure("`breathwatch --help`", f"{took_s:.3f} s", f"≤ {TARGET_S} s", took_s <= TARGET_S)])


if __name__ == "__main__":
    sys.exit(main())
