import json
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.common.payloads import MAX_PAYLOAD_BYTES
from agent.common.settings import Layers, load_settings
from agent.common.settings.layers import MAX_REFUSALS
from agent.common.settings.tuning import conflicts
from algorithms.methods import Method
from hw.simulator import a121_setup
from tests.agent.common.settings.support import config_of

FLEET, DEVICE = "breathwatch/all/config/set", "breathwatch/bed/config/set"
RADAR = a121_setup()

quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@cache
def local(*assignments):
    return load_settings(None, assignments, device_id="bed")


def layers_after(*messages, assignments=()):
    layers = Layers(local(*assignments))
    for topic, payload in messages:
        layers.receive(topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode())
    return layers


def reasons(layers):
    return {rejection.topic: rejection.reason for rejection in config_of(layers).rejected}


def test_the_more_particular_topic_wins_and_an_empty_payload_uncovers_the_next():
    stack = [
        (f"{DEVICE}/apnea_alarm_s", 14, "config/set/apnea_alarm_s"),
        (DEVICE, 13, "config/set"),
        (FLEET, 12, "all/config/set"),
    ]
    layers = layers_after(
        (stack[0][0], 14),
        (DEVICE, {"apnea_alarm_s": 13}),
        (FLEET, {"apnea_alarm_s": 12}),
        assignments=["apnea_alarm_s=11"],
    )
    for topic, value, source in stack:
        config = config_of(layers)
        assert (config.values["apnea_alarm_s"], config.sources["apnea_alarm_s"]) == (value, source)
        assert layers.receive(topic, b"")
    assert layers.tuning.apnea_alarm_s == 11


def test_a_message_replaces_its_whole_layer():
    tuning = layers_after((DEVICE, {"apnea_alarm_s": 13}), (DEVICE, {"pause_event_s": 7})).tuning
    assert (tuning.apnea_alarm_s, tuning.pause_event_s) == (20, 7)


def test_a_remote_preset_stays_weaker_than_a_local_value():
    tuning = layers_after((FLEET, {"preset": "infant"}), assignments=["rate_high_bpm=50"]).tuning
    assert (tuning.rate_low_bpm, tuning.rate_high_bpm, tuning.for_tracker().infant) == (20, 50, True)


