"""`breathwatch run` on a good day, and on its user's first."""

import os
import pty
import statistics
import subprocess

import pytest

from agent.bedside.daemon.restoring import state_folder
from agent.common import topics
from agent.common.messages import PAYLOADS
from agent.common.settings import load_settings
from hw import open_source
from hw.simulator import Scene
from tests.support.broker import free_port
from tests.support.daemon import BREATHWATCH
from tests.support.emulator import EmulatedRadar
from tests.support.outputs import MOCK_PINS, PINS, RELAY, TELL_PINS, is_held, levels
from tests.support.outside import outside_file
from tests.support.waiting import wait_until

# At each reading the wall clock is a year ahead or a year behind, by turns.
JUMPING_CLOCK = """
import datetime, itertools
steps_s, real_time = itertools.cycle([3e7, -3e7]), time.time
time.time = lambda: real_time() + next(steps_s)
class Jumping(datetime.datetime):
    now = staticmethod(lambda zone: datetime.datetime.fromtimestamp(time.time(), zone))
for module in (agent.bedside.daemon.clock, agent.bedside.daemon.health, agent.bedside.daemon.remote):
    module.datetime = Jumping
"""


@pytest.mark.parametrize(("name", "rate_bpm"), [("a121-seated-1.h5", 18), ("a121-seated-2.h5", 20.8)])
def test_a_real_recording(broker, start_daemon, name, rate_bpm):
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, outside_file(f"recordings/{name}"), speed=1000, publish_interval_s=1)
    assert daemon.wait() == 0
    subscriber.wait_for("availability", lambda message: message.text == "offline")
    assert [message.text for message in subscriber.on("availability")] == ["online", "offline"]
    states = subscriber.on("state")
    assert states[-1]["present"] is True
    rates_bpm = [state["rate_bpm"] for state in states if state["rate_bpm"]]
    assert statistics.median(rates_bpm) == pytest.approx(rate_bpm, abs=1)
    assert not subscriber.on("alarm")


def test_a_fast_scene_is_seen_whole_on_every_topic(broker, start_daemon):
    subscriber = broker.subscribe()
    broker.publish("breathwatch/all/config/set", {"publish_interval_s": 2}, retain=True)
    daemon = start_daemon(broker, "sim:apnea", speed=1000, alarm_clips_mb=50)
    assert daemon.wait() == 0
    subscriber.wait_for("availability", lambda message: message.text == "offline")

    for topic, model in PAYLOADS.items():
        if topic in (topics.FINDING, topics.SIGNAL):  # This scene has neither.
            continue
        for message in subscriber.on(daemon.topic(topic.name)) or pytest.fail(f"nothing on {topic.name}"):
            assert message.qos == topic.qos
            assert set(message.json) == set(
                model.model_validate_json(message.payload).model_dump(by_alias=True)
            )
    assert subscriber.on("state")[0]["status"] == "unknown"
    assert len(subscriber.on("state")) >= 80, "the retained setting held from the first frame"
    assert [(m["kind"], m["state"]) for m in subscriber.on("alarm")] == [
        ("apnea", "raised"),
        ("apnea", "cleared"),
    ]
    seqs = [m["seq"] for m in subscriber.messages if m.topic.endswith(("/alarm", "/alarms", "/event"))]
    assert seqs == sorted(set(seqs))

    retained = broker.retained()
    ours = {daemon.topic(topic.name) for topic in topics.OUTGOING if topic.retain}
    assert set(retained) == ours | {"homeassistant/device/bed/config", "breathwatch/all/config/set"}
    health = retained[daemon.topic("health")].json
    assert (health["source"], health["backlog"], health["storage"]) == ("sim:apnea", 0, "ok")
    assert health["frame_rate_hz"] == pytest.approx(20, abs=0.5)
    assert [clip.name[-8:] for clip in (daemon.state_dir / "clips").iterdir()] == ["apnea.h5"]


def test_a_retained_setting_makes_the_alarm_come_10_s_into_a_pause_whatever_the_wall_clock_does(
    broker, start_daemon
):
    subscriber = broker.subscribe()
    with EmulatedRadar("calm", speed=20) as radar:
        daemon = start_daemon(broker, radar.spec, patch=JUMPING_CLOCK, publish_interval_s=1)
        subscriber.wait_for("state", status="breathing")
        broker.publish(daemon.topic("config/set"), {"apnea_alarm_s": 10}, retain=True)
        config = subscriber.wait_for("config", lambda message: message["values"]["apnea_alarm_s"] == 10)
        assert config["sources"]["apnea_alarm_s"] == "config/set"
        radar.show(Scene().breathe(30).pause(16).breathe(600))
        assert subscriber.wait_for("state", alarms=["apnea"])["pause_s"] == pytest.approx(10.5, abs=0.6)
        assert subscriber.wait_for("alarm", kind="apnea", state="cleared")["reason"] == "breathing"
        assert subscriber.wait_for("event", kind="pause")["duration_s"] == pytest.approx(16, abs=2)
    assert len({state["time"][:4] for state in subscriber.on("state")}) > 1, "the clock did jump"


