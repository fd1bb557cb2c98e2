"""No alarm is lost or reordered while the broker, the daemon, the link and the radar fail during pauses.

    python -m tests.benchmarks.faults [--rounds 200] [--seed 1] [--speed 20]

The real daemon reads an emulated A121 and publishes through a relay to a real Mosquitto. In each round the
sleeper stops breathing, and one fault or two strike around the moment of the alarm. A subscriber with a
persistent session must see exactly one apnea a round, raised and then cleared, and all in the order of `seq`.
The seed fixes the faults and their moments; the processes' timing differs from run to run.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from hw.simulator import Scene
from tests.benchmarks.figures import Figure, report
from tests.support.broker import Mosquitto
from tests.support.daemon import Daemon
from tests.support.emulator import EmulatedRadar
from tests.support.relay import Relay
from tests.support.waiting import wait_until

FAULTS = ("kill broker", "kill daemon", "freeze link", "cut radar")
APNEA_ALARM_S = 10
BREATHING_S = 25


@dataclass(frozen=True)
class Round:
    faults: tuple[str, ...]
    at_s: float | None
    """Into the pause. None is the instant that the daemon logs the alarm, which is then on its way."""
    outlasts_pause: bool
    """The broker or the link stays down until the alarm has also cleared."""


def plan(rounds, seed):
    rng = random.Random(seed)
    return [
        Round(
            faults=tuple(dict.fromkeys([FAULTS[n % 4], *rng.sample(FAULTS, k=int(rng.random() < 0.3))])),
            at_s=rng.uniform(APNEA_ALARM_S - 6, APNEA_ALARM_S + 4) if rng.random() < 0.6 else None,
            outlasts_pause=rng.random() < 0.5,
        )
        for n in range(rounds)
    ]


def first_sightings(messages):
    """Payloads in the order of arrival, with repeats dropped as a receiver must: by id and state."""
    seen = {}
    for message in messages:
        seen.setdefault((message["id"], message.json.get("state")), message.json)
    return list(seen.values())


def judge(messages, logged, rounds):
    """What is wrong with the alarms and events that arrived, given the (id, state) that the daemon logged."""
    arrived = first_sightings(messages)
    alarms = [message for message in arrived if "state" in message]
    stories = {}
    for alarm in alarms:
        stories.setdefault((alarm["kind"], alarm["id"]), []).append(alarm["state"])
    wrong = [f"lost: {key}" for key in logged - {(alarm["id"], alarm["state"]) for alarm in alarms}]
    wrong += [f"{key} went {story}" for key, story in stories.items() if story != ["raised", "cleared"]]
    wrong += [f"reordered: {b} after {a}" for a, b in pairwise(arrived) if b["seq"] <= a["seq"]]
    if (apneas := sum(kind == "apnea" for kind, _ in stories)) != rounds:
        wrong.append(f"{apneas} apnea alarms in {rounds} pauses")
    return wrong


class Bedside:
    def __init__(self, broker, relay, radar, daemon):
        self.broker, self.relay, self.radar, self.daemon = broker, relay, radar, daemon
        self.subscriber = broker.subscribe(*map(daemon.topic, ["alarm", "event", "alarms"]), session="nurse")

    def logged(self, since=0, kind=None):
        entries = [entry for entry in self.daemon.entries_since(since) if entry["event"].startswith("Alarm ")]
        return {(e["id"], e["event"].split()[1].rstrip(".")) for e in entries if kind in (None, e["kind"])}

    def play(self, faults, at_s, outlasts_pause):
        first_line, first_message = len(self.daemon.lines), len(self.subscriber.messages)

        def known_apnea(state):
            # A daemon that is killed may have stored an alarm and not logged it; its successor then sends it.
            if any(logged == state for _, logged in self.logged(first_line, "apnea")):
                return True
            alarms = self.subscriber.on("alarm", since=first_message)
            return any(alarm["kind"] == "apnea" and alarm["state"] == state for alarm in alarms)

        self.radar.show(Scene().breathe(BREATHING_S).pause(3600))
        if at_s is None:
            deadline = time.monotonic() + 120
            while not self.logged(first_line, "apnea") and time.monotonic() < deadline:
                time.sleep(0.001)
        else:
            strike_s = self.radar.scene_s + Scene().breathe(BREATHING_S).duration_s + at_s
            wait_until(lambda: self.radar.scene_s >= strike_s, "the moment of the fault")
        for fault in faults:
            self.strike(fault)
        if "kill daemon" in faults:
            self.daemon.start()
        if "kill daemon" in faults or not outlasts_pause:
            self.mend(faults)
        wait_until(lambda: known_apnea("raised"), f"the alarm, after {faults}", 120)
        self.radar.show(Scene().breathe(120).repeat())
        wait_until(lambda: known_apnea("cleared"), f"the alarm's end, after {faults}", 120)
        if "kill daemon" not in faults and outlasts_pause:
            self.mend(faults)
        wait_until(self.has_settled, f"the backlog to arrive, after {faults}", 120)

    def strike(self, fault):
        if fault == "kill broker":
            self.broker.kill()
        elif fault == "kill daemon":
            self.daemon.kill()
        elif fault == "freeze link":
            self.relay.frozen = True
        else:
            self.radar.inject("cut")

    def mend(self, faults):
        if "kill broker" in faults:
            self.broker.start()
        if "freeze link" in faults:
            wait_until(lambda: self.relay.has_lost_bytes, "the frozen link to swallow something")
            self.relay.frozen = False

    def has_settled(self):
        """No alarm is active, and the subscriber has the end of the last one that the daemon logged."""
        latest = self.subscriber.on("alarms")[-1:]
        last = next(e for e in reversed(self.daemon.entries_since(-50)) if e["event"].startswith("Alarm "))
        ends = [alarm["id"] for alarm in self.subscriber.on("alarm")[-20:] if alarm["state"] == "cleared"]
        return latest and not latest[0]["active"] and last["id"] in ends


def run(folder, rounds, speed, on_round=lambda number: None):
    """The alarm and event messages that arrived, and what is wrong with them."""
    with (
        Mosquitto(folder / "broker", persistent=True) as broker,
        Relay(broker) as relay,
        EmulatedRadar("calm", speed=speed) as radar,
        Daemon(folder / "state", relay.url, radar.spec, apnea_alarm_s=APNEA_ALARM_S) as daemon,
    ):
        bedside = Bedside(broker, relay, radar, daemon)
        bedside.subscriber.wait_for("alarms")
        wait_until(lambda: radar.scene_s > BREATHING_S, "the first breaths")
        for number, each in enumerate(rounds, 1):
            bedside.play(each.faults, each.at_s, each.outlasts_pause)
            on_round(number)
        messages = [m for m in bedside.subscriber.messages if not m.topic.endswith("/alarms")]
        return messages, judge(messages, bedside.logged(), len(rounds))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--speed", type=float, default=20, help="of the emulated radar")
    options = parser.parse_args()
    rounds = plan(options.rounds, options.seed)

    def progress(number):
        if number % 10 == 0:
            print(f"round {number} of {len(rounds)}", file=sys.stderr)

    with tempfile.TemporaryDirectory() as folder:
        messages, wrong = run(Path(folder), rounds, options.speed, progress)
    arrived = first_sightings(messages)
    struck = Counter(fault for each in rounds for fault in each.faults)
    apneas = Counter(message["state"] for message in arrived if message["kind"] == "apnea")
    for line in wrong:
        print(line, file=sys.stderr)
    return report(
        [
            Figure(
                "Broker killed, daemon killed, link frozen, radar cut",
                f"{', '.join(str(struck[fault]) for fault in FAULTS)} times",
            ),
            Figure(
                "Apneas that arrived, raised and cleared",
                f"{apneas['cleared']} of {len(rounds)}",
                "all",
                apneas["raised"] == apneas["cleared"] == len(rounds),
            ),
            Figure("Messages lost, reordered or otherwise wrong", str(len(wrong)), "0", not wrong),
            Figure("Messages repeated", str(len(messages) - len(arrived))),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
