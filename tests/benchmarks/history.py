"""The real `breathwatch serve` on a large history that is in the format of release 1.1.0, with Chromium.

    python -m tests.benchmarks.history [--beds 50] [--days 90] [--exports 20]

Each bed has the demo's made-up nights, every minute of every day, and a "New sleeper" halfway. One more bed
has a year of minutes. An acknowledgement's time runs from its request to the reply that a played bed has
confirmed it. It takes about 3 minutes.
"""

import argparse
import contextlib
import random
import shutil
import sqlite3
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from agent.tools.demo.earlier_nights import NIGHTS, Habits, week_of
from agent.ward.web.store.history_file import HistoryFile
from agent.ward.web.store.schema import FILE
from tests.agent.ward.web.record import DAY_S, RELEASED
from tests.agent.ward.web.server import AnsweringBed, Client, Server
from tests.benchmarks.figures import Figure, report
from tests.benchmarks.usage import peak_mib
from tests.browser.chromium import chromium
from tests.support.broker import Mosquitto
from tests.support.waiting import wait_until

YEAR_MIN = 365 * 1440
EVERY_MINUTE = """WITH RECURSIVE each (minute) AS (
    SELECT :first UNION ALL SELECT minute + 1 FROM each WHERE minute + 1 < :now
) INSERT OR IGNORE INTO minutes SELECT :bed, minute, :status, :rate, :heart FROM each"""


