"""500 simulated beds on one loopback Mosquitto, watched by the real `breathwatch watch --json`.

    python -m tests.benchmarks.ward [--beds 500] [--seed 1]

Each bed has a connection of its own, and sends the daemon's messages at the daemon's pace. Each has one
alarm, which it later clears: a fifth of them all in one instant, as when a corridor loses its radars. A few
beds hang with their connection up, and a few lose it. An alarm's delay runs from just before the bed
publishes it until its line has been read from the pipe. The run takes about a minute, and exits 1 on a miss.
"""

import argparse
import heapq
import json
import random
import resource
import selectors
import socket
import sys
import tempfile
import time
from functools import partial

import numpy as np
from paho.mqtt import client as paho

from agent.common import topics
from agent.common.mqtt.link import KEEPALIVE_S
from agent.common.settings import Tuning
from tests.agent.ward.payloads import alarm, alarms, alive, state
from tests.agent.ward.watcher import Watcher
from tests.benchmarks.figures import Figure, report
from tests.support.broker import Mosquitto

RUN_S = 55
DEAD_OF_EACH_KIND = 5
ALARM_TARGET_MS, DEAD_TARGET_S = 1000, 30


class Bed:
    def __init__(self, name, port, selector):
        self.name = name
        self.kinds = []
        self.sent_at = {}
        self.died_at = None
        self._selector = selector
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, protocol=paho.MQTTv5)
        self.client.will_set(topics.AVAILABILITY.of(name), topics.OFFLINE, qos=1, retain=True)
        self.client.connect("127.0.0.1", port, KEEPALIVE_S)
        selector.register(self.client.socket(), selectors.EVENT_READ, self.client)
        self.client.publish(topics.AVAILABILITY.of(name), topics.ONLINE, qos=1, retain=True)
        self._send(alarms(0, device=name))

    def _send(self, message):
        if self.died_at is None:
            topic = message.topic
            self.client.publish(topic.of(self.name), message.to_json(), topic.qos, topic.retain)

    def say_alive(self):
        self._send(alive(kinds=self.kinds, device=self.name))

    def say_state(self):
        self._send(state(round(random.uniform(12, 18), 1), self.kinds, device=self.name))

    def change_alarm(self, to):
        seq = 1 + 2 * len(self.sent_at)
        change = alarm(seq, to, device=self.name)
        active = [change] if to == "raised" else []
        self.kinds = [one.kind for one in active]
        self.sent_at[to] = time.monotonic()
        self._send(change)
        self._send(alarms(seq + 1, *active, device=self.name))
        self.say_state()

    def hang(self):
        """The worst case: straight after a sign of life, and the keep-alive goes on."""
        self.say_alive()
        self.died_at = time.monotonic()

    def drop(self):
        self.died_at = time.monotonic()
        self._selector.unregister(self.client.socket())
        self.client.socket().shutdown(socket.SHUT_RDWR)


def plan(beds):
    """(second, action) for everything that the beds do."""
    steps = []
    for place, bed in enumerate(beds):
        paces = (topics.ALIVE_INTERVAL_S, bed.say_alive), (Tuning().publish_interval_s, bed.say_state)
        for interval_s, action in paces:
            steps += [(t, action) for t in np.arange(random.uniform(0, interval_s), RUN_S, interval_s)]
        if place < 2 * DEAD_OF_EACH_KIND:
            raised_s, cleared_s = random.uniform(2, 6), random.uniform(7, 10)
            steps.append((random.uniform(11, 18), bed.hang if place % 2 else bed.drop))
        else:
            raised_s = 25 if place % 5 == 0 else random.uniform(2, 40)
            cleared_s = raised_s + random.uniform(2, 10)
        steps += [
            (raised_s, partial(bed.change_alarm, "raised")),
            (cleared_s, partial(bed.change_alarm, "cleared")),
        ]
    return [(t, order, action) for order, (t, action) in enumerate(steps)]


def play(steps, selector):
    heapq.heapify(steps)
    start, pinged_s = time.monotonic(), 0
    while (now_s := time.monotonic() - start) < RUN_S:
        while steps and steps[0][0] <= now_s:
            heapq.heappop(steps)[2]()
        for key, _ in selector.select(0.005):
            key.data.loop_read()
        if now_s - pinged_s > 1:
            pinged_s = now_s
            for key in list(selector.get_map().values()):
                key.data.loop_misc()


def figures(beds, lines):
    told, flagged = {}, {}
    for at, line in lines:
        entry = json.loads(line)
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
    wrongly = len(flagged.keys() - dead_s.keys())
    median_ms, p99_ms, worst_ms = 1e3 * np.percentile(delays_s, [50, 99, 100], method="higher")

    return [
        Figure(
            f"From a bed's alarm to `watch`, {len(beds)} beds",
            f"median {median_ms:.1f} ms, 99th percentile {p99_ms:.1f} ms, worst {worst_ms:.1f} ms",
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
        Figure("Live beds flagged", str(wrongly), "0", not wrongly),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beds", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not 20 <= options.beds <= 2000:
        parser.error("--beds must be 20 to 2000")
    random.seed(options.seed)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))

    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        Watcher("--broker", broker.url) as watch,
        selectors.DefaultSelector() as selector,
    ):
        watch.wait_for(type="broker", connected=True)
        beds = [Bed(f"bed-{n:03}", broker.port, selector) for n in range(options.beds)]
        play(plan(beds), selector)
        return report(figures(beds, list(watch.lines)))


if __name__ == "__main__":
    sys.exit(main())
