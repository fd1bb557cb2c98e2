"""No alarm is lost, reordered, unsounded or uncalled while every part fails in turn during pauses.

    python -m tests.benchmarks.faults [--rounds 1000] [--lanes 18] [--seed 1] [--speed 20] [--only BROKER]
                                      [--minutes N]

In each lane the real daemon reads an emulated A121, and publishes through a relay to a real Mosquitto, which
has one of the habits in `BROKERS`. In each round the sleeper stops breathing, and one fault or two strike
around the moment of the alarm. A subscriber with a persistent session must see exactly one apnea a round,
raised and then cleared, and all in the order of `seq`. The seed fixes the faults and their moments; the
processes' timing differs from run to run.

Each daemon has a speaker and pins, and each lane a real `serve` with two contacts, of which one always hangs.
In half of the rounds `serve` is killed too, or the other contact's service fails or hangs. The alarm must
sound and drop the relay. Unless the broker or the link stays down, it then stands until the contact is
called, which must be within 30 s of the last repair. Then someone presses the bed's button.
"""

import argparse
import contextlib
import itertools
import math
import random
import sys
import time
from collections import Counter
from dataclasses import dataclass
from types import SimpleNamespace
from typing import NamedTuple
from urllib.parse import urlsplit

from agent.ward.calls.contacts import Contacts
from tests.agent.ward.web.server import Server
from tests.benchmarks.calls import is_call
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
from tests.support.outputs import BUTTON, MOCK_PINS, RELAY, TELL_PINS, PipeSpeaker, is_held, press_briefly
from tests.support.phones import Service
from tests.support.relay import Relay
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until

__all__ = ["FAULTS", "judge", "plan", "run"]

FAULTS = ("kill broker", "kill daemon", "freeze link", "cut radar")
"""These may strike in pairs."""
LONE_FAULTS = ("drop link", "stall link", "empty state file", "alarm server away")
CALL_FAULTS = ("kill serve", "service fails", "service hangs")
"""One of these may come on top of any other."""
STALL_S = 6
SOUNDED_S, CALLED_S = 10, 30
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
    call_fault: str | None
    call_fault_s: float
    """How long it lasts once the alarm has sounded."""


class Result(NamedTuple):
    messages: list
    """The alarms and events that arrived."""
    wrong: list[str]
    played: list[Round]
    sounded: list[bool]
    called_s: list[float]
    """For each alarm that stood with a path open: from then until the call, or infinite if none came."""


def plan(rounds, seed, broker="plain", first=0):
    rng = random.Random(f"{seed} {broker} {first}")
    # With the state file gone, only a retained message can bring an alarm back.
    kinds = [f for f in FAULTS + LONE_FAULTS if (broker, f) != ("no retain", "empty state file")]

    def faults(n):
        fault = kinds[n % len(kinds)]
        second = rng.sample(FAULTS, k=int(fault in FAULTS and rng.random() < 0.3))
        return tuple(dict.fromkeys([fault, *second]))

    def call_fault():
        return rng.choice(CALL_FAULTS) if rng.random() < 0.5 else None, rng.uniform(0, 3)

    return [
        Round(broker, faults(first + n), moment(rng), rng.random() < 0.5, *call_fault())
        for n in range(rounds)
    ]


def happens(condition, within_s):
    with contextlib.suppress(AssertionError):
        return wait_until(condition, "", within_s)


class Calls:
    """`serve`, and the service of the contact who is to be reached."""

    def __init__(self, server, service):
        self.server, self.service = server, service
        self.delays_s = []
        self._first_request = 0

    def strike(self, fault):
        if fault == "kill serve":
            self.server.kill()
        elif fault:
            self.service.status = 503 if fault == "service fails" else None

    def mend(self, fault):
        self.service.status = 200
        if fault == "kill serve":
            self.server.start()

    def has_called(self):
        def call():
            return next(filter(is_call, self.service.requests[self._first_request :]), None)

        opened_at, request = time.monotonic(), happens(call, CALLED_S)
        self.delays_s.append(max(0, request.at - opened_at) if request else math.inf)
        return bool(request)

    def wait_for_end(self, alarm_id):
        """Until `serve` has caught up, so that a late call is not taken for the next round's."""

        def has_ended():
            time.sleep(0.2)
            return any(each["id"] == alarm_id and each["cleared"] for each in self.server.alarms())

        wait_until(has_ended, "serve to list the alarm as ended", PATIENCE_S)
        self._first_request = len(self.service.requests)


