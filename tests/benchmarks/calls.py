"""From a bed sending an alarm, to the first contact's server having the call, beside a server that hangs.

    python -m tests.benchmarks.calls [--beds 200] [--seconds 100]

Simulated beds send to the real `serve` through a real Mosquitto. Each has one apnea, at a random moment, and
five have theirs in the same instant. The real Apprise calls two JSON webhooks on loopback, both with no
delay. The one that comes first in the list never answers.
"""

import argparse
import math
import random
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from agent.ward.calls.contacts import Contacts
from tests.agent.ward.web.server import Server
from tests.benchmarks.beds import Bed, Loop
from tests.benchmarks.figures import Figure, delay_figure, report
from tests.support.broker import Mosquitto
from tests.support.phones import Service

TARGET_MS = 2000
SETTLING_S = 12
"""Every bed has said that it is alive by then."""
ALARM_S = 8
TOGETHER = 5


def is_call(request):
    """For an apnea, and taken. The news of an acknowledgement or an end is not urgent."""
    return (request.status, request.body["type"]) == (200, "failure") and "No breathing" in request.body[
        "message"
    ]


def measure(count, seconds):
    """Each alarm's delay, and how many requests hung."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        hanging, service = stack.enter_context(Service(None)), stack.enter_context(Service())
        server = stack.enter_context(Server(folder, broker))
        for name, each in (("Hanging", hanging), ("Nurse", service)):
            Contacts(server.folder).put(name, each.url(), 0)
        loop, rng = Loop(), random.Random(1)
        beds = [Bed(f"bed-{number}", loop, broker.port) for number in range(count)]
        loop.run_until(lambda: all(bed.settled for bed in beds), "the logins", 60)
        began = time.monotonic() + SETTLING_S
        for number, bed in enumerate(beds):
            stack.callback(bed.close)
            bed.start_reporting()
            bed.keep_time()
            at = began + (seconds / 2 if number < TOGETHER else rng.uniform(0, seconds))
            loop.at(at, partial(bed.change_alarm, "raised"))
            loop.at(at + ALARM_S, partial(bed.change_alarm, "cleared"))
        loop.run_until(lambda: all("cleared" in bed.sent_at for bed in beds), "the alarms", seconds + 120)
        calls = list(filter(is_call, service.requests))

        def called_at(bed):
            return next((each.at for each in calls if f"{bed.name}: No" in each.body["message"]), math.inf)

        return [called_at(bed) - bed.sent_at["raised"] for bed in beds], len(hanging.requests)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beds", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=100, help="over which the alarms are spread")
    options = parser.parse_args()
    if not (options.beds >= 1 and options.seconds >= 1):
        parser.error("--beds and --seconds must be 1 or more")
    delays_s, hung = measure(options.beds, options.seconds)
    assert hung, "the server that hangs was never called"
    return report(
        [
            delay_figure(
                f"From the alarm to the first contact's server, {len(delays_s)} alarms", delays_s, TARGET_MS
            ),
            Figure("Requests that hung beside those", str(hung)),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
