"""Peak memory of the real daemon and the real `analyze`, over one simulated night and over ten.

    python -m tests.benchmarks.memory [--hours 8]

`sim:night` is recorded once, to a temporary .h5 of 0.8 GB. The long file holds that session ten times over by
HDF5 hard links, so the simulator is paid for once and stays out of the measured processes. The daemon plays
the file as fast as it can, to a real Mosquitto. The long runs go one after the other, so that the
daemon's last nights have the machine as its first ones did.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

import h5py

from agent.common.topics import ALIVE_INTERVAL_S
from hw.live import SensorConfig
from hw.recordings.writing import Recorder
from hw.simulator import Simulation, a121_setup, named_scene
from tests.benchmarks import usage
from tests.benchmarks.figures import Figure, report
from tests.support.broker import Mosquitto
from tests.support.daemon import BREATHWATCH, ROOT, Daemon

NIGHTS = 10
LOOK_EVERY_S = 0.05
FULL_SPEED = 1e9
SAME_MIB = 2
"""Over 80 hours, a leak of half a byte a frame is more than this."""
SAME_FOLDER_KIB = 16
"""Four of SQLite's pages: how many it keeps depends on how far the broker once fell behind."""
SAME_CPU = 1.15
"""The same night takes about this much longer on a busy machine."""


class Sample(NamedTuple):
    sensor_s: float
    cpu_s: float
    threads: int
    open_files: int
    folder_kib: float


def record_night(path, night_s):
    pieces = Simulation(named_scene("night").repeat(night_s)).pieces()
    first = next(pieces)
    with contextlib.closing(Recorder(path, first, SensorConfig())) as recorder:
        unsaved = [first]
        for piece in pieces:
            if len(unsaved) == 40:  # Each save waits for the disk.
                recorder.save(unsaved)
                unsaved = []
            unsaved.append(piece)
        recorder.save(unsaved)


def repeat_night(path):
    with h5py.File(path, "r+") as file:
        for index in range(1, NIGHTS):
            file[f"sessions/session_{index}"] = file["sessions/session_0"]


def peak_until_end(process, look=lambda: None):
    peak_mib = None
    while process.poll() is None:
        peak_mib = usage.peak_mib(process.pid) or peak_mib
        with contextlib.suppress(OSError):  # The process, or a journal, went away under the look.
            look()
        time.sleep(LOOK_EVERY_S)
    return peak_mib


def run_analyze(recording):
    process = subprocess.Popen([*BREATHWATCH, "analyze", recording], cwd=ROOT, stdout=subprocess.DEVNULL)
    peak_mib = peak_until_end(process)
    assert process.returncode == 0, f"analyze ended with status {process.returncode}"
    return peak_mib


def run_daemon(recording, duration_s):
    """Its peak memory, and samples along the way. `alive` goes by sensor time, and tells how far it is."""
    folder, samples = recording.with_suffix(""), []
    with Mosquitto(folder / "broker") as broker:
        daemon = Daemon(folder / "state", broker, recording, speed=FULL_SPEED)
        alive = broker.subscribe(daemon.topic("alive")).messages

        def look():
            pid, files = daemon.process.pid, daemon.state_dir.rglob("*")
            size_kib = sum(file.stat().st_size for file in files) / 1024
            counts = usage.threads(pid), usage.open_files(pid)
            samples.append(Sample(len(alive) * ALIVE_INTERVAL_S, usage.cpu_s(pid), *counts, size_kib))

        with daemon:
            peak_mib = peak_until_end(daemon.process, look)
            assert daemon.wait() == 0, daemon.log[-2000:]
        heard_s = len(alive) * ALIVE_INTERVAL_S
        assert heard_s > 0.99 * duration_s, f"the daemon told of {heard_s} s out of {duration_s}"
    return peak_mib, samples


def peak_figure(name, hours, short_mib, long_mib):
    return Figure(
        f"Peak memory of {name}, {hours:g} h and {NIGHTS * hours:g} h",
        f"{short_mib:.1f} and {long_mib:.1f} MiB",
        f"≤ {usage.MEMORY_TARGET_MIB} MiB, and within {SAME_MIB} MiB",
        max(short_mib, long_mib) <= usage.MEMORY_TARGET_MIB and long_mib - short_mib <= SAME_MIB,
    )


def growth_figures(samples, night_s):
    # Starting and stopping belong to no night.
    running = [each for each in samples if 0 < each.sensor_s < NIGHTS * night_s - ALIVE_INTERVAL_S]
    bounds_s = pairwise(index * night_s for index in range(NIGHTS + 1))
    nights = [[each for each in running if start_s <= each.sensor_s < end_s] for start_s, end_s in bounds_s]

    # Medians, since a journal is open for a moment at each write. The first night fills the store.
    for name, field, unit, slack in [
        ("Threads", "threads", "", 0),
        ("Open files", "open_files", "", 0),
        ("State folder", "folder_kib", " KiB", SAME_FOLDER_KIB),
    ]:
        early, late = (median_high(getattr(each, field) for each in nights[index]) for index in (1, -1))
        target = f"within {slack}{unit}" if slack else "no more"
        measured = f"{early:.0f} and {late:.0f}{unit}"
        yield Figure(f"{name}, 2nd night and {NIGHTS}th", measured, target, late <= early + slack)

    frame_s = 1 / a121_setup().frame_rate_hz
    frame_us = [
        1e6 * frame_s * (last.cpu_s - first.cpu_s) / (last.sensor_s - first.sensor_s)
        for first, *_, last in nights
    ]
    print("The daemon's µs a frame, night by night:", *(f"{each:.0f}" for each in frame_us), end="\n\n")
    early_us, late_us = min(frame_us[:3]), min(frame_us[-3:])
    yield Figure(
        "Daemon's CPU a frame, best of the first three nights and of the last three",
        f"{early_us:.0f} and {late_us:.0f} µs",
        f"within {SAME_CPU - 1:.0%}",
        late_us <= SAME_CPU * early_us,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=8, help="of one night")
    hours = parser.parse_args().hours
    if not 0.1 <= hours <= 8:
        parser.error("--hours must be 0.1 to 8")
    night_s = round(3600 * hours)

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        path = Path(folder, "night.h5")
        record_night(path, night_s)
        analyze_short, daemon_short = pool.submit(run_analyze, path), pool.submit(run_daemon, path, night_s)
        analyze_short_mib, (daemon_short_mib, _) = analyze_short.result(), daemon_short.result()

        path = path.rename(path.with_name("nights.h5"))
        repeat_night(path)
        analyze_long_mib = run_analyze(path)
        daemon_long_mib, samples = run_daemon(path, NIGHTS * night_s)
        return report(
            [
                peak_figure("the daemon", hours, daemon_short_mib, daemon_long_mib),
                peak_figure("`analyze`", hours, analyze_short_mib, analyze_long_mib),
                *growth_figures(samples, night_s),
            ]
        )


if __name__ == "__main__":
    sys.exit(main())