class Bedside:
    def __init__(self, broker, relay, radar, daemon, speaker, calls, speed):
        self.broker, self.relay, self.radar, self.daemon = broker, relay, radar, daemon
        self.speaker, self.calls = speaker, calls
        self.played, self.sounded, self.unnoticed = [], [], []
        self._first_line = 0
        filters = map(daemon.topic, ["alarm", "event", "alarms", "availability"])
        self.server = broker.subscribe(*filters, session="alarm-server")
        self.messages = self.server.messages
        self.false_wills = 0
        wait_until(lambda: self.server.on("alarms"), "the bed", PATIENCE_S)
        self.sleeper = Sleeper(radar, daemon, self.messages, speed)

    def play(self, each):
        wait_until(lambda: is_held(self.daemon), "the relay to be held", PATIENCE_S)
        self.sleeper.stop_breathing(each.at_s)
        since = len(self.messages)
        self.calls.strike(each.call_fault)
        for fault in each.faults:
            self.strike(fault)
        if "kill daemon" in each.faults:
            self.start_daemon()
        # A daemon that was killed may have stored an alarm and not logged it, so only the broker can tell.
        outlasts_pause = each.outlasts_pause and "kill daemon" not in each.faults
        if not outlasts_pause:
            self.mend(each.faults)
        alarm_id = self.sleeper.wait_for_alarm()
        if not self.has_sounded():
            self.unnoticed.append(f"no sound, or the relay held, in {each}")
        if "drop link" in each.faults:  # So that what the broker replays meets a running alarm.
            self.wait_for_new_link(since)
        has_path = not (outlasts_pause and {"kill broker", "freeze link"} & set(each.faults))
        if has_path:
            time.sleep(each.call_fault_s if each.call_fault else 0)
            self.calls.mend(each.call_fault)
            if not self.calls.has_called():
                self.unnoticed.append(
                    f"no call in {each}. The log of serve ends:\n{self.calls.server.log[-2000:]}"
                )
        # Unanswered, the next round's alarm would be a return of this one, and be called ever more slowly.
        press_briefly(self.daemon)
        wait_until(lambda: self.sleeper.apnea("acknowledged"), "the press to acknowledge", PATIENCE_S)
        self.sleeper.breathe_again()
        if outlasts_pause:
            self.mend(each.faults)
        if not has_path:
            self.calls.mend(each.call_fault)
        self.sleeper.wait_for_backlog()
        self.calls.wait_for_end(alarm_id)
        self.played.append(each)
        if "stall link" in each.faults and each.broker not in _HANGING_UP:
            self.false_wills += any(m.text == "offline" for m in self.server.on("availability", since=since))

    def start_daemon(self):
        self._first_line = len(self.daemon.lines)
        self.daemon.start()

    def has_sounded(self):
        """From the daemon that runs now: the last sound of one that was killed does not count."""
        wait_until(
            lambda: any("is starting" in line for line in self.daemon.lines[self._first_line :]), "a start"
        )
        self.speaker.sounded_at.clear()
        self.sounded.append(
            bool(happens(lambda: self.speaker.sounded_at and not is_held(self.daemon), SOUNDED_S))
        )
        return self.sounded[-1]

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
        self.start_daemon()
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


