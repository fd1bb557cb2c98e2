"""The shipped bridge between two real brokers: `ward`, and `production` at the centre."""

import pytest

from agent.common import topics
from tests.support.waiting import wait_until


def wait_for_bridge(ward, central):
    """Until a message has crossed each way. They are of QoS 1, so they queue behind whatever was held."""
    up = central.recorder("admin", "breathwatch/bed-2/event")
    down = ward.recorder("admin", "breathwatch/bed-2/config/set")
    ward.send("bed-2", "breathwatch/bed-2/event", "up")
    up.wait_for("event")

    def crossed():
        up.publish("breathwatch/bed-2/config/set", "down")
        return down.messages

    wait_until(crossed, "the bridge to subscribe")
    up.close()
    down.close()


@pytest.mark.parametrize("ever_connected", [True, False])
def test_an_alarm_crosses_a_bridge_that_was_down_and_old_signs_of_life_do_not(
    ward, production, ever_connected
):
    production.recorder("alarm-server", "breathwatch/bed-1/#", session="alarm-server").close()
    if ever_connected:
        wait_for_bridge(ward.start(), production)
    production.stop()
    if not ever_connected:
        ward.start()

    with ward.connect("bed-1") as bed:
        for name, payload in (("alive", "old"), ("state", "old"), ("alarm", "raised"), ("alarm", "cleared")):
            bed.publish(f"breathwatch/bed-1/{name}", payload).result(60)
    ward.stop()
    production.start()
    server = production.recorder("alarm-server", "breathwatch/bed-1/#", session="alarm-server")
    ward.start()

    server.wait_for("alarm", lambda message: message.text == "cleared")
    assert [message.text for message in server.messages] == ["raised", "cleared"]


def test_every_report_goes_up_and_settings_and_commands_come_down(ward, production):
    production.send("admin", "breathwatch/all/config/set", "for all", retain=True)
    production.send("admin", "breathwatch/bed-1/config/set/preset", "infant", retain=True)
    wait_for_bridge(ward.start(), production)
    server = production.recorder("alarm-server", "breathwatch/bed-1/#")
    bed = ward.recorder("bed-1", "#")

    assert bed.wait_for("all/config/set").retain
    assert bed.wait_for("config/set/preset").retain
    server.publish("breathwatch/bed-1/command", "now")
    bed.wait_for("command")
    for topic in set(topics.OUTGOING) - {topics.HOMEASSISTANT}:
        bed.publish(topic.of("bed-1"), "report")
        server.wait_for(topic.of("bed-1"))


def test_a_command_given_while_the_bridge_is_down_never_arrives(ward, production):
    wait_for_bridge(ward.start(), production)
    ward.recorder("nurse", "breathwatch/bed-1/#", session="nurse").close()
    ward.stop()
    production.send("nurse", "breathwatch/bed-1/command", "old")
    production.send("admin", "breathwatch/bed-1/config/set", "held")

    # Frozen, so that the bridge cannot come up before somebody listens.
    production.freeze()
    listener = ward.start().recorder("nurse", "breathwatch/bed-1/#", session="nurse")
    production.thaw()
    listener.wait_for("config/set")
    assert listener.on("command") == []