@pytest.mark.parametrize(
    ("key", "payload", "value"),
    [
        ("apnea_alarm_s", b"\xef\xbb\xbf 25\r\n", 25),
        ("apnea_alarm_s", b'"25"', 25),
        ("apnea_alarm_s", b"25.0", 25),
        ("rate_low_bpm", b"7,5", 7.5),
        ("zone_min_m", b"0,500", 0.5),
        ("zone_min_m", b"None", None),
        ("preset", b"Infant", "infant"),
        ("preset", b'" SEATED "', "seated"),
        ("a121_points", b"5.0", 5),
        ("a121_use_presence", b"OFF", False),
    ],
)
def test_values_as_people_type_them(key, payload, value):
    in_an_object = b"\xef\xbb\xbf" + json.dumps({key: payload.decode()}).encode()
    for message in ((f"{DEVICE}/{key}", payload), (DEVICE, in_an_object)):
        config = config_of(layers_after(message))
        assert (config.values[key], config.rejected) == (value, [])


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b'{"apnea_alarm_s": NaN}', "apnea_alarm_s must be a number from 10 to 60"),
        (b'{"apnea_alarm_s": 1e999}', "from 10 to 60"),
        (b'{"apnea_alarm_s": "1e999"}', "from 10 to 60"),
        (b'{"apnea_alarm_s": null}', "not null"),
        (b'{"apnea_alarm_s": "1_5"}', "not '1_5'"),
        (b'{"apnea_alarm_s": ' + b"9" * 4000 + b"}", "from 10 to 60"),
        (b'{"apnea_alarm_s": ' + b"9" * 9000 + b"}", "JSON object"),
        (b'{"bed_exit_alarm_s": true}', "not true"),
        (b'{"bed_exit_alarm_s": "1,200"}', "no separator of thousands"),
        (b'{"a121_points": 2.5}', "a whole number"),
        (b'{"a121_use_presence": "maybe"}', "true or false"),
        (b'{"preset": "baby"}', "one of adult, infant, seated"),
        (b'{"pause_event_s": 7, "apnea_alarm_s": 9.9}', "not 9.9"),
        (b'{"apnea_alarm": 15}', "did you mean apnea_alarm_s?"),
        (b'{"\\u001b[2J\\ud800": 1}', "no setting '\\x1b[2J\\ud800'"),
        (b'{"broker": "mqtt://elsewhere"}', "only be set on the device"),
        (b'{"apnea_alarm_s": 15, "apnea_alarm_s": 25}', "twice"),
        (b"{'apnea_alarm_s': 15}", "not JSON"),
        (b"15", "JSON object"),
        (b"[" * 10_000, "JSON object"),
        (b"\xff\xfe\x00", "not text"),
        (b"{}" + b" " * MAX_PAYLOAD_BYTES, "16 KiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_whole_and_the_last_good_one_stands(payload, reason):
    layers = layers_after((DEVICE, {"apnea_alarm_s": 13}), (DEVICE, payload))
    assert (layers.tuning.apnea_alarm_s, layers.tuning.pause_event_s) == (13, 10)
    assert reason in reasons(layers)[DEVICE]
    assert reason in json.loads(config_of(layers).to_json())["rejected"][0]["reason"]
    assert layers.receive(DEVICE, b'{"apnea_alarm_s": 13}')
    assert not reasons(layers)


def test_conflicting_values_are_kept_until_they_fit():
    low, high = f"{DEVICE}/rate_low_bpm", f"{DEVICE}/rate_high_bpm"
    layers = layers_after((DEVICE, {"apnea_alarm_s": 13}), (low, 30), assignments=["rate_low_bpm=6"])
    assert (layers.tuning.rate_low_bpm, layers.tuning.apnea_alarm_s) == (6, 13)
    assert list(reasons(layers)) == [low]
    layers.receive(high, b"40")
    assert (layers.tuning.rate_low_bpm, layers.tuning.rate_high_bpm, reasons(layers)) == (30, 40, {})


def test_a_remote_preset_that_conflicts_with_a_local_value_is_set_aside():
    layers = layers_after((FLEET, {"preset": "infant"}), assignments=["rate_high_bpm=18"])
    assert (layers.tuning.preset, layers.tuning.rate_low_bpm, layers.tuning.rate_high_bpm) == ("adult", 8, 18)
    assert "with this preset" in reasons(layers)[FLEET]


def test_the_zone_is_judged_against_the_radar_once_it_is_known():
    layers = layers_after((DEVICE, {"zone_min_m": 1.4}))
    assert layers.tuning.zone_min_m == 1.4
    assert layers.fit(RADAR)
    assert not layers.fit(a121_setup())
    assert layers.tuning.zone_min_m is None
    assert "of the measured 0.30 to 1.50 m" in reasons(layers)[DEVICE]
    layers.receive(DEVICE, b'{"zone_min_m": 1.3}')
    assert (layers.tuning.zone_min_m, layers.radar_conflicts) == (1.3, [])


def test_a_local_zone_outside_the_radar_s_range_gives_way_to_watching_all_of_it():
    layers = layers_after(assignments=["zone_min_m=2"])
    layers.fit(RADAR)
    assert layers.tuning.zone_min_m is None
    assert layers.radar_conflicts == [reasons(layers)["flags"]]


def test_a_method_that_the_radar_cannot_serve_is_set_aside():
    layers = layers_after((DEVICE, {"method": "spc-peaks", "spc_distance_m": 9}))
    layers.fit(RADAR)
    assert layers.tuning.method == "tracker"
    assert "spc-peaks can't run on this source" in reasons(layers)[DEVICE]


def test_a_method_that_crashes_as_it_starts_is_set_aside(monkeypatch):
    monkeypatch.setattr(Method, "build", lambda *_: 1 / 0)
    layers = layers_after((DEVICE, {"method": "a111-sleep", "apnea_alarm_s": 13}))
    layers.fit(RADAR)
    assert (layers.tuning.method, layers.tuning.apnea_alarm_s) == ("tracker", 13)
    assert "ZeroDivisionError" in reasons(layers)[DEVICE]


def test_with_remote_config_off_neither_new_nor_stored_layers_count():
    stored = layers_after((FLEET, {"apnea_alarm_s": 13})).dump()
    layers = Layers(local("remote_config=off"), stored)
    layers.receive(DEVICE, b'{"apnea_alarm_s": 14}')
    assert layers.tuning.apnea_alarm_s == 20
    assert reasons(layers) == {DEVICE: "remote_config is off on this device"}


@pytest.mark.parametrize(
    "topic", ["breathwatch/other/config/set", f"{FLEET}/apnea_alarm_s", "breathwatch/bed/config", "x"]
)
def test_other_topics_are_ignored(topic):
    layers = layers_after()
    assert not layers.receive(topic, b'{"apnea_alarm_s": 13}')
    assert layers.dump()["layers"] == {}


def test_a_flood_of_made_up_topics_takes_no_room():
    layers = layers_after(*((f"{DEVICE}/{n}{'x' * 5000}", 1) for n in range(100)))
    assert len(reasons(layers)) == MAX_REFUSALS
    assert len(config_of(layers).to_json()) < MAX_PAYLOAD_BYTES
    assert layers.dump()["layers"] == {}


def test_version_1_of_the_stored_form_is_read():
    stored = {
        "version": 1,
        "layers": {"config/set": {"preset": "infant"}, "config/set/zone_max_m": {"zone_max_m": 1}},
    }
    layers = Layers(local(), stored)
    assert (layers.tuning.preset, layers.tuning.zone_max_m, layers.dump()) == ("infant", 1, stored)


@pytest.mark.parametrize(
    "stored",
    [
        "text",
        {"version": 2, "layers": {"config/set": {"apnea_alarm_s": 13}}},
        {"version": 1, "layers": {"config/set": 13}},
        {"version": 1, "layers": {"config/set": {"apnea_alarm_s": 1300}}},
    ],
)
def test_a_damaged_store_is_left_out_and_named(stored):
    layers = Layers(local(), stored)
    assert layers.tuning.apnea_alarm_s == 20
    assert "stored" in reasons(layers)[DEVICE]


VALUES = {
    "preset": st.sampled_from(["adult", "infant", "seated", "baby"]),
    "rate_low_bpm": st.integers(2, 70),
    "rate_high_bpm": st.integers(2, 70),
    "zone_min_m": st.sampled_from([None, 0.2, 0.9, 1.4, -1]),
    "zone_max_m": st.sampled_from([None, 0.4, 1.0, 3]),
    "a111_low_hz": st.sampled_from([0.1, 0.9]),
    "method": st.sampled_from(["tracker", "a111-sleep"]),
}
objects = st.fixed_dictionaries({}, optional=VALUES)
retained = st.fixed_dictionaries(
    {}, optional={FLEET: objects, DEVICE: objects, **{f"{DEVICE}/{key}": VALUES[key] for key in VALUES}}
).map(lambda messages: list(messages.items()))
locals_ = st.sampled_from([(), ("rate_high_bpm=18",), ("preset=infant", "zone_max_m=1")])


@quick
@given(retained, locals_, st.randoms(use_true_random=False))
def test_the_order_of_arrival_does_not_matter(messages, assignments, random):
    first = layers_after(*messages, assignments=assignments)
    first.fit(RADAR)
    second = layers_after(assignments=assignments)
    second.fit(RADAR)
    for topic, payload in random.sample(messages * 2, 2 * len(messages)):
        second.receive(topic, json.dumps(payload).encode())
        assert not list(conflicts(second.tuning, RADAR))
    assert (config_of(second), second.dump()) == (config_of(first), first.dump())


@quick
@given(retained, locals_)
def test_a_restart_keeps_the_values_and_removing_every_layer_restores_the_local_ones(messages, assignments):
    before = layers_after(*messages, assignments=assignments)
    after = Layers(local(*assignments), json.loads(json.dumps(before.dump())))
    assert (after.tuning, config_of(after).sources) == (before.tuning, config_of(before).sources)
    for topic, _ in messages:
        before.receive(topic, b"")
    assert config_of(before) == config_of(layers_after(assignments=assignments))


anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8), st.lists, max_leaves=3
)


@quick
@given(st.sampled_from(sorted(VALUES)), anything, st.binary(max_size=20))
def test_no_payload_raises_and_a_repeat_changes_nothing(key, value, noise):
    layers = layers_after()
    for topic, payload in (
        (DEVICE, json.dumps({key: value}).encode()),
        (FLEET, noise),
        (f"{DEVICE}/{key}", noise),
    ):
        layers.receive(topic, payload)
        tuning = layers.tuning
        assert not layers.receive(topic, payload)
        assert layers.tuning is tuning
        assert all(reason.isprintable() for reason in reasons(layers).values())
