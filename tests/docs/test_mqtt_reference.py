"""The AsyncAPI document and the MQTT reference, against the models and against real traffic."""

import json
import re
from datetime import UTC, datetime

import pytest
from jsonschema import Draft7Validator, FormatChecker, ValidationError

from agent.bedside.storage import Contents, database
from tests.agent.bedside.monitor.support import Ward
from tests.agent.bedside.monitor.test_findings import THREE_NIGHTS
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


def test_the_real_daemons_traffic_is_as_the_document_says(document, broker, start_daemon, tmp_path):
    broker.publish("breathwatch/bed/config/set", {"apnea_alarm_s": 15}, retain=True)
    broker.publish("breathwatch/bed/config/set/rate_low_bpm", "refused", retain=True)
    recorder = broker.subscribe("breathwatch/#")
    stored = tmp_path / "state" / "bed.sqlite3"
    stored.parent.mkdir()
    # A night that ended long ago, at another rate than the usual one, so that there is a finding.
    ward = Ward(lambda t_s: datetime.fromtimestamp(t_s, UTC), history=THREE_NIGHTS).breathe(610, 18).empty()
    database.write(
        stored, Contents({"pipeline": json.dumps(ward.stored), "nights": json.dumps(ward.history)})
    )
    daemon = start_daemon(broker, "sim:demo", speed=60)
    recorder.wait_for("state")
    recorder.publish("breathwatch/bed/command", {"command": "aim"})
    assert daemon.wait() == 0
    recorder.wait_for("availability", lambda message: message.text == "offline")
    assert recorder.on("finding")[0]["shift_bpm"] == 4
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
