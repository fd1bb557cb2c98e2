"""The state folder at its worst, with the real process."""

import os
import resource
import shutil
import time

import pytest

from agent.bedside.storage import Contents, database
from tests.support.waiting import wait_until

# Root reads and writes anything, unless it gives that power up.
AS_ANY_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
# A stored message goes out as it was written. The list of alarms is written anew, with today's keys.
NEWER_KEYS = {"by": None, "via": None, "reminding": False, "reminders": 0}


def writes_to(path):
    """SQLite counts its transactions in the file's header."""
    return int.from_bytes(path.read_bytes()[24:28])


def test_a_stored_state_of_format_1_opens_whole_and_damage_to_it_ends_no_apnea(
    stored_apnea, broker, start_daemon
):
    subscriber = broker.subscribe()
    before = start_daemon(broker, "sim:empty", speed=5)
    subscriber.wait_for("state", present=True)
    subscriber.wait_for("alarm", kind="apnea")
    sent = [message.text for message in subscriber.messages if message.topic.endswith(("/alarm", "/event"))]
    assert sent == [message.payload for message in stored_apnea.messages]
    alarms = subscriber.on("alarms")[0]
    assert alarms["active"] == [subscriber.on("alarm")[-1].json | NEWER_KEYS]
    assert alarms["seq"] > int(stored_apnea.state["seq"])
    assert subscriber.on("config")[0]["values"]["apnea_alarm_s"] == 15
    assert subscriber.wait_for("summary")["in_bed_s"] > 100
    assert (subscriber.on("health")[0]["storage"], subscriber.on("health")[0]["problems"]) == ("ok", [])

    assert before.stop() == 0
    subscriber.wait_for("availability", lambda message: message.text == "offline")
    (before.state_dir / "bed.sqlite3").write_bytes(bytes(range(256)) * 50)
    since = len(subscriber.messages)
    assert start_daemon(broker, "sim:empty", speed=1000).wait() == 0
    subscriber.wait_for("availability", lambda message: message.text == "offline", since=since)
    (raised,) = subscriber.on("alarm")
    held = [raised.json | NEWER_KEYS]
    assert all(message["active"] == held for message in subscriber.on("alarms", since=since))
    last = subscriber.on("state")[-1]
    assert (last["present"], last["status"], last["alarms"]) == (True, "paused", ["apnea"])


def test_a_read_only_folder_still_gives_its_alarms_and_seq_still_rises(
    stored_apnea, tmp_path, broker, start_daemon
):
    (tmp_path / "state" / "bed.sqlite3").chmod(0o400)
    (tmp_path / "state").chmod(0o500)
    subscriber = broker.subscribe()
    for _ in range(2):
        since = len(subscriber.messages)
        clock_at_1970 = "time.time_ns = lambda: 0"
        assert (
            start_daemon(broker, "sim:apnea", speed=1000, prefix=AS_ANY_USER, patch=clock_at_1970).wait() == 0
        )
        subscriber.wait_for("availability", lambda message: message.text == "offline", since=since)
        assert subscriber.on("alarms", since=since)[0]["active"][0]["kind"] == "apnea"
        assert subscriber.on("health")[-1]["storage"] == "failing"
    seqs = [message["seq"] for message in subscriber.on("alarms")]
    assert seqs == sorted(set(seqs))
    assert len({message["id"] for message in subscriber.on("alarm")}) == 3


def test_alarms_raised_offline_after_losing_the_folder_and_the_clock_get_a_higher_seq(
    start_broker, start_daemon
):
    broker = start_broker(persistent=True)
    subscriber = broker.subscribe(session="nurse")
    before = start_daemon(broker, "sim:apnea", speed=1000)
    assert before.wait() == 0
    subscriber.wait_for("availability", lambda message: message.text == "offline")
    broker.stop()
    shutil.rmtree(before.state_dir)
    start_daemon(broker, "sim:apnea", speed=1000, patch="time.time_ns = lambda: 0").wait_for_log("cleared")
    broker.start()
    wait_until(lambda: len(subscriber.on("alarm")) == 4, "the second alarm")
    seqs = [message["seq"] for message in subscriber.on("alarm")]
    assert seqs == sorted(set(seqs))


