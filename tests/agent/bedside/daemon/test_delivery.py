"""Alarms through outages, restarts and refusals, with the real process and real brokers."""

import signal
import subprocess

import pytest

from agent.bedside.storage import StoredMessage, database
from hw.simulator import Scene
from tests.benchmarks import faults
from tests.support.broker import Message
from tests.support.certificates import Authority
from tests.support.waiting import wait_until

BREATHING = Scene().breathe(120).repeat()
EAGER = "agent.common.mqtt.connection.LAST_RETRY_S = 0.3"


def stored_messages(daemon):
    return database.read(daemon.state_dir / "bed.sqlite3").messages


def test_after_an_outage_come_the_current_alarms_then_the_backlog_and_no_old_state(
    any_broker, start_daemon, radar
):
    broker = any_broker
    broker.subscribe("breathwatch/#", session="nurse").close()
    broker.stop()
    daemon = start_daemon(broker, radar.spec, patch=EAGER)
    daemon.wait_for_log('"kind": "apnea"')
    radar.show(BREATHING)
    wait_until(lambda: any('"pause"' in message.payload for message in stored_messages(daemon)), "the event")
    backlog = [message.payload for message in sorted(stored_messages(daemon))]

    broker.start()
    subscriber = broker.subscribe("breathwatch/#", session="nurse")
    subscriber.wait_for("event", kind="pause")
    first, *rest = [m for m in subscriber.messages if m.topic.endswith(("/alarm", "/alarms", "/event"))]
    assert (first.topic, first["active"]) == (daemon.topic("alarms"), [])
    assert [message.text for message in rest if message.text in backlog] == backlog
    assert not any(message["status"] == "paused" for message in subscriber.on("state"))
    wait_until(lambda: not stored_messages(daemon), "the outbox to empty")
    assert subscriber.wait_for("health")["backlog"] >= len(backlog)
    subscriber.wait_for("health", backlog=0)


def test_a_restart_over_a_motionless_person_keeps_the_sleeper_and_the_alarm(any_broker, start_daemon, radar):
    subscriber = any_broker.subscribe()
    radar.show(BREATHING)
    daemon = start_daemon(any_broker, radar.spec)
    subscriber.wait_for("event", kind="bed_entered")
    daemon.kill()
    subscriber.wait_for("availability", lambda message: message.text == "offline")
    radar.show(Scene().arrest(3600))

    # Nothing is sent before it is stored, so neither kill can come too early.
    daemon.start()
    raised = subscriber.wait_for("alarm", kind="apnea")
    daemon.kill()
    since = len(subscriber.messages)
    daemon.start()
    alarms = subscriber.wait_for("alarms", lambda m: m["seq"] > raised["seq"] + 1, since=since)
    assert raised.json in alarms["active"]
    radar.show(BREATHING)
    assert subscriber.wait_for("alarm", kind="apnea", state="cleared")["id"] == raised["id"]
    assert all(message["present"] is not False for message in subscriber.on("state", since=since))


def test_commands_act_unless_they_are_old_bad_or_for_another_alarm(stored_apnea, broker, start_daemon):
    subscriber = broker.subscribe()
    subscriber.publish("breathwatch/bed/command", {"command": "reset"}, retain=True)

    daemon = start_daemon(broker, "sim:empty", speed=0.1)
    daemon.wait_for_log("Ignored a command: it is retained")
    raised = subscriber.wait_for("alarm", kind="apnea")
    subscriber.publish(daemon.topic("command"), {"command": "reset"}, retain=True)
    for payload in (b"\xff", {"command": "reset", "ID": "x"}, {"command": "reset", "id": "another"}):
        subscriber.publish(daemon.topic("command"), payload)
    subscriber.publish(daemon.topic("command"), {"command": "acknowledge", "id": raised["id"]})
    subscriber.wait_for("alarm", id=raised["id"], state="acknowledged")
    subscriber.publish(daemon.topic("command"), {"command": "reset"})
    subscriber.wait_for("alarm", id=raised["id"], state="cleared", reason="reset")


