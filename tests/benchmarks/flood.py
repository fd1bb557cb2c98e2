"""One bed floods the real `breathwatch serve` with alarms, through a loopback Mosquitto.

    python -m tests.benchmarks.flood [--alarms 20000]

The flood goes as fast as the broker takes it. Another bed raises its alarm the moment that the broker has the
last one, and a nurse acknowledges it while the flood is still being worked off.
"""

import argparse
import socket
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.agent.ward.payloads import alarm
from tests.agent.ward.web.server import AnsweringBed, Server
from tests.benchmarks.figures import Figure, report
from tests.benchmarks.usage import peak_mib
from tests.support import packets
from tests.support.broker import Mosquitto
from tests.support.waiting import wait_until

PUBACK_BYTES = 4


def flood(broker, count):
    """It returns once the broker has acknowledged them all."""
    payloads = (alarm(n, id=f"a{n}", device="flood").to_json().encode() for n in range(count))
    data = b"".join(
        packets.publish("breathwatch/flood/alarm", payload, packet_id=1 + n % 60_000)
        for n, payload in enumerate(payloads)
    )
    with socket.create_connection(("127.0.0.1", broker.port)) as link:
        threading.Thread(target=link.sendall, args=[packets.connect() + data]).start()
        with link.makefile("rb") as answers:
            answers.read(len(packets.WELCOME) + PUBACK_BYTES * count)


def measure(server, broker, count):
    other = AnsweringBed(broker, "other")
    server.row("other", condition="ok")
    flood(broker, count)

    raised_at, cursor = time.monotonic(), ""
    other.breathe().change()
    while "/acknowledge" not in (news := server.get(f"/live?after={cursor}").json)["tiles"].get("other", ""):
        cursor = news["cursor"]
    shown_at = time.monotonic()
    with ThreadPoolExecutor() as pool:
        pool.submit(other.answer)
        assert server.post("/beds/other/acknowledge", {"id": "apnea"}).status == 200
    shown_s, confirmed_s = shown_at - raised_at, time.monotonic() - shown_at

    def is_logged():
        time.sleep(1)
        return server.get("/beds/flood/alarms.csv").text.count("\n") - 1 == count

    wait_until(is_logged, "the whole flood in the log", 600)
    logged_s, peak = time.monotonic() - raised_at, peak_mib(server.process.pid)
    return [
        Figure(f"Another bed's alarm behind {count}, to the page", f"{shown_s:.2f} s", "≤ 1 s", shown_s <= 1),
        Figure("Its acknowledgement, until confirmed", f"{confirmed_s:.2f} s", "≤ 1 s", confirmed_s <= 1),
        Figure("The whole flood is in the log after", f"{logged_s:.0f} s"),
        Figure("Peak memory of `serve`", f"{peak:.0f} MiB", "< 200 MiB", peak < 200),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--alarms", type=int, default=20_000)
    count = parser.parse_args().alarms
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder) / "broker") as broker,
        Server(Path(folder), broker) as server,
    ):
        return report(measure(server, broker, count))


if __name__ == "__main__":
    sys.exit(main())
