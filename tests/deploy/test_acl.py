"""The shipped production config and ACLs, on a real Mosquitto."""

import pytest

from agent.common import topics
from agent.common.mqtt import Broker, BrokerError, Cause, Connection, RefusedError, Will
from tests.support.waiting import wait_until


def outgoing(device):
    return {topic.of(device) for topic in topics.OUTGOING} | {f"homeassistant/device/{device}/config"}


def settings(device):
    return {topics.CONFIG_SET.of(device), topics.setting_topic(device, "apnea_alarm_s")}


COMMANDS = {topics.COMMAND.of("bed-1"), topics.COMMAND.of("bed-2")}
SETTINGS = settings("bed-1") | settings("bed-2") | {topics.CONFIG_SET.of("all")}
EVERY_TOPIC = outgoing("bed-1") | outgoing("bed-2") | COMMANDS | SETTINGS | {"homeassistant/status", "other"}


def writable(broker, user):
    with broker.connect(user) as connection:
        answers = {topic: connection.publish(topic, "x") for topic in EVERY_TOPIC}
        refusals = {topic: answer.exception(60) for topic, answer in answers.items()}
    assert all(refusal is None or isinstance(refusal, RefusedError) for refusal in refusals.values())
    return {topic for topic, refusal in refusals.items() if refusal is None}


def test_a_bed_writes_its_own_reports_and_nothing_else(production):
    server = production.recorder("homeassistant", "#")
    assert writable(production, "bed-1") == outgoing("bed-1")
    production.send("bed-2", "breathwatch/bed-2/alive", "last")
    server.wait_for("bed-2/alive")
    assert {message.topic for message in server.messages[:-1]} == outgoing("bed-1")


def test_a_bed_reads_nothing_of_another_live_or_retained(production):
    production.send("bed-2", "breathwatch/bed-2/alarms", "private", retain=True)
    bed = production.recorder(
        "bed-1", "#", "breathwatch/bed-2/alarms", "$share/g/breathwatch/bed-2/#", "$SYS/#"
    )
    for user in ("bed-2", "nurse", "admin"):
        writable(production, user)
    production.send("homeassistant", "homeassistant/status", "online")
    bed.wait_for("homeassistant/status")
    others = {message.topic for message in bed.messages if not message.topic.startswith("breathwatch/bed-1/")}
    assert others == {"breathwatch/all/config/set", "homeassistant/status"}
    assert settings("bed-1") | {"breathwatch/bed-1/command"} <= {message.topic for message in bed.messages}


def test_a_bed_cannot_leave_a_will_in_anothers_name(production):
    server = production.recorder("alarm-server", "breathwatch/#")
    connection = production.connect("bed-1", will=Will("breathwatch/bed-2/availability", b"offline"))
    connection.start()
    wait_until(lambda: connection.link or connection.problem, "the broker's answer")
    production.send("bed-1", "breathwatch/bed-1/alive", "taking over sends the will")
    connection.stop()
    production.send("bed-2", "breathwatch/bed-2/alive", "last")
    server.wait_for("bed-2/alive")
    assert server.on("availability") == []


def test_the_alarm_server_and_the_nurse_give_commands_and_nothing_else(production):
    assert writable(production, "alarm-server") == COMMANDS
    assert writable(production, "nurse") == COMMANDS


def test_a_screen_writes_nothing_and_the_web_page_gives_commands_and_settings(production):
    assert writable(production, "watch") == set()
    assert writable(production, "web") == COMMANDS | SETTINGS


def test_the_admin_sets_and_cannot_silence_or_raise_an_alarm(production):
    allowed = writable(production, "admin")
    assert allowed >= SETTINGS
    assert not allowed & (COMMANDS | {"breathwatch/bed-1/alarm", "breathwatch/bed-1/alive"})


def test_alarms_wait_for_the_alarm_server_through_a_restart_and_a_bed_with_its_client_id(production):
    production.recorder("alarm-server", "breathwatch/+/alarm", session="alarm-server").close()
    production.send("bed-1", "breathwatch/bed-1/alarm", "before")
    production.send("bed-1", "breathwatch/bed-1/alarms", "active", retain=True)
    production.reload()
    for _ in range(2):  # The second start reads what a broker saved that never saw the alarm server.
        production.stop()
        # It listens before it heeds SIGTERM, so let it answer a client first.
        production.start().send("bed-2", "breathwatch/bed-2/alive", "up")
    for port in production.ports.values():
        with production.connect("bed-2", url=f"mqtts://127.0.0.1:{port}", client_id="alarm-server") as bed:
            bed.publish("breathwatch/bed-2/alarm", "after").result(60)

    server = production.recorder("alarm-server", "breathwatch/+/alarms", session="alarm-server")
    server.wait_for("alarms")
    assert [message.text for message in server.on("alarm")] == ["before", "after", "after"]


@pytest.mark.parametrize("port", [8883, 8884])
def test_nobody_gets_in_without_tls_and_the_right_password(production, port):
    address = f"127.0.0.1:{production.ports[port]}"
    user = "bed-1" if port == 8883 else "nurse"
    for connection in (
        Connection(Broker.parse(f"mqtts://{address}", ca_file=production.ca_file)),
        production.connect(user, password="wrong"),
        production.connect("stranger", url=f"mqtts://{address}"),
    ):
        with pytest.raises(BrokerError) as refusal, connection:
            pass
        assert refusal.value.cause is Cause.CREDENTIALS
    plain = Broker.parse(f"mqtt://{address}", username=user, password=f"secret-of-{user}")
    with pytest.raises(BrokerError), Connection(plain):
        pass
