"""A bed's node of the NATS cluster is killed around an alarm: nothing is lost, and the bed is soon back.

    python -m tests.benchmarks.kills [--kills 100] [--lanes 6] [--seed 1] [--speed 20]

Each lane has three real servers from the shipped config, and the real daemon on an emulated A121. In each
round the sleeper stops breathing, and the node that the bed is connected to gets SIGKILL around the moment of
the alarm. Bare logins on the other two nodes find when the cluster takes them again. A nurse sends
`acknowledge` ten times a second, and the bed counts as back when it has carried one out. The sleeper then
breathes, and the node is started again. An alarm server with a persistent session must get it all, in order.
"""

import argparse
import contextlib
import json
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle

import numpy as np

from agent.common.mqtt import Broker, Connection
from tests.benchmarks.figures import Figure, report
from tests.benchmarks.rounds import (
    APNEA_ALARM_S,
    PATIENCE_S,
    Sleeper,
    first_sightings,
    in_lanes,
    moment,
    play_all,
)
from tests.deploy.nats_cluster import ProductionCluster
from tests.support.broker import Message
from tests.support.daemon import Daemon
from tests.support.emulator import EmulatedRadar
from tests.support.waiting import wait_until

BACK_TARGET_S = 5
PROBE_GAP_S, PROBE_TIMEOUT_S = 0.25, 5


def first_login_at(nodes):
    """The tries overlap, since one that hangs says nothing of the next."""
    times, taken = [], threading.Event()

    def probe(node):
        if node.takes_logins(PROBE_TIMEOUT_S):
            times.append(time.monotonic())
            taken.set()

    deadline = time.monotonic() + PATIENCE_S
    in_turn = cycle(nodes)
    while not taken.is_set():
        assert time.monotonic() < deadline, "the cluster takes no login"
        threading.Thread(target=probe, args=[next(in_turn)], daemon=True).start()
        taken.wait(PROBE_GAP_S)
    return min(times)


@contextlib.contextmanager
def connect(cluster, user, url, **options):
    broker = Broker.parse(url, username=user, password=cluster.passwords[user], ca_file=cluster.ca_file)
    connection = Connection(broker, **options)
    connection.start()
    try:
        wait_until(lambda: connection.link and not connection.link.refused_filters, f"{user} to log in")
        yield connection
    finally:
        connection.stop()


class Lane:
    def __init__(self, cluster, daemon, sleeper):
        self.cluster, self.daemon, self.sleeper = cluster, daemon, sleeper
        self.timings = []
        """Seconds from each kill until: logins are taken, the bed is back, the alarm server has the alarm."""

    def play(self, at_s):
        cluster, sleeper = self.cluster, self.sleeper
        victim = wait_until(lambda: cluster.node_of(self.daemon), "the bed's node")
        others = [node for node in cluster.nodes if node is not victim]
        with connect(cluster, "nurse", others[0].url) as nurse, ThreadPoolExecutor(2) as pool:
            sleeper.stop_breathing(at_s)
            victim.kill()
            killed_at = time.monotonic()
            logins_at = pool.submit(first_login_at, others)
            told_at = pool.submit(self.wait_until_told)
            command = json.dumps({"command": "acknowledge", "id": sleeper.wait_for_alarm()})
            while not sleeper.apnea("acknowledged"):
                assert time.monotonic() < killed_at + PATIENCE_S, "the bed takes no command"
                nurse.publish(self.daemon.topic("command"), command, qos=0)
                time.sleep(0.1)
            back_at = time.monotonic()
            sleeper.breathe_again()
            sleeper.wait_for_backlog()
            self.timings.append([at - killed_at for at in (logins_at.result(), back_at, told_at.result())])
        victim.start()
        cluster.wait_for_logins()

    def wait_until_told(self):
        wait_until(lambda: self.sleeper.told("raised"), "the alarm server to get the alarm", PATIENCE_S)
        return time.monotonic()


def run(folder, moments, speed):
    """The messages, what is wrong with them, each kill's timings, and the count of `offline`."""
    heard = []

    def on_message(message):
        heard.append(Message(message.topic, message.payload, 1, message.retained, time.monotonic()))
        message.acknowledge()

    session = {"client_id": "alarm-server", "persistent": True, "on_message": on_message}
    with (
        ProductionCluster(folder, ["bed", "nurse", "alarm-server"]) as cluster,
        # One filter, since NATS keeps the order only within each.
        connect(cluster, "alarm-server", cluster.url, subscriptions=["breathwatch/bed/+"], **session),
        EmulatedRadar("calm") as radar,
        Daemon(
            folder / "state", cluster.url, radar.spec, env=cluster.env_of("bed"), apnea_alarm_s=APNEA_ALARM_S
        ) as daemon,
    ):
        wait_until(lambda: any(m.topic.endswith("/alarms") for m in heard), "the bed", PATIENCE_S)
        lane = Lane(cluster, daemon, Sleeper(radar, daemon, heard, speed))
        hung = play_all(moments, lane.play, daemon)
        messages, wrong = lane.sleeper.verdict(len(moments))
        return messages, hung + wrong, lane.timings, sum(m.payload == b"offline" for m in heard)


def spread(seconds):
    return "median {:.1f} s, 95th percentile {:.1f} s, worst {:.1f} s".format(
        *np.percentile(seconds, [50, 95, 100], method="higher")
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--lanes", type=int, default=6, help="clusters that run side by side")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--speed", type=float, default=20, help="of the emulated radar")
    options = parser.parse_args()
    rng = random.Random(options.seed)
    moments = [moment(rng) for _ in range(options.kills)]
    lanes = in_lanes(run, [moments[n :: options.lanes] for n in range(options.lanes)], options.speed)

    messages, wrong, timings = ([item for lane in lanes for item in lane[n]] for n in range(3))
    print(*wrong, sep="\n", file=sys.stderr)
    arrived = first_sightings(messages)
    cleared = sum((m["kind"], m.get("state")) == ("apnea", "cleared") for m in arrived)
    logins_s, back_s, told_s = np.array(timings or [[np.nan] * 3]).T
    late_s = np.maximum(back_s - logins_s, 0)
    return report(
        [
            Figure(
                "Apneas that arrived whole", f"{cleared} of {options.kills}", "all", cleared == options.kills
            ),
            Figure("Messages lost, reordered or otherwise wrong", str(len(wrong)), "0", not wrong),
            Figure("Messages repeated", str(len(messages) - len(arrived))),
            Figure("From the kill until the cluster takes logins", spread(logins_s)),
            Figure(
                "From then until the bed carries out a command",
                spread(late_s),
                f"≤ {BACK_TARGET_S} s",
                late_s.max() <= BACK_TARGET_S,
            ),
            Figure("From the kill until the alarm server has the alarm", spread(told_s)),
            Figure("Times that the bed was announced `offline`", str(sum(lane[3] for lane in lanes))),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
