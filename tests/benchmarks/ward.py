"""Simulated beds into the real `breathwatch watch --json`: 500 on one Mosquitto, and 10,000 on a cluster.

    python -m tests.benchmarks.ward [--only mosquitto|cluster] [--beds N] [--seed 1]

The cluster is three NATS servers from the shipped config, with TLS and a login for each bed. Once the beds
are in and `watch` knows them all, 1,000 of them at most raise an alarm and later clear it, a fifth in one
instant, as when a corridor loses its radars. A few beds hang with their connection up, and a few lose it.
An alarm's delay runs from when the bed was due to send it until its line has been read from the pipe.
If the machine can't carry the cluster's 10,000, the number is halved until it can.
"""

import argparse
import contextlib
import gc
import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.beds import Bed, Loop
from tests.benchmarks.figures import Figure, report
from tests.benchmarks.usage import cpu_s, peak_mib
from tests.deploy.nats_cluster import ProductionCluster
from tests.support.broker import Mosquitto
from tests.support.daemon import BREATHWATCH, ROOT

BEDS = {"mosquitto": 500, "cluster": 10_000}
RUN_S = 40
MOST_ALARMS = 1000
FEWEST_BEDS = 1000
LOGINS_S, START_S = 150, 40
LOGINS_AT_ONCE = 100
DEAD_OF_EACH_KIND = 5
SPARE_FILES = 100
ALARM_TARGET_MS, DEAD_TARGET_S = 1000, 30


class Watch:
    """`lines` holds (time of arrival, object) for all but the `bed` lines, which only add to `known`."""

    def __init__(self, loop, url, env):
        self.lines, self.known = [], set()
        self._rest = b""
        command = [*BREATHWATCH, "watch", "--json", "--broker", url]
        self.process = subprocess.Popen(command, cwd=ROOT, env=os.environ | env, stdout=subprocess.PIPE)
        loop.read(self.process.stdout, self._read)

    def _read(self):
        data = os.read(self.process.stdout.fileno(), 2**20)
        assert data, "watch has ended"
        *lines, self._rest = (self._rest + data).split(b"\n")
        for line in lines:
            if b'"type": "bed"' in line:
                self.known.add(line.partition(b'"device": "')[2].partition(b'"')[0])
            else:
                self.lines.append((time.monotonic(), json.loads(line)))

    def close(self):
        self.process.kill()
        self.process.communicate()


def plan(loop, beds):
    start = time.monotonic()
    for place, bed in enumerate(random.sample(beds, min(len(beds), MOST_ALARMS))):
        if place < 2 * DEAD_OF_EACH_KIND:
            raised_s, cleared_s = random.uniform(0, 2), random.uniform(3, 5)
            loop.at(start + random.uniform(6, 9), bed.hang if place % 2 else bed.drop)
        else:
            raised_s = 20 if place % 5 == 0 else random.uniform(0, RUN_S - 12)
            cleared_s = raised_s + random.uniform(2, 8)
        loop.at(start + raised_s, partial(bed.change_alarm, "raised"))
        loop.at(start + cleared_s, partial(bed.change_alarm, "cleared"))


def delivery(beds, lines):
    told, flagged = {}, {}
    for at, entry in lines:
        if entry["type"] == "alarm":
            told.setdefault((entry["device"], entry["state"]), []).append(at)
        elif entry["type"] == "silent":
            flagged.setdefault(entry["device"], at)
    sent = {(bed.name, change): at for bed in beds for change, at in bed.sent_at.items()}
    delays_s = [
        told[key][0] - at if key in told else np.inf for key, at in sent.items() if key[1] == "raised"
    ]
    lost, twice = len(sent.keys() - told.keys()), sum(len(times) > 1 for times in told.values())
    dead_s = {bed.name: flagged.get(bed.name, np.inf) - bed.died_at for bed in beds if bed.died_at}
    wrongly, thrown_off = len(flagged.keys() - dead_s.keys()), sum(bed.thrown_off for bed in beds)
    median_ms, p99_ms, worst_ms = 1e3 * np.percentile(delays_s, [50, 99, 100], method="higher")

    return [
        Figure(
            f"From a bed's alarm to `watch`, {len(beds)} beds",
            f"median {median_ms:.0f} ms, 99th percentile {p99_ms:.0f} ms, worst {worst_ms:.0f} ms",
            f"99th percentile ≤ {ALARM_TARGET_MS} ms",
            p99_ms <= ALARM_TARGET_MS,
        ),
        Figure(f"Of {len(sent)} changes: lost; told twice", f"{lost}; {twice}", "0; 0", not (lost or twice)),
        Figure(
            f"{len(dead_s)} dead beds flagged after",
            f"{min(dead_s.values()):.1f} to {max(dead_s.values()):.1f} s",
            f"≤ {DEAD_TARGET_S} s",
            max(dead_s.values()) <= DEAD_TARGET_S,
        ),
        Figure(
            "Live beds called silent; thrown off by the broker",
            f"{wrongly}; {thrown_off}",
            "0; 0",
            not (wrongly or thrown_off),
        ),
    ]


