"""What `serve` promises about alarms and its disk, against a real broker."""

import contextlib
import resource
import sqlite3
import subprocess
import time
from collections import Counter

from agent.ward.web.store.history_file import HistoryFile
from agent.ward.web.store.writes import Minute
from tests.agent.ward.payloads import alarm, alarms
from tests.agent.ward.web.server import PlayedBed, ago
from tests.support.waiting import wait_until


def logged(server, count):
    return wait_until(lambda: len(found := server.alarms()) == count and found, f"{count} alarms in the log")


def test_an_alarm_that_came_and_went_while_it_was_down_is_logged_once(make_server, start_broker):
    broker = start_broker(extra="max_queued_messages 20")
    server, bed = make_server(broker).start(), PlayedBed(broker.subscribe("nothing"))
    bed.alarm(1, id="before")
    logged(server, 1)
    server.kill()
    bed.alarm(2, "cleared", id="before")
    for _ in range(50):  # More than the broker queues: they must not take the alarm's place.
        bed.send("health", {})
    for seq, state in [(3, "raised"), (3, "raised"), (4, "acknowledged"), (5, "cleared"), (3, "raised")]:
        bed.alarm(seq, state, id="meanwhile", kind="rate_low")
    bed.alarm(6, id="last")

    server.start()

    assert [(each["id"], each["kind"], each["state"], each["active"]) for each in logged(server, 3)] == [
        ("last", "apnea", "raised", True),
        ("meanwhile", "rate_low", "cleared", False),
        ("before", "apnea", "cleared", False),
    ]
    assert server.row()["alarms"] == ["apnea"]


def test_the_broker_keeps_an_alarm_until_the_disk_has_it(make_server, broker, bed):
    patient = (
        "from agent.ward.web.store import database, recorder\ndatabase.BUSY_TIMEOUT_S = recorder.SLOW_S = 600"
    )
    server = make_server(broker, patch=patient).start()
    with contextlib.closing(sqlite3.connect(server.folder / "history.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        bed.alarm(1)
        server.row(condition="high_alarm")
        bed.breathe()  # A receipt that was sent too early has left by the time that this has come.
        server.row(rate_bpm=14.2)
        assert server.alarms() == []
        server.kill()

    assert logged(server.start(), 1)[0]["id"] == "a"


def test_with_a_full_disk_the_board_goes_on_and_says_so_and_nothing_is_lost(server, bed):
    unlimited = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (4096, unlimited[1]))
    # More than the broker sends ahead of their receipts.
    for number in range(30):
        bed.alarm(2 * number, id=f"a{number}")
        bed.alarm(2 * number + 1, "cleared", id=f"a{number}")
    bed.alarm(100, id="last", kind="sensor_fault")

    server.row(alarms=["sensor_fault"])
    wait_until(lambda: "The history is not being recorded" in server.get("/").text, "the banner")
    assert "breathwatch_recording 0" in server.get("/metrics").text
    assert server.get("/beds/bed").status == 200

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, unlimited)
    logged(server, 31)
    wait_until(lambda: "not being recorded" not in server.get("/").text, "the banner to go")


def test_a_broker_that_keeps_no_alarm_for_it_is_named_on_the_page_and_in_the_log(make_server, start_broker):
    server = make_server(start_broker(extra="max_qos 0")).start()
    wait_until(lambda: "keeps none for a receiver that is away" in server.get("/").text, "the banner")
    wait_until(lambda: "allows only QoS 0" in server.log, "the warning")
    assert not server.get("/live").json["blind"]


def test_a_restart_keeps_names_and_minutes_and_misses_a_bed_that_the_broker_forgot(server, bed, broker):
    bed.breathe(12.5)
    server.row(rate_bpm=12.5)
    assert server.post("/beds/bed/name", {"name": " Rose  room "}).status == 200
    second = subprocess.run(list(map(str, server.command)), capture_output=True, text=True)
    assert (second.returncode, "already using" in second.stderr) == (1, True)
    assert server.stop() == 0

    server.start()

    assert server.row(condition="waiting")["name"] == "Rose room"
    assert ",breathing,12.5," in server.get("/beds/bed/minutes.csv").text
    bed.send("availability", "offline")
    server.row(condition="silent")
    assert server.post("/beds/bed/remove").status == 200
    server.stop()
    assert server.start().get("/api/beds").json["beds"] == []


def test_named_beds_are_the_only_ones_and_old_history_is_pruned(make_server, broker, bed):
    hurry = "from agent.ward.web import intake\nintake.FIRST_PRUNING_S = intake.PRUNING_PERIOD_S = 0.1"
    server = make_server(broker, "bed", "absent", "--set", "history_days=2", patch=hurry)
    with contextlib.closing(HistoryFile(server.folder)) as file:
        file.write([Minute(int(time.time() / 60) - 3 * 1440, Counter(breathing=1), [11.0]).write("bed")])
    server.start()
    PlayedBed(broker.subscribe("nothing"), "other").breathe()
    for days, rate_bpm in [(1, 12.0), (0, 13.0)]:
        bed.send("state", {"time": ago(days=days), "status": "breathing", "rate_bpm": rate_bpm})
    bed.send("alarms", alarms(2, alarm(1)))
    logged(server, 1)

    def kept():
        return [line.split(",")[2] for line in server.get("/beds/bed/minutes.csv").text.splitlines()[1:]]

    wait_until(lambda: kept() == ["12.0"], "the old minute to go")
    assert [row["device"] for row in server.get("/api/beds").json["beds"]] == ["bed", "absent"]
    assert server.get("/beds/other").status == 404
