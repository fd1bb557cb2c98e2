"""What one real `serve` shows and exports of the past. It starts on a history that release 1.1.0 wrote."""

import csv
import html
import io
import json
import re
import resource
import shutil
import time
import urllib.request
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent.ward.web.store import roster, writes
from tests.agent.ward.web.record import DAY_S, HOUR_S, RELEASED, START_S, Record, text
from tests.agent.ward.web.server import PlayedBed, Server, ago
from tests.support.broker import Mosquitto
from tests.support.waiting import wait_until

ZONE = "CET-1CEST,M3.5.0,M10.5.0/3"
JUNE_S = START_S + 91 * DAY_S
"""Midnight between 1 and 2 June in that zone."""
NOTE = '=HYPERLINK("x") <b x="y">'


def fill(folder):
    def bed(device, at_s=START_S):
        record.device = record.details.device = device
        record.details.minute = None
        record.now_s = record.bed_s = at_s

    record = Record(folder)
    bed("many")
    for number in range(60):
        record.wait(60)
        record.alarm(f"a{number}")
    record.summary(HOUR_S + 60, ended=False, alarm_counts={"apnea": 58, "rate_low": 1})

    for device, hours, apneas in [("nap", 1.5, 0), ("short", 0.5, 1)]:
        bed(device)
        record.night(pauses=80)
        record.wait(7 * HOUR_S)
        record.night(hours, pauses=15, alarm_counts={"apnea": apneas})

    bed("reset")
    record.night(pauses=2)
    record.alarm("bare", ago_s=HOUR_S, reason="reset")
    record.alarm("told", ago_s=600, reason="reset")
    record.send("event", id="e", kind="pause", since=text(record.bed_s - 620), duration_s=55)

    bed("late", START_S + 1.7 * HOUR_S)
    for hours in (6, 8):
        record.night(hours, pauses_per_hour=1)
        record.wait(16 * HOUR_S)
    for at_s in (1792888200, 1792891800):  # 02:30 on 25 October, twice.
        bed("late", at_s)
        record.alarm(str(at_s))

    for device, waits_s in {"east": [*range(1, 21), None], "west": [30]}.items():
        bed(device, JUNE_S)
        for minute in range(120):
            record.alive(standby_until="later" if minute < 30 else None)
            record.wait(60)
        for number, wait_s in enumerate(waits_s):
            record.alarm(str(number), "apnea" if wait_s else "bed_exit", acknowledged_s=wait_s)
        record.summary(2 * HOUR_S)
        record.write(writes.notes(device, {"groups": [device.title()]}), writes.on_board(device, shown=True))
    for number, verdict in enumerate(("false", "real", "real", "bed_empty")):
        record.write(writes.verdict("east", str(number), verdict, None, None))
    record.file.close()


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    with Mosquitto(folder / "broker") as broker, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", ZONE)
        server = Server(folder, broker, "--set", "history_days=3650")
        server.folder.mkdir(parents=True)
        shutil.copy(RELEASED, server.folder / writes.FILE)
        fill(server.folder)
        with server:
            server.client = broker.subscribe("breathwatch/old/command")
            yield server
        assert "Traceback" not in server.log


def rows(server, path):
    return list(csv.DictReader(io.StringIO(server.get(path).text.lstrip("\ufeff"))))