def one_bed(folder, days):
    """A history of its own, written as `serve` writes one."""
    with contextlib.closing(HistoryFile(folder)) as file:
        for week in range(-(-days // NIGHTS)):
            changes = week_of("bed", Habits(14, 65, pauses_per_hour=5), time.time() - week * NIGHTS * DAY_S)
            file.write(
                each._replace(values=each.values | {"id": f"{week}-{each.values.get('id')}"})
                for each in changes
            )
    return file.path


@contextlib.contextmanager
def opened(folder, model):
    with contextlib.closing(sqlite3.connect(folder / FILE, timeout=60)) as database, database:
        database.execute("ATTACH ? AS model", [str(model)])
        yield database


def fill(folder, model, options):
    folder.mkdir(parents=True)
    shutil.copy(RELEASED, folder / FILE)
    now_s = time.time()
    with opened(folder, model) as database:

        def add_bed(device, minutes, status, rate=None, heart=None):
            bed = database.execute("INSERT INTO beds (device) VALUES (?)", [device]).lastrowid
            for table in ("alarms", "occurrences", "minutes", "nights"):
                _, *columns = (name for _, name, *_ in database.execute(f"PRAGMA main.table_info({table})"))
                database.execute(f"INSERT INTO {table} SELECT {bed}, {','.join(columns)} FROM model.{table}")
            span = {"first": int(now_s // 60) - minutes, "now": now_s // 60}
            database.execute(
                EVERY_MINUTE, span | {"bed": bed, "status": status, "rate": rate, "heart": heart}
            )
            return bed

        for number in range(options.beds):
            bed = add_bed(f"bed-{number}", options.days * 1440, "empty")
            database.execute(
                "INSERT INTO actions VALUES (?, 'new', ?, NULL, 'new_sleeper', NULL, 'confirmed')",
                (bed, now_s - options.days * DAY_S / 2),
            )
        add_bed("year", YEAR_MIN, "breathing", 142, 61)


def add_traces(folder, model):
    """Release 1.1.0 had none."""
    with opened(folder, model) as database:
        database.execute(
            """INSERT INTO traces SELECT a.bed, id, a.stay, t.since, rate_hz, samples, t.received, chest_mm
            FROM alarms AS a JOIN model.traces AS t USING (id)"""
        )
        database.commit()
        database.execute("PRAGMA main.wal_checkpoint(TRUNCATE)")


def loading(name, page, urls, part, limit_ms):
    loads_ms = []
    for url in urls:
        page.goto(url)
        page.locator(part).first.wait_for()
        loads_ms.append(page.evaluate("performance.getEntriesByType('navigation')[0].loadEventStart"))
    measured = f"median {np.median(loads_ms):.0f} ms, worst of {len(urls)} {max(loads_ms):.0f} ms"
    return Figure(name, measured, f"< {limit_ms} ms", max(loads_ms) < limit_ms)


def acknowledging(name, server, broker, requests):
    """One alarm after another, each at a new bed, for as long as these requests run side by side."""
    waits_s, began = [], time.monotonic()
    with ThreadPoolExecutor(len(requests) + 1) as pool:
        running = [pool.submit(request, Client(server.port)) for request in requests]
        while not all(each.done() for each in running):
            bed = AnsweringBed(broker, f"played-{time.monotonic_ns()}").change()
            server.row(bed.device, alarms=["apnea"])
            answering, asked = pool.submit(bed.answer), time.monotonic()
            reply = server.post(f"/beds/{bed.device}/acknowledge", {"id": "apnea"})
            waits_s.append(time.monotonic() - asked)
            assert reply.status == 200, reply.text
            answering.result()
            bed.change("cleared")
            time.sleep(1)
        for each in running:
            each.result()
    took_s = time.monotonic() - began
    measured = f"median {np.median(waits_s):.2f} s, worst of {len(waits_s)} {max(waits_s):.2f} s"
    return Figure(f"An acknowledgement during {name} ({took_s:.0f} s)", measured, "≤ 1 s", max(waits_s) <= 1)


def export(client):
    assert client.get("/beds/year/minutes.csv").text.count("\n") > YEAR_MIN


def erase(client):
    reply = client.post("/beds/bed-0/erase", {"stay": 1})
    assert reply.status == 200 or "not yet gone" in reply.text, reply.text
    wait_until(lambda: "Remains of" not in client.get("/beds/bed-0/stays").text, "the rewrite", 600)


def measure(folder, broker, options):
    server, model = (
        Server(folder, broker, "--set", "history_days=400"),
        one_bed(folder / "model", options.days),
    )
    fill(server.folder, model, options)
    stored, began, cpu_s = (
        f"{options.days} days of {options.beds} beds",
        time.monotonic(),
        time.process_time(),
    )
    with contextlib.closing(HistoryFile(server.folder)) as file:
        file.write([])
    took = f"{time.monotonic() - began:.0f} s, of which {time.process_time() - cpu_s:.0f} s on the processor"
    yield Figure(f"Upgrading {stored} from release 1.1.0", took)
    add_traces(server.folder, model)
    with server:
        kib = (server.folder / FILE).stat().st_size / 1024 / (options.beds * options.days + 365)
        yield Figure("Disk for one bed's night and day", f"{kib:.0f} KiB")
        with chromium() as browser:
            page = browser.new_page()
            page.set_default_timeout(300_000)
            page.goto(server.url)
            beds = [f"{server.url}/beds/bed-{random.randrange(options.beds)}" for _ in range(20)]
            yield loading(f"A bed's page loads, with {stored}", page, beds, "#trend", 500)
            whole = f"{server.url}/report?from={date.today() - timedelta(days=options.days)}"
            yield loading(f"The report on {stored} loads", page, [whole] * 10, "#beds tbody tr", 1000)
        exports = f"{options.exports} exports of a year's minutes at once"
        yield acknowledging(exports, server, broker, [export] * options.exports)
        yield acknowledging("the erasure of a stay", server, broker, [erase])
        peak = peak_mib(server.process.pid)
        yield Figure("Peak memory of `serve` through all that", f"{peak:.0f} MiB", "< 200 MiB", peak < 200)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"beds": 50, "days": 90, "exports": 20, "seed": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    random.seed(options.seed)
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
        return report(list(measure(Path(folder), broker, options)))


if __name__ == "__main__":
    sys.exit(main())