def test_the_test_command_works_the_outputs_and_raises_no_alarm(broker, start_daemon):
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, env=MOCK_PINS, patch=TELL_PINS, **PINS)
    assert subscriber.wait_for("health")["outputs"] == dict.fromkeys(("buzzer", "relay", "button"), "ok")
    wait_until(lambda: is_held(daemon), "the relay to be held")
    before = len(levels(daemon.entries, RELAY))
    subscriber.publish(daemon.topic("command"), {"command": "test"})
    wait_until(lambda: not all(level for level, _ in levels(daemon.entries, RELAY)[before:]), "it to drop")
    assert subscriber.wait_for("alarms", lambda message: message["receipts"])["active"] == []


@pytest.mark.parametrize(
    ("flags", "line"),
    [
        (["--source", "missing.h5"], "missing.h5"),
        (["--sauce", "sim"], "--source"),
        (["--source", "sim", "--speed", "0"], "above 0"),
        (["--source", "a121://127.0.0.1", "--speed", "2"], "its own pace"),
        (["--source", "sim", "--broker", "bed:hunter2@host"], "mqtt://HOST"),
    ],
)
def test_a_mistake_gets_one_line(broker, flags, line):
    done = subprocess.run(
        [*BREATHWATCH, "run", "--broker", broker.url, *flags], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert line in done.stderr
    assert "hunter2" not in done.stderr


def test_it_waits_for_a_radar_and_a_broker_with_one_line_each(broker, start_daemon):
    broker.kill()
    port = free_port()
    daemon = start_daemon(broker, f"a121://127.0.0.1:{port}")
    daemon.wait_for_log("sensor_fault")
    broker.start()
    subscriber = broker.subscribe()
    subscriber.wait_for("alarms", lambda message: message["active"])
    with EmulatedRadar("calm", speed=20, port=port):
        subscriber.wait_for("alarm", kind="sensor_fault", reason="recovered")
        retries = [entry["event"] for entry in daemon.entries if "Trying again" in entry["event"]]
    assert len(retries) == 2
    assert any(broker.url in line and "--broker" in line for line in retries)
    assert any(str(port) in line for line in retries)


def test_sigterm_stops_it_even_with_a_frozen_broker(broker, start_daemon):
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, speed=10)
    subscriber.wait_for("state")
    broker.freeze()
    daemon.process.terminate()
    # Waiting for the broker would end with the keep-alive, and that would be logged.
    assert daemon.wait(timeout_s=8) == 0
    assert daemon.entries[-1]["event"] == "Stopping."
    broker.thaw()
    subscriber.wait_for("availability", lambda message: message.text == "offline")


def test_a_log_that_nobody_reads_holds_up_nothing(broker):
    subscriber = broker.subscribe()
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):
        os.writev(writer, [bytes(2**20)]) and os.write(writer, b"x")
    os.set_blocking(writer, True)
    command = [*BREATHWATCH, "run", "--broker", broker.url, "--source", "sim:apnea", "--speed", "1000"]
    assert subprocess.run(command, stderr=writer, timeout=100).returncode == 0
    subscriber.wait_for("alarm", state="cleared")
    os.close(reader)
    os.close(writer)


def test_trials_of_two_devices_have_a_folder_each():
    beds = (load_settings(device_id=device) for device in ("a", "b"))
    assert len({state_folder(settings, open_source("sim")) for settings in beds}) == 2


def test_a_trial_leaves_no_sleeper_for_the_next_and_logs_for_people(broker):
    subscriber = broker.subscribe()
    terminal, stderr = pty.openpty()
    for scene in ("arrest", "empty"):
        since = len(subscriber.messages)
        command = [*BREATHWATCH, "run", "--broker", broker.url, "--source", f"sim:{scene}", "--speed", "1000"]
        subprocess.run(command, stderr=stderr, check=True)
        subscriber.wait_for("availability", lambda message: message.text == "offline", since=since)
    assert subscriber.on("state")[-1]["status"] == "empty"
    assert not any(message["active"] for message in subscriber.on("alarms", since=since))
    shown = wait_until(lambda: os.read(terminal, 10_000).decode(), "the log")
    assert "Alarm raised." in shown
    assert "{" not in shown
    os.close(terminal)
    os.close(stderr)
