"""No alarm is lost or reordered while the broker, the daemon, the link and the radar fail during pauses.

    python -m tests.benchmarks.faults [--rounds 1000] [--lanes 18] [--seed 1] [--speed 20] [--only BROKER]

In each lane the real daemon reads an emulated A121, and publishes through a relay to a real Mosquitto, which
has one of the habits in `BROKERS`. In each round the sleeper stops breathing, and one fault or two strike
around the moment of the alarm. A subscriber with a persistent session must see exactly one apnea a round,
raised and then cleared, and all in the order of `seq`. The seed fixes the faults and their moments; the
processes' timing differs from run to run.
"""

import argparse
import contextlib
import random
import sys
import time
from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace
from urllib.parse import urlsplit

from tests.benchmarks.figures import Figure, report
from tests.benchmarks.rounds import (
    APNEA_ALARM_S,
    PATIENCE_S,
    Sleeper,
    first_sightings,
    in_lanes,
    judge,
    moment,
    play_all,
)
from tests.support.daemon import Daemon
from tests.support.emulator import EmulatedRadar
from tests.support.relay import Relay
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until

__all__ = ["FAULTS", "judge", "plan", "run"]

FAULTS = ("kill broker", "kill daemon", "freeze link", "cut radar")
"""These may strike in pairs."""
LONE_FAULTS = ("drop link", "stall link", "empty state file", "alarm server away")
STALL_S = 6
CLIENT_ID = "prescribed"
BROKERS = {
    "plain": {"mqtt5": True},
    "packet limit": {"max_bytes": 4096},
    "denied topics": {"denied": ("/summary", "/finding", "/homeassistant")},
    "few in flight": {"mqtt5": True, "extra": "max_inflight_messages 2"},
    "no retain": {"mqtt5": True, "extra": "retain_available false"},
    "client id": {"takes_id": CLIENT_ID.__eq__},
    "slow login": {"mqtt5": True, "login_s": 3},
    "replayed reset": {"replays": b'{"command": "reset"}'},
    "only 3.1.1": {},
}
_HANGING_UP = ("packet limit", "denied topics")


@dataclass(frozen=True)
class Round:
    broker: str
    faults: tuple[str, ...]
    at_s: float | None
    outlasts_pause: bool
    """The broker, the link or the alarm server stays down until the alarm has also cleared."""


def plan(rounds, seed, broker="plain", first=0):
    rng = random.Random(f"{seed} {broker} {first}")
    # With the state file gone, only a retained message can bring an alarm back.
    kinds = [f for f in FAULTS + LONE_FAULTS if (broker, f) != ("no retain", "empty state file")]

    def faults(n):
        fault = kinds[n % len(kinds)]
        second = rng.sample(FAULTS, k=int(fault in FAULTS and rng.random() < 0.3))
        return tuple(dict.fromkeys([fault, *second]))

    return [Round(broker, faults(first + n), moment(rng), rng.random() < 0.5) for n in range(rounds)]