def test_refused_events_are_reported_and_kept_and_block_no_alarm(tmp_path, start_broker, start_daemon):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite #\ntopic deny breathwatch/bed/event\n")
    broker = start_broker(extra=f"acl_file {acl}")
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, "sim:apnea", speed=1000)
    subscriber.wait_for("alarm", state="cleared")
    subscriber.wait_for("health", lambda m: any("breathwatch/bed/event" in line for line in m["problems"]))
    assert not subscriber.on("event")

    acl.write_text("topic readwrite #\n")
    broker.reload()
    assert daemon.wait() == 0
    subscriber.wait_for("event", kind="pause")
    assert [message["kind"] for message in subscriber.on("event")] == ["bed_entered", "pause"]
    assert daemon.log.count("refuses messages") == 1


def test_with_no_broker_its_settings_hold_a_recording_ends_and_the_alarms_go_out_later(broker, start_daemon):
    subscriber = broker.subscribe()
    broker.publish("breathwatch/bed/config/set/apnea_alarm_s", " 10,0 ", retain=True)
    daemon = start_daemon(broker)
    subscriber.wait_for("config", lambda message: message["values"]["apnea_alarm_s"] == 10)
    daemon.kill()
    broker.kill()

    # The pause lasts 40 s, so only the stored limit makes it an alarm.
    impatient = "agent.bedside.daemon.loop.LINGER_S = 0.5"
    daemon = start_daemon(broker, "sim:apnea", speed=1000, patch=impatient, apnea_alarm_s=60)
    assert daemon.wait() == 0
    assert "kept for the next start" in daemon.log
    subscriber = broker.start().subscribe()
    start_daemon(broker)
    subscriber.wait_for("alarm", state="cleared")
    assert [message["state"] for message in subscriber.on("alarm")] == ["raised", "cleared"]


def test_a_full_backlog_arrives_in_order(store_messages, any_broker, start_daemon):
    broker = any_broker
    messages = [
        StoredMessage(seq, "event" if seq % 3 else "alarm", f'{{"seq": {seq}}}') for seq in range(1, 503)
    ]
    store_messages(messages)
    subscriber = broker.subscribe()
    daemon = start_daemon(
        broker, "sim:empty", speed=1000, patch="agent.bedside.storage.outbox.CAPACITY = 500"
    )
    assert daemon.wait() == 0
    assert subscriber.wait_for("health", backlog=0)["dropped_messages"] == 2
    sent = [message["seq"] for message in subscriber.messages if message.topic.endswith(("/alarm", "/event"))]
    assert list(dict.fromkeys(sent)) == list(range(3, 503))
    assert len(sent) == 500 or getattr(broker, "hung_up_on", None), "only a lost link causes repeats"
    assert not stored_messages(daemon)


def test_a_broker_that_has_forgotten_everything_is_told_again_and_ctrl_c_says_goodbye(broker, start_daemon):
    daemon = start_daemon(broker, speed=20)
    broker.subscribe().wait_for("summary")
    before = set(broker.retained())
    broker.kill()
    broker.start()
    wait_until(lambda: set(broker.retained()) >= before, "the retained topics")
    assert broker.retained()["breathwatch/bed/availability"].text == "online"

    subscriber = broker.subscribe()
    daemon.process.send_signal(signal.SIGINT)
    assert daemon.wait(timeout_s=8) == 0
    assert daemon.entries[-1]["event"] == "Stopping."
    subscriber.wait_for("availability", lambda message: message.text == "offline")


def test_a_second_daemon_on_the_folder_or_the_device_id_is_named(tmp_path, broker, start_daemon):
    subscriber = broker.subscribe()
    first = start_daemon(broker)
    subscriber.wait_for("state")
    on_the_folder = start_daemon(broker, device="other")
    assert on_the_folder.wait() == 1
    assert len(on_the_folder.lines) == 1
    assert f"pid {first.process.pid}," in on_the_folder.log

    second = start_daemon(broker, "sim", "--state-dir", tmp_path / "elsewhere")
    assert f"pid {second.process.pid}," in first.wait_for_log("A second daemon")
    assert f"pid {first.process.pid}," in second.wait_for_log("A second daemon")
    subscriber.wait_for("health", lambda message: "A second daemon" in "".join(message["problems"]))
    second.kill()
    offline = subscriber.wait_for("availability", lambda message: message.text == "offline")
    subscriber.wait_for("availability", lambda message: message.text == "online" and message.at > offline.at)