@pytest.mark.parametrize("damage", ["file", "snapshot"])
def test_damaged_state_is_kept_aside_and_reported(tmp_path, broker, start_daemon, damage):
    path = tmp_path / "state" / "bed.sqlite3"
    path.parent.mkdir()
    if damage == "file":
        path.write_bytes(b"not a database" * 500)
    else:
        database.write(path, Contents({"pipeline": '{"version": 2}'}))
    damaged = path.read_bytes()
    subscriber = broker.subscribe()
    began_ms = time.time() * 1000
    assert start_daemon(broker, "sim:apnea", speed=1000).wait() == 0
    assert subscriber.wait_for("alarm", state="cleared")["seq"] > began_ms
    assert "bed.sqlite3.damaged-1" in subscriber.wait_for("health", storage="recovered").text
    assert path.with_name("bed.sqlite3.damaged-1").read_bytes() == damaged


@pytest.mark.parametrize("trouble", ["full", "hung"])
def test_a_disk_that_fails_in_the_night_silences_no_alarm(broker, start_daemon, trouble):
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, "sim:arrest", speed=30, patch="agent.bedside.storage.store.HUNG_S = 1.5")
    subscriber.wait_for("health")
    if trouble == "full":
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    else:
        # Claiming the new folder writes its owner's name, into a pipe that nobody reads.
        hung = daemon.state_dir.with_name("hung")
        hung.mkdir()
        os.mkfifo(hung / "owner")
        daemon.state_dir.rename(daemon.state_dir.with_name("gone"))
        hung.rename(daemon.state_dir)
    subscriber.wait_for("alarm", kind="apnea", state="raised")
    assert str(daemon.state_dir) in subscriber.wait_for("health", storage="failing")["problems"][0]
    assert daemon.stop() == 0


def test_routine_state_never_touches_the_disk(broker, start_daemon):
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, speed=50, publish_interval_s=1)
    wait_until(lambda: len(subscriber.on("state")) > 60, "the sleeper to settle")
    before = writes_to(daemon.state_dir / "bed.sqlite3")
    wait_until(lambda: len(subscriber.on("state")) > 200, "more states")
    assert writes_to(daemon.state_dir / "bed.sqlite3") - before <= 2, "the night's figures may be saved"


def test_a_flood_of_settings_holds_up_no_alarm_and_spares_the_card(broker, start_daemon):
    subscriber = broker.subscribe("breathwatch/bed/alarm", "breathwatch/bed/config")
    daemon = start_daemon(broker, "sim:arrest", speed=25)
    subscriber.wait_for("config")
    began, sent = time.monotonic(), 0
    while not subscriber.on("alarm"):
        assert daemon.running
        sent += 1
        subscriber.publish(daemon.topic(f"config/set/junk{sent}"), "1", wait=False)
        subscriber.publish(daemon.topic("config/set/rate_alarm_delay_s"), str(100 + sent % 400))
    subscriber.publish(daemon.topic("config/set/rate_alarm_delay_s"), "77")
    subscriber.publish(daemon.topic("config/set/rate_alarm_delay_s"), "NaN")
    subscriber.wait_for("config", lambda message: message["values"]["rate_alarm_delay_s"] == 77)
    assert daemon.stop() == 0
    assert sent > 100
    assert writes_to(daemon.state_dir / "bed.sqlite3") < 25 + (time.monotonic() - began) / 10
    assert len(daemon.lines) < 40
    assert '"rate_alarm_delay_s": 77' in database.read(daemon.state_dir / "bed.sqlite3").state["settings"]
