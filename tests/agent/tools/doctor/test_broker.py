"""The doctor fails a broker only if the daemon can't do its work there."""

import pytest

from agent.common.mqtt import broker_from
from agent.common.settings import load_settings
from agent.tools.doctor.broker import check_broker
from tests.support.broker import free_port
from tests.support.strict import StrictBroker


def verdict(url, **settings):
    settings = load_settings(broker=url, device_id="bed", **settings)
    return "\n".join(f"{each.grade} {each.text}" for each in check_broker(broker_from(settings), settings))


@pytest.mark.parametrize(
    ("habits", "said"),
    [
        ({"extra": "retain_available false"}, "note The broker keeps no retained"),
        ({"extra": "max_qos 1"}, "note Not checked, since the test needs QoS 2"),
        ({"extra": "max_qos 0"}, "note The broker allows only QoS 0"),
        ({"extra": "max_packet_size 10240"}, "note Home Assistant will not see"),
        ({"extra": "max_inflight_messages 4"}, "ok this device may write all"),
        ({"denied": ("/finding", "/signal")}, "note This device may not write breathwatch/bed/finding, "),
        ({"denied": ("/status",)}, "note This device may not read homeassistant/status"),
        (
            {"denied": ("/alarm", "/finding")},
            "FAIL This device may not write breathwatch/bed/alarm and 1 more",
        ),
        ({"denied": ("/command",)}, "FAIL This device may not read breathwatch/bed/command"),
    ],
)
def test_what_a_broker_lacks_is_a_note_unless_a_bed_needs_it(start_broker, habits, said):
    text = verdict(start_broker(kind=StrictBroker, mqtt5=True, **habits).url)
    assert said in text
    assert ("FAIL" in text) == said.startswith("FAIL")


def test_a_node_that_is_down_is_named_and_fails_nothing(broker):
    down = f"mqtt://127.0.0.1:{free_port()}"
    text = verdict(f"{down},{broker.url}")
    assert f"note Cannot reach the broker {down}" in text
    assert "FAIL" not in text


def test_a_prescribed_client_id_is_kept_to_but_never_taken_from_the_daemon(start_broker):
    broker = start_broker(extra="clientid_prefixes ward-")
    assert "FAIL" not in verdict(broker.url, client_id="ward-bed")
    assert " as ward-bed " not in broker.log
    assert "set client_id" in verdict(broker.url).partition("FAIL")[2]
