"""What needs no Home Assistant. `make test-homeassistant` has the tests against a real one."""

import json
import re
from datetime import UTC, datetime

import pytest

from agent.bedside.homeassistant import HomeAssistant
from agent.bedside.homeassistant.discovery import discovery
from agent.cli import main
from agent.common.messages import AlarmKind, State
from agent.common.payloads import read_command
from tests.support.broker import free_port
from tests.support.daemon import ROOT

CONFIG = "homeassistant/device/bed-12/config"
COPY = "breathwatch/bed-12/homeassistant"


def components(device="bed-12", name=None, remote_config=True):
    return discovery(device, name, remote_config=remote_config)["components"]


def state(**fields):
    calm = {"status": "breathing", "present": True, "rate_bpm": 14.0, "confidence": 0.9, "distance_m": 0.8}
    return State(device="bed-12", time=datetime.now(UTC), **calm | {"pause_s": 0, "alarms": []} | fields)


@pytest.fixture
def announcer():
    return HomeAssistant("bed-12", name=None, prefix="homeassistant", remote_config=True)


def topics_due(announcer, now_s, **fields):
    return [each.topic for each in announcer.due(now_s, lambda: state(**fields))]


def test_discovery_has_what_home_assistant_rejects_a_whole_device_for():
    payload = discovery("bed-12", None, remote_config=True)
    assert payload["device"]["identifiers"]
    assert payload["device"]["connections"] == []
    assert payload["origin"]["name"]
    assert "expire_after" not in payload
    assert all(each["platform"] for each in components().values())
    assert len({each["unique_id"] for each in components().values()}) == len(components())


@pytest.mark.parametrize("device", ["bed-12", "Bed_12", "BED--12-"])
def test_old_and_new_releases_get_the_same_entity_ids(device):
    for key, each in components(device).items():
        assert each["default_entity_id"] == f"{each['platform']}.{each['object_id']}"
        assert each["object_id"] == f"bed_12_{key}"


def test_a_name_reaches_no_template_and_no_topic():
    name = '{{ 1/0 }} Åsa\'s "bed" #+/'
    assert discovery("bed-12", name, remote_config=True)["device"]["name"] == name
    assert components(name=name) == components()


def test_settings_are_retained_and_commands_never():
    for each in components().values():
        if "command_topic" in each:
            assert each["retain"] is (each["platform"] != "button")


def test_every_button_sends_a_command_that_says_where_it_came_from():
    pressed = [each["payload_press"] for each in components().values() if each["platform"] == "button"]
    commands = [read_command(payload.encode()) for payload in pressed]
    assert {each.via for each in commands} == {"home_assistant"}
    assert {each.command for each in commands} >= {"acknowledge", "reset", "test", "standby", "resume"}


def test_each_kind_of_alarm_turns_an_entity_on():
    flags = [each["value_template"] for each in components().values() if each["platform"] == "binary_sensor"]
    for kind in AlarmKind:
        assert any(f"'{kind}' in" in template.partition(" else ")[0] for template in flags), kind


def test_without_remote_config_the_settings_are_withdrawn():
    offered, withdrawn = components(), components(remote_config=False)
    for key, each in offered.items():
        settable = each["platform"] in ("number", "select", "text")
        assert withdrawn[key] == ({"platform": each["platform"]} if settable else each)


def test_the_dashboard_and_the_manual_name_only_entities_that_exist():
    known = {each["default_entity_id"] for each in components().values()}
    for path in ("deploy/homeassistant/dashboard.yaml", "docs/home-assistant.md"):
        named = set(re.findall(r"\w+\.bed_12_\w+", (ROOT / path).read_text()))
        assert named
        assert named <= known


def test_it_announces_on_connecting_and_on_a_live_birth_only(announcer):
    announcer.connected()
    config, copy = announcer.due(0, state)
    assert (config.topic, config.retain, copy.topic, copy.retain) == (CONFIG, True, COPY, False)
    assert json.loads(config.payload)["components"] == components()
    announcer.status_received(b"offline", False)
    announcer.status_received(b"online", True)
    assert topics_due(announcer, 0.5) == []
    announcer.status_received(b"online", False)
    assert topics_due(announcer, 0.6) == [CONFIG, COPY]


def test_the_state_is_repeated_while_home_assistant_subscribes_and_then_paced(announcer):
    announcer.connected()
    times_s = [t / 2 for t in range(80) if COPY in topics_due(announcer, t / 2, rate_bpm=14 + t / 10)]
    assert times_s == [0, 1, 2, 4, 14, 24, 34]


@pytest.mark.parametrize(
    "change",
    [
        {"status": "paused"},
        {"rate_bpm": None},
        {"alarms": ["rate_low"]},
        {"standby_until": "2030-01-01T00:00:00Z"},
    ],
)
def test_news_does_not_wait(announcer, change):
    topics_due(announcer, 0)
    assert topics_due(announcer, 0.5, **change) == [COPY]


def test_the_pulse_changes_once_a_minute_and_goes_when_it_is_unclear(announcer):
    def shown(now_s, heart_bpm):
        return json.loads(announcer.due(now_s, lambda: state(heart_bpm=heart_bpm))[-1].payload)["heart_bpm"]

    pulses = [60.2, 63.1, 64, None, 66, 67, 68.4, 70]
    assert [shown(10 * step, bpm) for step, bpm in enumerate(pulses)] == [60] * 3 + [None] * 3 + [68] * 2


def remove(url, *flags):
    return main(["homeassistant", "remove", "--broker", url, "--device-id", "bed-12", *flags])


def test_remove_clears_this_device_under_its_prefix_and_nothing_else(broker, capsys):
    kept = [CONFIG, "ha/device/bed-13/config", "breathwatch/bed-12/config/set/apnea_alarm_s"]
    for topic in [*kept, "ha/device/bed-12/config"]:
        broker.publish(topic, "15", retain=True)
    assert remove(broker.url, "--set", "homeassistant_prefix=ha") == 0
    assert "Removed bed-12" in capsys.readouterr().out
    assert set(broker.retained()) == set(kept)


def test_remove_says_when_there_was_no_such_device(broker, capsys):
    assert remove(broker.url) == 1
    assert "check --device-id" in capsys.readouterr().err


def test_remove_says_when_the_broker_refuses(start_broker, tmp_path, capsys):
    (tmp_path / "acl").write_text("topic read #\n")
    assert remove(start_broker(extra=f"acl_file {tmp_path / 'acl'}").url) == 1
    assert "may read and write" in capsys.readouterr().err


def test_remove_without_a_broker_is_one_line(capsys):
    assert remove(f"mqtt://127.0.0.1:{free_port()}") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_the_daemon_announces_itself_under_its_prefix_and_again_at_a_birth(broker, start_daemon):
    heard = broker.subscribe()
    start_daemon(broker, device="bed-12", homeassistant_prefix="my/ha", device_name="Guest room")
    assert heard.wait_for("my/ha/device/bed-12/config")["device"]["name"] == "Guest room"
    since = len(heard.messages)
    broker.publish("my/ha/status", "online")
    heard.wait_for("my/ha/device/bed-12/config", since=since)
    assert not heard.on(CONFIG)


def test_turned_off_the_daemon_sends_nothing_for_home_assistant(broker, start_daemon):
    heard = broker.subscribe()
    start_daemon(broker, device="bed-12", speed=20, homeassistant=False)
    heard.wait_for("state", status="breathing")
    assert [each.topic for each in heard.messages if "homeassistant" in each.topic] == []
