"""Acting on a bed from the page."""

import csv
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent.ward.payloads import epoch_s
from tests.agent.ward.payloads import alarm, alarms, state
from tests.agent.ward.web.server import AnsweringBed, PlayedBed
from tests.deploy.care_home import ProductionBroker, make_etc, password_of
from tests.support.waiting import wait_until


def test_a_real_bed_confirms_commands_and_settings_and_its_refusal_is_shown(server, broker, start_daemon):
    server.add_user("ida", "admin")
    server.sign_in("ida")
    heard = broker.subscribe()
    start_daemon(broker, "sim:arrest", speed=6, apnea_alarm_s=10)
    config = heard.wait_for("config")
    wait_until(lambda: "Send to the bed" in server.get("/beds/bed/settings").text, "the form")

    def change(**values):
        was = {f"was_{key}": value for key, value in config["values"].items()}
        return server.post("/beds/bed/settings", was | {"apnea_alarm_s": 10} | values)

    assert change(rate_low_bpm="26", rate_high_bpm="30,5").json == {
        "message": "bed confirms the new settings."
    }
    assert "“Fast breathing is over” must be a number" in change(rate_high_bpm="30/min").json["message"]
    refused = change(rate_high_bpm="20")
    assert refused.status == 409
    assert (
        "“Slow breathing is under” (26) must be under “Fast breathing is over” (20)"
        in refused.json["message"]
    )
    own = {
        topic.rpartition("/")[2]: m.text
        for topic, m in broker.retained("breathwatch/bed/config/set/#").items()
    }
    assert own == {"rate_low_bpm": "26", "rate_high_bpm": "30.5"}
    assert change(rate_low_bpm="").status == 200
    wait_until(lambda: heard.on("config")[-1]["values"]["rate_low_bpm"] == 8, "the bed's own limit")

    raised = heard.wait_for("alarm", kind="apnea", state="raised")["id"]
    server.row(condition="high_alarm")
    wait_until(server.alarms, "the alarm's own message")
    assert "ended meanwhile" in server.post("/beds/bed/reset", {"id": "another"}).json["message"]
    assert "confirms: acknowledged" in server.post("/beds/bed/acknowledge", {"id": raised}).json["message"]
    assert "confirms: reset" in server.post("/beds/bed/reset", {"id": raised}).json["message"]

    assert [(m.json["command"], m.json["id"], m.json["by"]) for m in heard.on("command")] == [
        ("acknowledge", raised, "ida"),
        ("reset", raised, "ida"),
    ]
    entry = next(each for each in server.alarms() if each["id"] == raised)
    assert (entry["acknowledged_by"], entry["reset_by"], entry["reason"]) == ("ida", "ida", "reset")
    assert entry["acknowledged_after_s"] >= 0


def test_a_bed_that_does_not_answer_is_never_reported_as_done(make_server, broker, bed):
    server = make_server(broker, patch="from agent.ward.web import orders\norders.CONFIRM_S = 1.0").start()
    bed.send("alarms", alarms(2, alarm(1)))
    server.row(condition="high_alarm")

    unanswered = server.post("/beds/bed/acknowledge", {"id": "a"})
    assert (unanswered.status, "Go to the bed" in unanswered.json["message"]) == (409, True)
    assert server.post("/beds/bed/acknowledge-silence").status == 409
    assert server.get("/live").json["calling"] == 1

    bed.send("availability", "offline")
    server.row(silent="offline")
    assert "takes no command" in server.post("/beds/bed/reset", {"id": "a"}).json["message"]
    assert server.post("/beds/bed/acknowledge-silence").status == 200
    wait_until(lambda: server.get("/live").json["calling"] == 0, "quiet")
    bed.alarm(3, id="b", kind="sensor_fault")
    wait_until(lambda: server.get("/live").json["calling"] == 1, "the new alarm to sound")

    record = csv.DictReader(server.get("/beds/bed/actions.csv").text.splitlines())
    assert [(row["action"], row["outcome"] == "confirmed") for row in record] == [
        ("acknowledge_silence", True),
        ("reset", False),
        ("acknowledge", False),
    ]
    assert server.alarms()[-1]["acknowledged_by"] is None