def cost(part, pids, used_s, beds):
    share, mib = used_s / RUN_S, sum(map(peak_mib, pids))
    each = f"{1e6 * share / beds:.0f} µs a second and {1024 * mib / beds:.0f} KiB a bed"
    return Figure(f"Cost of {part}", f"{share:.0%} of a core and {mib:.0f} MiB at most: {each}")


def run(kind, count, folder):
    names = [f"bed-{n:05}" for n in range(count)]
    loop, beds = Loop(), []
    with contextlib.ExitStack() as undo:
        if kind == "cluster":
            broker = undo.enter_context(ProductionCluster(folder, ["watch", *names]))
            nodes, login, env = broker.nodes, broker.login, broker.env_of("watch")
        else:
            broker = undo.enter_context(Mosquitto(folder))
            nodes, login, env = [broker], lambda _: {}, {}

        began, waiting = time.monotonic(), []
        for place, name in enumerate(names):
            port = nodes[place % len(nodes)].port
            beds.append(Bed(name, loop, port, on_cluster=kind == "cluster", **login(name)))
            undo.callback(beds[-1].close)
            waiting.append(beds[-1])
            loop.turn(rest_s=0)
            if len(waiting) == LOGINS_AT_ONCE:
                loop.run_until(
                    lambda: any(bed.settled for bed in waiting), "logins", began + LOGINS_S - time.monotonic()
                )
                waiting[:] = [bed for bed in waiting if not bed.settled]
        loop.run_until(lambda: all(bed.settled for bed in waiting), "the last logins", START_S)
        logged_in = time.monotonic()
        for bed in beds:
            bed.start_reporting()
        watch = Watch(loop, broker.url, env)
        undo.callback(watch.close)
        living = sum(not bed.thrown_off for bed in beds)
        loop.run_until(lambda: len(watch.known) >= living, "watch to know every bed", START_S)
        loop.run_until(
            lambda: any(entry.get("connected") for _, entry in watch.lines), "watch's login", START_S
        )
        ready = time.monotonic()

        parts = {
            "the broker": [node._process.pid for node in nodes],
            "`watch`": [watch.process.pid],
            "the simulated beds": [os.getpid()],
        }
        before_s = {part: sum(map(cpu_s, pids)) for part, pids in parts.items()}
        loop.worst_lag_s = 0
        plan(loop, beds)
        loop.run_until(lambda: time.monotonic() > ready + RUN_S, "the end", 2 * RUN_S)
        costs = [
            cost(part, pids, sum(map(cpu_s, pids)) - before_s[part], count) for part, pids in parts.items()
        ]
        changes = sum(len(bed.sent_at) for bed in beds)
        with contextlib.suppress(AssertionError):  # So that what is only late does not count as lost.
            loop.run_until(lambda: sum(e["type"] == "alarm" for _, e in watch.lines) >= changes, "alarms", 15)
        return [
            *delivery(beds, watch.lines),
            *costs,
            Figure("The simulated beds ran late by at most", f"{1e3 * loop.worst_lag_s:.0f} ms"),
            Figure(
                "All beds logged in; `watch` started and knew them all",
                f"in {logged_in - began:.0f} s; in {ready - logged_in:.1f} s",
            ),
        ]


def measure(kind, count):
    print(f"\n{count} beds, {kind}:\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        try:
            return report(run(kind, count, Path(folder)))
        except AssertionError as error:
            return report([Figure("The run", f"was given up: {error}", "finished", met=False)])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=BEDS)
    parser.add_argument("--beds", type=int)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    sizes = {kind: options.beds or count for kind, count in BEDS.items() if options.only in (None, kind)}
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if not all(20 <= count <= most_files - SPARE_FILES for count in sizes.values()):
        parser.error(f"--beds must be 20 to {most_files - SPARE_FILES}, which `ulimit -Hn` allows")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    random.seed(options.seed)
    gc.disable()  # A collection would stop every bed at once.

    status = 0
    for kind, count in sizes.items():
        while missed := measure(kind, count):
            status, count = missed, count // 2
            if options.beds or count < FEWEST_BEDS:
                break
    return status


if __name__ == "__main__":
    sys.exit(main())
