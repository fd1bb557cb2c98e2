"""Every figure in the docs that needs no outside data, beside its target. It needs Linux and an idle machine.

    python -m tests.benchmarks [NAME...]

It exits 1 if a target is missed or a benchmark fails. `python -m tests.benchmarks.NAME --help` has the flags
for a smaller run.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from tests.support.daemon import ROOT

NAMES = (
    "startup",
    "frame",
    "tracker",
    "methods",
    "detector",
    "calls",
    "live",
    "latency",
    "sound",
    "flood",
    "history",
    "web",
    "ward",
    "kills",
    "clips",
    "memory",
    "faults",
)
"""The quickest first."""


def machine():
    # A Raspberry Pi names its board, and not its processor.
    found = re.findall(r"^(?:model name|Model)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{found[-1] if found else 'Unknown processor'}, {len(os.sched_getaffinity(0))} cores, "
        f"{platform.machine()}, {memory_gib:.0f} GiB; Python {platform.python_version()}, "
        f"NumPy {version('numpy')}, acconeer-exptool {version('acconeer-exptool')}"
    )


def passes(name):
    """Each has a process of its own, so that none inherits another's heap or threads."""
    print(f"\n## {name}\n", flush=True)
    began_s = time.monotonic()
    status = subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], cwd=ROOT).returncode
    print(f"\nTook {time.monotonic() - began_s:.0f} s.", flush=True)
    return status == 0


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)}; by default all")
    names = parser.parse_args().names or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    print(f"Machine: {machine()}.\nLoad at the start: {os.getloadavg()[0]:.1f}. Timings need it near 0.")
    failed = [name for name in names if not passes(name)]
    print(f"\nMISSED OR FAILED: {', '.join(failed)}" if failed else "\nNo target was missed.")
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
