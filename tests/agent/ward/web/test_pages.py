"""What the routes give, without a browser."""

import csv
import re
import tomllib
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from agent.ward.web.templating import STATIC
from agent.ward.web.views.tables import as_csv
from tests.agent.ward.watcher import Watcher
from tests.agent.ward.web.server import PlayedBed, ago
from tests.support.daemon import ROOT
from tests.support.waiting import wait_until

TEXT = '=<b x="y">\\{{7*7}}'


def test_the_api_has_the_keys_of_watch_and_what_a_1_0_0_bed_does_not_say_is_unknown(server, bed, broker):
    old_state = {
        "time": ago(seconds=0),
        "status": "breathing",
        "present": True,
        "rate_bpm": 14.5,
        "alarms": [],
    }
    with Watcher("--broker", broker.url) as watch:
        watch.wait_for(type="broker", connected=True)
        bed.send("event", {"id": "1", "kind": "bed_entered", "since": ago(hours=3), "duration_s": None})
        bed.send("state", old_state)
        line = watch.wait_for(type="bed", rate_bpm=14.5)
    row = server.row(rate_bpm=14.5)
    assert line.keys() <= row.keys()
    assert row["heart_bpm"] is None

    def since_a_turn():
        return re.search(r'class="long">([^<]*)', server.get("/").text)[1]

    wait_until(lambda: "<dd>14</dd>" in server.get("/").text, "the tile")
    assert since_a_turn() == "–"
    bed.send("state", old_state | {"time": ago(seconds=0), "heart_bpm": 61.0})
    wait_until(lambda: since_a_turn() == "3 h 00 min", "the time in bed")
    bed.send("finding", {"id": "2", "kind": "turned", "since": ago(minutes=20), "duration_s": None})
    wait_until(lambda: since_a_turn() == "20 min", "the turn")

    earlier = {"since": ago(hours=33), "until": ago(hours=25), "pauses": 3, "later_key": [1]}
    for night in (earlier, {"time": ago(hours=2), "since": ago(hours=9), "until": None, "pauses": 1}):
        bed.send("summary", night)
    bed.send("summary", last := {"since": ago(hours=9), "until": ago(hours=1), "pauses": 2})
    wait_until(lambda: server.get("/api/beds/bed/nights").json == {"nights": [last, earlier]}, "both nights")
    assert "2 nights" in server.get("/beds/bed").text
    assert [
        row["pauses"] for row in csv.DictReader(server.get("/beds/bed/nights.csv").text.splitlines())
    ] == ["2", "3"]


def test_whatever_a_bed_or_a_user_sends_stays_text(server, broker):
    bed, path = PlayedBed(broker.subscribe("nothing"), TEXT), f"/beds/{quote(TEXT)}"
    when = {"time": ago(hours=1), "since": ago(hours=2)}
    for name in ("state", "alarm", "alarms", "event", "summary", "health", "config", "signal"):
        for nonsense in (b"\xff", b"[]", b"{}", b'{"since": "0001-01-01T00:00:00+23:00", "status": 1e999}'):
            bed.send(name, nonsense)
    bed.send("state", {"status": TEXT, "rate_bpm": 9.0})
    bed.send("summary", when | {"alarm_counts": {TEXT: 1}, "pauses_over": {TEXT: 1}, "other": float("nan")})
    bed.send("event", when | {"id": TEXT, "kind": TEXT})
    bed.send("health", {"version": TEXT, "source": TEXT, "problems": [TEXT]})
    bed.send(
        "config",
        {"values": {"preset": TEXT, "zone_min_m": TEXT}, "rejected": [{"topic": "", "reason": TEXT}]},
    )
    bed.send(
        "signal", {"verdict": TEXT, "advice": TEXT, "ranges_m": [1, 2], "motion_db": [3], "chest_mm": [0]}
    )
    bed.send("alarm", when | {"seq": 1, "id": "over", "kind": TEXT, "state": "cleared", "reason": TEXT})
    bed.send("alarm", {"seq": 2, "id": TEXT, "kind": TEXT, "priority": TEXT, "state": "raised", "time": TEXT})
    wait_until(lambda: len(server.alarms(quote(TEXT))) == 2, "the alarms")
    signal = server.get(f"{path}/signal").json["html"]
    assert server.post(f"{path}/name", {"name": TEXT + "!"}).status == 200
    wait_until(lambda: "}}!" in server.get("/").text, "the name")

    for html in (
        signal,
        *(server.get(page).text for page in ("/", path, f"{path}/settings", f"{path}/aiming")),
    ):
        assert "=&lt;b x=&#34;y&#34;&gt;\\{{7*7}}" in html
        assert "<b x" not in html
    assert server.get(f"/api{path}/nights").json["nights"][0]["other"] is None
    for table in ("alarms", "events", "actions"):
        cells = [
            cell for row in csv.reader(server.get(f"{path}/{table}.csv").text.splitlines()) for cell in row
        ]
        assert [cell for cell in cells if cell.startswith(f"'{TEXT}")]
        assert not [cell for cell in cells if cell.startswith("=")]
    families = {
        each.name: each.samples for each in text_string_to_metric_families(server.get("/metrics").text)
    }
    assert [sample.labels for sample in families["breathwatch_alarm_active"]] == [
        {"device": TEXT, "kind": TEXT}
    ]
    assert [sample.value for sample in families["breathwatch_bed_rate_bpm"]] == [9]
    assert not families["breathwatch_bed_heart_bpm"]


def test_no_cell_can_start_a_formula_and_numbers_stay_numbers():
    values = ["=1", "+1", "-1", "@a", " \t=1", "a;=1", "a-b", -1.5, None]
    lines = as_csv(["x", "y"], [{"x": value} for value in values]).splitlines()[1:]
    assert lines == ["'=1,", "'+1,", "'-1,", "'@a,", "' \t'=1,", "a;'=1,", "a-b,", "-1.5,", ","]


def test_the_wheel_has_every_file_of_the_pages_and_none_needs_the_internet():
    package = STATIC.parent
    setup = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    packed = {path for pattern in setup["package-data"]["agent.ward.web"] for path in package.glob(pattern)}
    assert packed == {path for path in package.rglob("*.*") if path.suffix not in (".py", ".pyc")}
    links = {link for path in packed for link in re.findall(r"https?://[^\s\"']+", path.read_text())}
    assert links == {"http://www.w3.org/2000/svg"}