def part(server, path, name):
    """The words in a page's section."""
    section = re.search(rf'id="{name}".*?>(.*?)</section>', server.get(path).text, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", section)).split())


def roster_of(server):
    return {row[1]: row[-1] for row in json.loads((server.folder / roster.FILE).read_text())["beds"]}


def played(ward, device):
    """It does not list its alarms, so commands wait for it."""
    bed = PlayedBed(ward.client, device).breathe()
    ward.row(device)
    return bed


def test_all_that_1_1_0_exported_is_there_in_its_columns_and_each_row_in_one_stay(ward):
    stays = ward.get("/api/beds/room-4/stays").json["stays"]
    assert [(each["nights"], each["alarms"]) for each in stays] == [(2, 2), (1, 1), (2, 2)]
    for table, lines in json.loads(RELEASED.with_suffix(".json").read_text()).items():
        released = [list(row.items()) for row in csv.DictReader(lines)]
        found = [row for stay in "123" for row in rows(ward, f"/beds/room-4/{table}.csv?stay={stay}")]
        assert sorted(list(row.items())[: len(released[0])] for row in found) == sorted(released)
        assert {(row["device"], row["bed_name"], row["stay"]) for row in found} == {
            ("room-4", "room-4", "1"),
            ("room-4", "room-4", "2"),
            ("room-4", "Ms Cole", "3"),
        }
    latest = rows(ward, "/beds/room-4/nights.csv")
    assert [(row["pauses"], row["rate_min_bpm"], row["rate_max_bpm"]) for row in latest] == [
        ("4", "10.0", "19.0"),
        ("3", "10.0", "19.0"),
    ]
    assert re.findall(r"alarm-apnea-(\d)", ward.get("/beds/room-4").text) == ["4", "3"]
    assert part(ward, "/beds/room-4", "trend").startswith("2 nights")
    assert ward.get("/beds/room-4?stay=4").status == 404


def test_the_log_says_how_many_it_leaves_out_and_goes_on_and_the_night_counts_them_all(ward):
    first = ward.get("/beds/many").text
    older = ward.get("/beds/many" + html.unescape(re.search(r'href="([^"#]*)#log">. Older', first)[1])).text
    assert re.findall(r'id="alarm-a(\d+)', first + older) == [str(number) for number in reversed(range(60))]
    assert "50 of 60" in first
    night = part(ward, "/beds/many", "night")
    assert "Alarms 61 60 no breathing, 1 slow breathing" in night
    assert "its end was not recorded" in night
    assert "so far" not in night
    assert "No breathing, 60 s</title>" in first
    assert "Lasted 60 s" in part(ward, "/beds/many", "log")


@pytest.mark.parametrize(("device", "pauses"), [("nap", 80), ("short", 15)])
def test_a_nap_leaves_last_night_in_its_place_unless_it_had_an_apnea(ward, device, pauses):
    assert f"Pauses {pauses} " in part(ward, f"/beds/{device}", "night")


def test_a_pause_that_a_reset_ended_is_charted_once(ward):
    assert re.findall(r"Pause, (\d+) s", part(ward, "/beds/reset", "night")) == ["55", "60"]


def test_no_two_nights_share_a_date_and_no_two_moments_a_time(ward):
    assert re.findall(r"(\d+ Mar): 1\.0", part(ward, "/beds/late", "trend")) == ["2 Mar", "3 Mar"]
    assert re.findall(r"02:30:00 (\w+)", part(ward, "/beds/late", "log")) == ["CET", "CEST"]


def test_whether_an_alarm_is_active_is_null_until_the_bed_has_said(make_server, broker):
    server = make_server(broker)
    record = Record(server.folder)
    record.send("alarm", id="a", seq=1, kind="apnea", state="raised", since=0)
    record.write(writes.fact("listened", time.time() - HOUR_S))
    record.file.close()
    server.start()

    assert [each["active"] for each in server.alarms()] == [None]
    assert (
        wait_until(lambda: server.get("/api/beds/bed/alarms").json["gaps"], "the gap")[0]["cause"]
        == "session"
    )
    assert re.search("A gap: alarms from .* Not known whether it has ended", part(server, "/beds/bed", "log"))
    broker.publish("breathwatch/bed/alarms", {"seq": 2, "active": []})
    wait_until(lambda: server.alarms()[0]["active"] is False, "the list")


def test_a_disk_that_is_full_on_the_day_of_the_upgrade_hides_no_bed_and_spoils_nothing(make_server, broker):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))"
    server = make_server(broker, patch=full)
    server.folder.mkdir(parents=True)
    shutil.copy(RELEASED, server.folder / writes.FILE)
    assert server.start().row("room-4")["name"] == "Ms Cole"
    assert "The history is not being recorded" in server.get("/").text

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert len(wait_until(lambda: server.alarms("room-4"), "the upgrade")) == 2


def test_the_report_counts_by_kind_by_bed_and_by_group(ward):
    def report(query):
        found = rows(ward, f"/report.csv?from=2026-06-02&to=2026-06-02{query}")
        return {row["kind"] or row["device"] or "all": row for row in found}

    def figures(row, *keys):
        return [float(row[key]) for key in keys]

    whole, east = report(""), report("&group=East")
    assert figures(whole["all"], "alarms", "bed_nights", "alarms_per_bed_night") == [22, 2, 11]
    assert figures(whole["apnea"], "alarms_per_bed_night", "false_share_of_marked") == [10.5, 0.25]
    assert figures(east["all"], "acknowledged_median_s", "acknowledged_p95_s") == [10.5, 19]
    assert figures(whole["bed_exit"], "alarms", "not_acknowledged") == [1, 1]
    assert figures(whole["east"], "not_watched_h", "standby_h") == [22.5, 0.5]
    assert [key for key in whole if key in ("east", "west")] == ["east", "west"]
    assert "west" not in east
    assert report("&group=east,West")["all"]["group"] == "East, West"
    assert report("&group=West&of=East") == east
    assert "Alarms a bed-night 11.00" in part(ward, "/report?from=2026-06-02&to=2026-06-02", "totals")
    assert rows(ward, "/report.csv?from=2026-06-03&to=2026-06-04")[0]["alarms"] == "0"
    assert [ward.get(f"/report?{each}").status for each in ("from=June", "group=North", "")] == [
        400,
        404,
        200,
    ]