def run(folder, rounds, speed, deadline=math.inf):
    """The rounds share a broker. None begins after the deadline."""
    kind = rounds[0].broker
    settings = {"apnea_alarm_s": APNEA_ALARM_S} | ({"client_id": CLIENT_ID} if kind == "client id" else {})
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(StrictBroker(folder / "broker", persistent=True, **BROKERS[kind]))
        relay = stack.enter_context(Relay(SimpleNamespace(port=urlsplit(broker.url).port)))
        radar = stack.enter_context(EmulatedRadar("calm"))
        speaker = stack.enter_context(PipeSpeaker(folder / "alsa"))
        speaker.keeps_samples = False
        settings |= {"speaker": "default", "relay_pin": RELAY, "button_pin": BUTTON}
        outputs = {"env": speaker.env | MOCK_PINS, "patch": TELL_PINS}
        service, hanging = stack.enter_context(Service()), stack.enter_context(Service(None))
        server = stack.enter_context(Server(folder, SimpleNamespace(url=f"mqtt://127.0.0.1:{broker.port}")))
        for name, each in (("Hanging", hanging), ("Nurse", service)):
            Contacts(server.folder).put(name, each.url(), 0)
        # Last, so that it raises nothing before the subscriber is there.
        daemon = stack.enter_context(Daemon(folder / "state", relay.url, radar.spec, **outputs, **settings))
        calls = Calls(server, service)
        bedside = Bedside(broker, relay, radar, daemon, speaker, calls, speed)
        in_time = itertools.takewhile(lambda _: time.monotonic() < deadline, rounds)
        hung = play_all(in_time, bedside.play, daemon)
        messages, wrong = bedside.sleeper.verdict(len(bedside.played))
        wrong += ["a stall fired the will"] * bedside.false_wills
        lines = [f"{kind}: {line}" for line in hung + wrong + bedside.unnoticed]
        return Result(messages, lines, bedside.played, bedside.sounded, calls.delays_s)


def tally(names):
    return ", ".join(f"{name} {count}" for name, count in Counter(names).items())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--lanes", type=int, default=2 * len(BROKERS), help="beds that run side by side")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--speed", type=float, default=20, help="of the emulated radar")
    parser.add_argument("--only", choices=BROKERS, action="append", metavar="BROKER", help="may be repeated")
    parser.add_argument("--minutes", type=float, default=math.inf, help="after which no round begins")
    options = parser.parse_args()
    kinds = options.only or list(BROKERS)
    shares = [
        plan(len(range(lane, options.rounds, options.lanes)), options.seed, kinds[lane % len(kinds)], lane)
        for lane in range(options.lanes)
    ]
    lanes = in_lanes(run, shares, options.speed, time.monotonic() + 60 * options.minutes)

    messages, wrong, rounds, sounded, called_s = (
        list(itertools.chain(*part)) for part in zip(*lanes, strict=True)
    )
    in_time_s = [each for each in called_s if each <= CALLED_S]
    print(*wrong, sep="\n", file=sys.stderr)
    arrived = first_sightings(messages)
    apneas = Counter(message["state"] for message in arrived if message["kind"] == "apnea")
    return report(
        [
            Figure(
                "Rounds played", f"{len(rounds)} of {options.rounds}", "all", len(rounds) == options.rounds
            ),
            Figure("Rounds by the broker's habit", tally(each.broker for each in rounds)),
            Figure("Faults that struck", tally(fault for each in rounds for fault in each.faults)),
            Figure("Faults on top of those", tally(each.call_fault for each in rounds if each.call_fault)),
            Figure(
                "Apneas that arrived, raised and cleared",
                f"{apneas['cleared']} of {len(rounds)}",
                "all",
                apneas["raised"] == apneas["cleared"] == len(rounds),
            ),
            Figure(
                "Alarms that sounded and dropped the relay",
                f"{sum(sounded)} of {len(sounded)}",
                "all",
                all(sounded),
            ),
            Figure(
                f"Alarms called within {CALLED_S} s of a path being open",
                f"{len(in_time_s)} of {len(called_s)}, the slowest after {max(in_time_s, default=0):.1f} s",
                "all",
                in_time_s == called_s,
            ),
            Figure("Messages lost or reordered, and other failures", str(len(wrong)), "0", not wrong),
            Figure("Messages repeated", str(len(messages) - len(arrived))),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
