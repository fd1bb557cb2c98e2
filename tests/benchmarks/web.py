"""The real `breathwatch serve`, with a loopback Mosquitto, simulated beds and Chromium.

    python -m tests.benchmarks.web [--beds 500] [--pages 10] [--kills 100] [--only PART]

The beds share one connection and send the daemon's messages at its pace. Each has one alarm, a fifth of them
in one instant. An alarm's delay runs from just before it is published until the page has drawn its tile. For
the memory, the beds then send an hour's messages as fast as `serve` takes them. It takes about 4 minutes.
"""

import argparse
import contextlib
import random
import re
import signal
import sys
import tempfile
import threading
import time
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from agent.common import topics
from tests.agent.ward.payloads import alarm, alarms, alive, state
from tests.agent.ward.web.server import Server
from tests.benchmarks.figures import Figure, report
from tests.benchmarks.usage import peak_mib
from tests.browser.chromium import chromium
from tests.support.broker import Mosquitto
from tests.support.waiting import wait_until

FLAT_MIB = 3
NOTE_ALARMS = """
window.drawn = {};
new MutationObserver(() => {
  const loud = [...document.querySelectorAll(".tile.high_alarm")];
  const note = () => loud.forEach((tile) => (drawn[tile.dataset.device] ??= Date.now() / 1000));
  requestAnimationFrame(() => setTimeout(note));
}).observe(document, { subtree: true, childList: true, attributeFilter: ["class"] });
"""


def send(client, *messages):
    for message in messages:
        topic = message.topic
        client._client.publish(topic.of(message.device), message.to_json(), topic.qos, topic.retain)