def test_a_reset_clears_no_alarm_that_came_after_the_person_looked(make_server, broker, bed):
    server = make_server(broker, patch="from agent.ward.web import orders\norders.CONFIRM_S = 1.0").start()
    heard = broker.subscribe("breathwatch/bed/command")

    def reset_as_shown():
        tile = wait_until(lambda: server.get("/live").json["tiles"].get("bed"), "the tile")
        return re.findall(r'name="id" value="(\w+)"', tile.partition("/reset")[2])

    def answer_to(ids):
        return server.post("/beds/bed/reset", {"id": ids}).json["message"]

    bed.alarm(1, id="slow", kind="rate_low")
    seen = wait_until(reset_as_shown, "the button")
    bed.send("state", state(kinds=["rate_low", "apnea"]))
    server.row(condition="high_alarm")
    assert "has a new alarm" in answer_to(seen)
    bed.alarm(2, id="stopped")
    both = wait_until(lambda: len(ids := reset_as_shown()) == 2 and ids, "both alarms on the button")
    assert "has a new alarm" in answer_to(seen)

    answer_to(both)
    heard.wait_for("command", id="stopped")
    assert len(heard.on("command")) == 1


def test_the_shipped_acl_allows_what_the_page_sends(make_server, tmp_path):
    (etc := tmp_path / "etc").mkdir()
    with ProductionBroker(tmp_path / "production", make_etc(etc)) as broker:
        server = make_server(broker, *broker.flags_of("web"), f"--set=password={password_of('web')}").start()
        client = broker.recorder("bed-1", "breathwatch/bed-1/command", "breathwatch/bed-1/config/set/+")
        bed = PlayedBed(client, "bed-1")
        # Its answer comes first, since a played bed gives none.
        bed.send(
            "config",
            {"values": {"apnea_alarm_s": 30}, "sources": {"apnea_alarm_s": "config/set/apnea_alarm_s"}},
        )
        bed.breathe()
        server.row("bed-1", rate_bpm=14.2)

        assert server.post("/beds/bed-1/aim").status == 200
        assert server.post("/beds/bed-1/settings", {"apnea_alarm_s": 30}).status == 200

        client.wait_for("command", command="aim")
        assert client.wait_for("config/set/apnea_alarm_s").text == "30"
        assert password_of("web") not in server.log


def test_programs_get_standby_groups_and_devices(server, broker):
    east, west, _ = (AnsweringBed(broker, device) for device in ("east", "west", "hall"))
    east.send("health", {"version": "1.2.0", "outputs": {"relay": "failing"}})
    west.change(kind="long_movement")
    server.row("west", calling=["long_movement"])
    server.add_user("ida", "admin")
    server.sign_in("ida")
    for group in ("East", "West"):
        assert server.post("/groups", {"name": group, "bed": group.lower()}).status == 200
    assert "has a new alarm" in server.post("/beds/west/standby", {"for_s": 900}).json["message"]
    with ThreadPoolExecutor() as pool:
        pool.submit(east.answer)
        assert server.post("/beds/east/standby", {"for_s": 900}).status == 200

    row = server.row("east", condition="standby", standby_by="ida", standby_via="page", groups=["East"])
    assert epoch_s(row["standby_until"]) == pytest.approx(time.time() + 900, abs=60)
    assert [each["device"] for each in server.get("/api/beds?group=east").json["beds"]] == ["east", "hall"]
    assert server.get("/api/beds?group=north").status == 404
    known, unknown, _ = server.get("/api/devices").json["devices"]
    assert (known["outputs"], unknown["outputs"], unknown["settings"]) == ({"relay": "failing"}, None, None)
    assert epoch_s(known["last_heard"]) == pytest.approx(time.time(), abs=60)


def test_a_removed_bed_stays_off_the_board_until_it_is_alive(server, broker):
    bed = AnsweringBed(broker).change()
    bed.send("availability", "offline", retain=True)
    server.row(silent="offline")
    assert server.post("/beds/bed/remove").status == 200
    server.kill()
    server.start()
    AnsweringBed(broker, "other")

    server.row("other")
    assert len(server.get("/api/beds").json["beds"]) == 1
    bed.breathe()
    assert server.row(rate_bpm=14.2)["name"] == "bed"
