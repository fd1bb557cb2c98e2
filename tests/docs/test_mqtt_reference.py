"""The AsyncAPI document and the MQTT reference, against the models and against real traffic."""

import json
import re
from datetime import datetime

import pytest
from jsonschema import Draft7Validator, FormatChecker, ValidationError

from tests.agent.ward.payloads import alarm
from tests.docs.mqtt_reference import ASYNCAPI, files

FORMATS = FormatChecker([])
FORMATS.checks("date-time", raises=ValueError)(
    lambda text: text is None or datetime.fromisoformat(text).tzinfo
)


def validate(document, name, payload):
    """As a tool would that has only the document."""
    message = document["channels"][name]["messages"][name]
    value = payload if message.get("contentType") == "text/plain" else json.loads(payload)
    schema = {**message["payload"], "components": document["components"]}
    Draft7Validator(schema, format_checker=FORMATS).validate(value)
    if reference := schema.get("$ref"):
        assert (
            value.keys()
            <= document["components"]["schemas"][reference.rpartition("/")[2]]["properties"].keys()
        )


@pytest.fixture
def document():
    return json.loads(ASYNCAPI.read_text())


def test_they_are_current():
    stale = [path.name for path, text in files().items() if path.read_text() != text]
    assert not stale, "run: python -m tests.docs.mqtt_reference"


@pytest.mark.parametrize("change", [{"seq": "1"}, {"state": "muted"}, {"since": "today"}, {"reason": ...}])
def test_the_schemas_refuse_what_is_wrong_or_missing(document, change):
    payload = {key: value for key, value in (json.loads(alarm(1).to_json()) | change).items() if value != ...}
    with pytest.raises(ValidationError):
        validate(document, "alarm", json.dumps(payload))


def test_the_real_daemons_traffic_is_as_the_document_says(document, broker, start_daemon):
    broker.publish("breathwatch/bed/config/set", {"apnea_alarm_s": 15}, retain=True)
    broker.publish("breathwatch/bed/config/set/rate_low_bpm", "refused", retain=True)
    recorder = broker.subscribe("breathwatch/#")
    assert start_daemon(broker, "sim:demo", speed=60).wait() == 0
    recorder.publish("breathwatch/bed/command", {"command": "reset", "id": "a"})
    recorder.wait_for("command")
    retained = broker.retained("breathwatch/#")

    seen = set()
    for message in recorder.messages:
        (name,) = (
            name
            for name, channel in document["channels"].items()
            if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", channel["address"]), message.topic)
        )
        validate(document, name, message.text)
        binding = document["operations"][name]["bindings"]["mqtt"]
        assert (message.qos, message.topic in retained) == (binding["qos"], binding["retain"]), name
        seen.add(name)
    assert seen == set(document["channels"])
