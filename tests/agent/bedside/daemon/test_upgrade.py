"""A bed that is upgraded from 1.1.0: its state file, and a broker whose ACL is not upgraded with it."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from agent.bedside.daemon.restoring import Restored, contents_of
from agent.bedside.storage import Store, database
from agent.common.settings import Settings
from tests.support.broker import free_port
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "state" / "bed.sqlite3"
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(Path(__file__).with_name("written-by-1.1.0.sql").read_text())
    return path


def holds(new, old):
    """Keys may have been added."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_every_stored_value_is_taken_up(path):
    stored, store = database.read(path), Store(path.parent, "bed", "pid 1", lambda: None)
    restored = Restored(store, Settings(device_id="bed"), "a", trial=False)
    again = contents_of(restored.pipeline, restored.layers.dump(), restored.outbox)
    store.close(60)
    assert sorted(again.messages) == sorted(stored.messages)
    assert {message.topic for message in stored.messages} == {"alarm", "event", "finding"}
    new, old = ({key: json.loads(text) for key, text in each.state.items()} for each in (again, stored))
    assert new["pipeline"].pop("seq") >= old["pipeline"].pop("seq") == old.pop("seq")
    assert holds(new, old)
    assert not holds(old, new)


def test_its_outbox_is_delivered_its_alarm_stands_and_an_erasure_leaves_nothing_of_the_person(
    path, broker, start_daemon
):
    stored, subscriber = database.read(path), broker.subscribe()
    shutil.copy(path, f"{path}.damaged-1")
    daemon = start_daemon(broker, f"a121://127.0.0.1:{free_port()}")
    for message in stored.messages:
        assert subscriber.wait_for(message.topic, seq=message.seq).text == message.payload
    health, config, summary = map(subscriber.wait_for, ("health", "config", "summary"))
    assert (health["storage"], config["values"]["rate_high_bpm"], summary["usual_rate_bpm"]) == ("ok", 28, 14)
    (apnea,) = [alarm for alarm in subscriber.on("alarms")[0]["active"] if alarm["kind"] == "apnea"]
    assert apnea["id"] == subscriber.on("alarm")[0]["id"]

    subscriber.publish(daemon.topic("command"), {"command": "reset", "id": apnea["id"]})
    subscriber.wait_for("alarm", reason="reset")
    subscriber.publish(daemon.topic("command"), {"command": "erase", "ref": "r", "by": "Ann"})
    subscriber.wait_for("alarms", lambda alarms: [each["ref"] for each in alarms["receipts"]] == ["r"])
    left = b"".join(file.read_bytes() for file in path.parent.glob("bed.*"))
    assert b"rate_high_bpm" in left
    assert [word for word in (b'apnea"', b"rate_median", b"rate_shift", b"pulses") if word in left] == []
    wait_until(lambda: daemon.topic("summary") not in broker.retained(), "the broker to forget the night")


@pytest.mark.parametrize("refuses_by", ["answering", "hanging up"])
def test_a_denied_trace_costs_nothing_else(start_broker, start_daemon, tmp_path, refuses_by):
    (acl := tmp_path / "acl").write_text("topic readwrite #\ntopic deny breathwatch/bed/trace\n")
    options = {"kind": StrictBroker, "denied": ("/trace",)}
    broker = start_broker(**({"extra": f"acl_file {acl}"} if refuses_by == "answering" else options))
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, "sim:apnea", speed=1000)
    assert daemon.wait() == 0
    subscriber.wait_for("availability", lambda message: message.text == "offline")
    assert [message["state"] for message in subscriber.on("alarm")] == ["raised", "cleared"]
    assert [message.text for message in subscriber.on("availability")] == ["online", "offline"]
    health = subscriber.on("health")[-1]
    assert (health["backlog"], "bed/trace" in health["problems"][0], subscriber.on("trace")) == (0, True, [])