def resident_mib(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def play(client, devices, seconds):
    """When each bed's alarm was published."""
    raised_at, kinds, steps = {}, dict.fromkeys(devices, ()), []

    def tell(device):
        send(client, state(round(random.uniform(12, 18), 1), kinds[device], device=device))

    def change(device, seq, to):
        message = alarm(seq, to, device=device)
        active = [message] if to == "raised" else []
        kinds[device] = [each.kind for each in active]
        raised_at.setdefault(device, time.time())
        send(client, message, alarms(seq + 1, *active, device=device))
        tell(device)

    def live(device):
        send(client, alive(kinds=kinds[device], device=device))

    for place, device in enumerate(devices):
        for interval_s, action in ((topics.ALIVE_INTERVAL_S, live), (5, tell)):
            times = np.arange(random.uniform(0, interval_s), seconds, interval_s)
            steps += [(at_s, partial(action, device)) for at_s in times]
        at_s = seconds / 2 if place % 5 == 0 else random.uniform(2, seconds - 12)
        steps += [(at_s, partial(change, device, 1, "raised"))]
        steps += [(at_s + random.uniform(5, 10), partial(change, device, 3, "cleared"))]
    began = time.monotonic()
    for at_s, action in sorted(steps, key=lambda step: step[0]):
        time.sleep(max(0, began + at_s - time.monotonic()))
        action()
    return raised_at


def soak(client, server, devices, minutes):
    """Resident memory after each minute of the beds' time, in which one bed in 25 has an alarm."""
    sizes_mib, began = [], datetime.now(UTC)
    for minute in range(1, minutes + 1):
        stamp, rate_bpm = {"time": began + timedelta(minutes=minute)}, 10 + minute / 10
        for device in random.sample(devices, len(devices) // 25):
            for step, to in enumerate(("raised", "cleared")):
                send(client, alarm(10 * minute + step, to, id=f"soak-{minute}", device=device))
        for device in devices:
            send(
                client,
                *(
                    each.model_copy(update=stamp)
                    for each in (alive(device=device), state(rate_bpm, device=device))
                ),
            )
        server.row(devices[-1], rate_bpm=rate_bpm)
        server.get("/live")
        sizes_mib.append(resident_mib(server.process.pid))
    return sizes_mib


def a_large_ward(folder, broker, browser, options):
    devices, client = [f"bed-{n:03}" for n in range(options.beds)], broker.subscribe("nothing")
    with Server(folder, broker) as server:
        pages = [browser.new_page(viewport={"width": 1920, "height": 1080}) for _ in range(options.pages)]
        for page in pages:
            send(client, *(alive(device=device) for device in devices))
            server.row(devices[-1])
            page.add_init_script(NOTE_ALARMS)
            page.goto(server.url)
        raised_at = play(client, devices, options.seconds)
        drawn = [page.evaluate("drawn") for page in pages]
        for page in pages[1:]:
            page.context.close()
        sizes_mib = soak(client, server, devices, options.minutes)
        peak = peak_mib(server.process.pid)

        noticed_s = {}
        freezers = {"broker": broker.freeze, "server": partial(server.process.send_signal, signal.SIGSTOP)}
        for name, freeze in freezers.items():
            freeze()
            began = time.monotonic()
            pages[0].get_by_text(f"No connection to the {name}").wait_for(timeout=60_000)
            noticed_s[name] = time.monotonic() - began
        broker.thaw()
        pages[0].context.close()

    delays_s = [seen.get(device, np.inf) - at for seen in drawn for device, at in raised_at.items()]
    median_ms, p99_ms, worst_ms = 1e3 * np.percentile(delays_s, [50, 99, 100], method="higher")
    growth_mib = sizes_mib[-1] - sizes_mib[len(sizes_mib) // 2]
    return [
        Figure(
            f"From a bed's alarm to the page, {options.beds} beds and {options.pages} pages",
            f"median {median_ms:.0f} ms, 99th percentile {p99_ms:.0f} ms, worst {worst_ms:.0f} ms",
            "99th percentile ≤ 1000 ms",
            p99_ms <= 1000,
        ),
        Figure(f"Peak memory of `serve`, {options.beds} beds", f"{peak:.0f} MiB", "< 200 MiB", peak < 200),
        Figure(
            f"Its growth over the second half of {options.minutes} minutes of the beds' time",
            f"{growth_mib:+.1f} MiB",
            f"flat (< {FLAT_MIB} MiB)",
            growth_mib < FLAT_MIB,
        ),
        *(
            Figure(
                f"The page tells of a frozen {name} after",
                f"{took_s:.1f} s",
                f"≤ {limit_s} s",
                took_s <= limit_s,
            )
            for name, took_s, limit_s in (
                ("server", noticed_s["server"], 10),
                ("broker", noticed_s["broker"], 25),
            )
        ),
    ]


def kills(folder, broker, _browser, options):
    """Alarms come and go all the while, so each kill falls among them: live ones, or the broker's backlog."""
    client, ids, done = broker.subscribe("nothing"), [], threading.Event()

    def ring():
        while not done.wait(random.uniform(0, 0.04)):
            ids.append(f"alarm-{len(ids)}")
            for step, to in enumerate(("raised", "acknowledged", "cleared")):
                client.publish("breathwatch/bed/alarm", alarm(3 * len(ids) + step, to, id=ids[-1]).to_json())

    def whole():
        return [
            each["id"]
            for each in server.alarms()
            if each["raised"] and each["acknowledged"] and each["cleared"]
        ]

    with Server(folder, broker) as server:
        ringing = threading.Thread(target=ring)
        ringing.start()
        try:
            for _ in range(options.kills):
                time.sleep(random.uniform(0, 0.2))
                server.kill()
                server.start()
        finally:
            done.set()
            ringing.join()
        with contextlib.suppress(AssertionError):
            wait_until(lambda: ids[-1] in whole(), "the last alarm")
        missing, logged = len(set(ids) - set(whole())), [each["id"] for each in server.alarms()]
    twice = len(logged) - len(set(logged))
    name = f"Of {len(ids)} alarms around {options.kills} kills of `serve`: missing or incomplete; twice"
    return [Figure(name, f"{missing}; {twice}", "0; 0", not (missing or twice))]


def main():
    parts = {"ward": a_large_ward, "kills": kills}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    sizes = {"beds": 500, "pages": 10, "seconds": 50, "minutes": 60, "kills": 100, "seed": 1}
    for name, default in sizes.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    random.seed(options.seed)
    figures = []
    with chromium() as browser:
        for name in [options.only] if options.only else parts:
            with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
                figures += parts[name](Path(folder), broker, browser, options)
    return report(figures)


if __name__ == "__main__":
    sys.exit(main())
