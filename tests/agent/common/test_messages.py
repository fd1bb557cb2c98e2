import json
from datetime import datetime, timedelta, timezone

import pytest

from agent.common import topics
from agent.common.messages import PAYLOADS, Command, State
from agent.common.payloads import BadPayloadError, read_command

ENVELOPE = {"schema", "device", "time"}


def test_the_topics_are_as_released():
    assert {topic.name: (topic.qos, topic.retain) for topic in (*topics.OUTGOING, *topics.INCOMING)} == {
        "availability": (1, True),
        "state": (0, False),
        "alive": (0, False),
        "alarm": (1, False),
        "alarms": (1, True),
        "trace": (1, False),
        "event": (1, False),
        "finding": (1, False),
        "summary": (1, True),
        "signal": (0, False),
        "health": (1, True),
        "config": (1, True),
        "homeassistant": (0, False),
        "config/set": (1, True),
        "config/set/+": (1, True),
        "command": (1, False),
    }
    assert set(topics.OUTGOING) - set(PAYLOADS) == {topics.AVAILABILITY}


@pytest.mark.parametrize(
    ("topic", "keys"),
    [
        (
            topics.STATE,
            "status present rate_bpm confidence distance_m pause_s heart_bpm alarms standby_until",
        ),
        (topics.ALIVE, "status alarms standby_until"),
        (topics.ALARM, "seq id kind priority state since reason by via reminding reminders"),
        (topics.ALARMS, "seq active standby_until standby_by standby_via receipts"),
        (topics.TRACE, "id since rate_hz chest_mm"),
        (topics.EVENT, "seq id kind since duration_s"),
        (topics.FINDING, "seq id kind since duration_s shift_bpm"),
        (topics.CONFIG, "values sources rejected"),
        (
            topics.HEALTH,
            "version instance source frame_rate_hz lost_frames signal_db backlog dropped_messages storage "
            "problems outputs",
        ),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_keys_are_as_released_and_each_is_always_there(topic, keys):
    schema = PAYLOADS[topic].model_json_schema(mode="serialization")
    assert set(schema["properties"]) == set(schema["required"]) == ENVELOPE | set(keys.split())


def test_a_number_that_is_not_finite_goes_out_as_null_and_time_in_utc():
    state = State(
        device="bed",
        time=datetime(2030, 1, 1, 1, tzinfo=timezone(timedelta(hours=1))),
        status="breathing",
        present=True,
        rate_bpm=float("nan"),
        confidence=float("nan"),
        distance_m=float("inf"),
        pause_s=0,
        alarms=[],
    )
    sent = json.loads(state.model_copy(update={"pause_s": float("nan")}).to_json())
    assert [sent[key] for key in ("rate_bpm", "confidence", "distance_m", "pause_s")] == [None] * 4
    assert (sent["schema"], sent["time"]) == (1, "2030-01-01T00:00:00.000Z")
    assert State.model_validate_json(state.to_json()) == state


def test_commands_as_people_send_them():
    assert read_command(b'\xef\xbb\xbf {"command": " Acknowledge"}\n') == Command(command="acknowledge")
    assert read_command(b'{"schema": 1, "command": "reset", "id": "a-1"}') == Command(
        command="reset", id="a-1"
    )


def test_a_senders_name_is_one_short_line_of_what_can_be_shown():
    command = Command(command="test", by=" Zo\u00eb\n\x1b\x9b\u202eB ", via="x" * 99)
    assert (command.by, command.via) == ("Zo\u00eb B", "x" * 24)


@pytest.mark.parametrize(
    "payload",
    [
        *(b"", b"reset", b"[]", b"\xff", b'{"command": "mute"}', b'{"command": "reset", "ID": "a-1"}'),
        *(b'{"command": "standby", "for_s": %b}' % n for n in (b"null", b"59", b"1209601", b"NaN", b"true")),
        b'{"command": "reset", "for_s": 60}',
        b'{"command": "verdict", "verdict": "real"}',
        b'{"command": "erase", "until": "2030-01-01T00:00"}',
    ],
)
def test_what_is_no_command_is_refused(payload):
    with pytest.raises(BadPayloadError):
        read_command(payload)