def test_a_second_daemon_is_named_where_the_broker_lets_one_in_at_a_time(
    tmp_path, start_broker, start_daemon
):
    broker = start_broker(extra="use_username_as_clientid true")
    first = start_daemon(broker, username="bed")
    first.wait_for_log("Connected")
    second = start_daemon(broker, "sim", "--state-dir", tmp_path / "elsewhere", username="bed")
    assert f"pid {second.process.pid}," in first.wait_for_log("A second daemon")
    assert f"pid {first.process.pid}," in second.wait_for_log("A second daemon")


def test_tls_with_a_line_for_a_wrong_certificate_host_name_and_password(tmp_path, start_broker, start_daemon):
    authority = Authority(tmp_path)
    cert, key = authority.issue("bed")
    broker_cert, broker_key = Authority(tmp_path, "stranger").issue("broker")
    passwords, password_file = tmp_path / "passwords", tmp_path / "password"
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "bed", "hunter1"], check=True)
    password_file.write_text("hunter2\n")
    broker = start_broker(
        extra=f"password_file {passwords}\nlistener 8883\ncafile {authority.cert}\n"
        f"certfile {broker_cert}\nkeyfile {broker_key}\nrequire_certificate true"
    )
    files = {"ca_file": authority.cert, "cert_file": cert, "key_file": key, "password_file": password_file}
    url = f"mqtts://bed@127.0.0.1:{broker.ports[8883]}"
    daemon = start_daemon(url, patch=EAGER, log_level="debug", **files)
    for line, next_name in (("is not trusted", "DNS:elsewhere"), ("another host name", "IP:127.0.0.1")):
        daemon.wait_for_log(line)
        broker.stop()
        authority.issue("broker", next_name)
        broker.start()
    subscriber = broker.subscribe()
    daemon.wait_for_log("refused the user name or password")
    subprocess.run(["mosquitto_passwd", "-b", passwords, "bed", "hunter2"], check=True)
    broker.reload()
    subscriber.wait_for("health")
    assert daemon.stop() == 0
    causes = [entry.get("cause") for entry in daemon.entries]
    assert [causes.count(cause) for cause in ("certificate", "certificate_name", "credentials")] == [1, 1, 1]
    assert "hunter" not in daemon.log + "".join(message.text for message in subscriber.messages)


def test_a_dead_network_thread_is_replaced_also_on_a_websocket(start_broker, start_daemon):
    broker = start_broker(extra="listener 80\nprotocol websockets\nsocket_domain ipv4")
    subscriber = broker.subscribe()
    fatal = "agent.bedside.homeassistant.HomeAssistant.status_received = lambda *_: sys.exit()"
    daemon = start_daemon(f"ws://127.0.0.1:{broker.ports[80]}", patch=fatal)
    before = subscriber.wait_for("alarms")
    subscriber.publish("homeassistant/status", "online")
    daemon.wait_for_log("found dead")
    subscriber.wait_for("alarms", lambda message: message["seq"] > before["seq"])


def test_a_short_fault_run(tmp_path):
    rounds = faults.plan(4, seed=1)
    assert {fault for each in rounds for fault in each.faults} == set(faults.FAULTS)
    assert faults.run(tmp_path, rounds, speed=20)[1] == []


@pytest.mark.parametrize(
    ("arrivals", "verdict"),
    [("1 2 1 2 3 4", None), ("1 2 3", "lost"), ("1 3 2 4", "reordered"), ("1 2", "1 apnea alarms in 2")],
)
def test_the_fault_run_can_fail(arrivals, verdict):
    sent = {1: ("a", "raised"), 2: ("a", "cleared"), 3: ("b", "raised"), 4: ("b", "cleared")}
    payload = '{{"kind": "apnea", "seq": {}, "id": "{}", "state": "{}"}}'
    messages = [Message("alarm", payload.format(n, *sent[int(n)]), 1, False, 0) for n in arrivals.split()]
    wrong = " ".join(faults.judge(messages, set(sent.values()), rounds=2))
    assert verdict in wrong if verdict else not wrong