class Bedside:
    def __init__(self, broker, relay, radar, daemon, speed):
        self.broker, self.relay, self.radar, self.daemon = broker, relay, radar, daemon
        filters = map(daemon.topic, ["alarm", "event", "alarms", "availability"])
        self.server = broker.subscribe(*filters, session="alarm-server")
        self.messages = self.server.messages
        self.false_wills = 0
        wait_until(lambda: self.server.on("alarms"), "the bed", PATIENCE_S)
        self.sleeper = Sleeper(radar, daemon, self.messages, speed)

    def play(self, each):
        self.sleeper.stop_breathing(each.at_s)
        since = len(self.messages)
        for fault in each.faults:
            self.strike(fault)
        if "kill daemon" in each.faults:
            self.daemon.start()
        # A daemon that was killed may have stored an alarm and not logged it, so only the broker can tell.
        outlasts_pause = each.outlasts_pause and "kill daemon" not in each.faults
        if not outlasts_pause:
            self.mend(each.faults)
        self.sleeper.wait_for_alarm()
        if "drop link" in each.faults:  # So that what the broker replays meets a running alarm.
            self.wait_for_new_link(since)
        self.sleeper.breathe_again()
        if outlasts_pause:
            self.mend(each.faults)
        self.sleeper.wait_for_backlog()
        if "stall link" in each.faults and each.broker not in _HANGING_UP:
            self.false_wills += any(m.text == "offline" for m in self.server.on("availability", since=since))

    def strike(self, fault):
        match fault:
            case "kill broker":
                self.broker.kill()
            case "kill daemon":
                self.daemon.kill()
            case "freeze link":
                self.relay.frozen = True
            case "cut radar":
                self.radar.inject("cut")
            case "drop link":
                self.broker.drop_links()
            case "stall link":
                self.broker.stall(STALL_S)
            case "alarm server away":
                self.server.close()
            case "empty state file":
                self.empty_state_file()

    def empty_state_file(self):
        """Once the broker has the alarm: what was only in the file is gone with it."""
        alarm_id = self.sleeper.wait_for_alarm()
        self.server.wait_for("alarms", lambda message: alarm_id in message.text, timeout_s=PATIENCE_S)
        self.server.wait_for("alarm", id=alarm_id, timeout_s=PATIENCE_S)
        self.daemon.kill()
        since = len(self.messages)
        (self.daemon.state_dir / f"{self.daemon.device}.sqlite3").write_bytes(b"")
        self.daemon.start()
        self.wait_for_new_link(since)

    def wait_for_new_link(self, since):
        self.server.wait_for("availability", lambda m: m.text == "online", since=since, timeout_s=PATIENCE_S)
        time.sleep(0.5)  # A replay comes 0.2 s after the subscription, and nothing shows that it was ignored.

    def mend(self, faults):
        if "kill broker" in faults:
            self.broker.start()
        if "alarm server away" in faults:
            self.server._client.reconnect()
            self.server._client.loop_start()
        if "freeze link" in faults:
            wait_until(lambda: self.relay.has_lost_bytes, "the frozen link to swallow something")
            self.relay.frozen = False


def run(folder, rounds, speed):
    """The alarm and event messages that arrived, and what is wrong with them. The rounds share a broker."""
    kind = rounds[0].broker
    settings = {"apnea_alarm_s": APNEA_ALARM_S} | ({"client_id": CLIENT_ID} if kind == "client id" else {})
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(StrictBroker(folder / "broker", persistent=True, **BROKERS[kind]))
        relay = stack.enter_context(Relay(SimpleNamespace(port=urlsplit(broker.url).port)))
        radar = stack.enter_context(EmulatedRadar("calm"))
        daemon = stack.enter_context(Daemon(folder / "state", relay.url, radar.spec, **settings))
        bedside = Bedside(broker, relay, radar, daemon, speed)
        hung = play_all(rounds, bedside.play, daemon)
        messages, wrong = bedside.sleeper.verdict(len(rounds))
        wrong += ["a stall fired the will"] * bedside.false_wills
        return messages, [f"{kind}: {line}" for line in hung + wrong]


def tally(names):
    return ", ".join(f"{name} {count}" for name, count in Counter(names).items())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--lanes", type=int, default=2 * len(BROKERS), help="beds that run side by side")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--speed", type=float, default=20, help="of the emulated radar")
    parser.add_argument("--only", choices=BROKERS, action="append", metavar="BROKER", help="may be repeated")
    options = parser.parse_args()
    kinds = options.only or list(BROKERS)
    shares = [
        plan(len(range(lane, options.rounds, options.lanes)), options.seed, kinds[lane % len(kinds)], lane)
        for lane in range(options.lanes)
    ]
    lanes = in_lanes(run, shares, options.speed)

    rounds = [each for share in shares for each in share]
    messages, wrong = ([item for lane in lanes for item in lane[n]] for n in range(2))
    print(*wrong, sep="\n", file=sys.stderr)
    arrived = first_sightings(messages)
    apneas = Counter(message["state"] for message in arrived if message["kind"] == "apnea")
    return report(
        [
            Figure("Rounds by the broker's habit", tally(each.broker for each in rounds)),
            Figure("Faults that struck", tally(fault for each in rounds for fault in each.faults)),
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