def test_a_stay_is_exported_whole_and_erased_with_its_name_its_notes_and_what_waits_for_the_bed(ward):
    bed, path = played(ward, "rose"), "/beds/rose"
    assert ward.post(f"{path}/admit", {"name": "Quirina Zabel", "bed_name": "Mrs Zabel"}).status == 200
    for seq, state in enumerate(("raised", "cleared")):
        bed.alarm(seq, state, id="her-alarm")
    bed.send("trace", {"id": "her-alarm", "since": ago(seconds=60), "rate_hz": 1, "chest_mm": [1, None, 2]})
    wait_until(lambda: any(each["has_trace"] for each in ward.alarms("rose")), "the trace")
    mark = f"{path}/verdict?id=her-alarm"
    assert [ward.post(mark, bad).status for bad in ({"verdict": "maybe"}, {"note": "x" * 501})] == [409, 409]
    assert ward.post(mark, {"verdict": "real"}).status == 200
    assert ward.post(mark, {"note": f"{NOTE}\nzabel"}).status == 200
    assert f"Marked real : {NOTE} zabel" in part(ward, path, "log")
    assert "<b x" not in ward.get(path).text

    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"{ward.url}{path}/stay.zip"
    ) as reply:
        archive = zipfile.ZipFile(io.BytesIO(reply.read()))
    assert json.loads(archive.read("stay.json"))["name"] == "Quirina Zabel"
    assert json.loads(archive.read("traces.jsonl"))["chest_mm"] == [1, None, 2]
    (alarm,) = csv.DictReader(archive.read("alarms.csv").decode("utf-8-sig").splitlines())
    assert (alarm["verdict"], alarm["note"]) == ("real", f"'{NOTE} zabel")

    assert "meanwhile" in ward.post(f"{path}/erase", {"stay": 2, "latest": 1}).json["message"]
    assert "erased here" in ward.post(f"{path}/erase", {"stay": 2, "latest": 2}).json["message"]
    assert not [file.name for file in ward.folder.iterdir() if b"zabel" in file.read_bytes().lower()]
    assert not [file.name for file in ward.folder.glob("history.db*") if b"her-alarm" in file.read_bytes()]
    assert json.loads(roster_of(ward)["rose"])["ended"] == {}
    assert "Erased a stay: stay 2" in part(ward, f"{path}/settings", "actions")
    assert "The bed has yet to erase" in part(ward, f"{path}/stays", "stays")
    assert [ward.post(f"{path}/erase", {"stay": each}).status for each in (2, 9)] == [409, 409]


def test_commands_from_elsewhere_and_calls_are_on_record(ward):
    record = Record(ward.folder, "lily")
    bed = played(ward, "lily")
    bed.alarm(1)
    receipts = [
        {"seq": seq, "time": text(time.time() + seq), "command": command, "via": via, "for_s": for_s}
        for seq, (command, via, for_s) in enumerate(
            [
                ("acknowledge", "button", None),
                ("reset", "home_assistant", None),
                ("standby", "command_line", 900),
            ]
        )
    ]
    bed.send("alarms", {"seq": 3, "active": [], "receipts": receipts})
    wait_until(lambda: len(rows(ward, "/beds/lily/actions.csv")) == 3, "the receipts")
    wait_until(lambda: ward.alarms("lily"), "the alarm")
    outcomes = {"Nadia": "sent", "Omar": "no answer"}
    record.write(
        *(writes.call("lily", "a", time.time(), name, "call", each) for name, each in outcomes.items())
    )
    record.file.close()

    assert re.search(
        "The command line Put the bed on standby for 15 min Done .* Home Assistant Reset an alarm Done "
        ".* The bed's button Acknowledged an alarm Done",
        part(ward, "/beds/lily/settings", "actions"),
    )
    assert re.search(
        r"Nadia was called: sent.*Omar was called: failed \(no answer\)", part(ward, "/beds/lily", "log")
    )
    assert {call["contact"]: call["outcome"] for call in ward.alarms("lily")[0]["calls"]} == outcomes


def test_a_bed_before_1_2_is_told_of_an_admission_in_words_that_it_knows(ward):
    bed = played(ward, "old")
    bed.send("alarms", {"seq": 1, "active": []})
    wait_until(lambda: "older than 1.2.0" in ward.get("/beds/old/settings").text, "its list")
    with ThreadPoolExecutor() as pool:
        erasing = pool.submit(ward.post, "/beds/old/erase", {"stay": 1})
        wait_until(lambda: bed.breathe() and erasing.done(), "the bed to be heard after the command")
    assert "upgraded to 1.2.0" in erasing.result().json["message"]
    assert [each.json for each in ward.client.on("command")] == [{"command": "new_sleeper"}]
