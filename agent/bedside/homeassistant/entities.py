"""Every entity. Users' automations and history hang on the platforms and keys, so they never change.

No template holds anything that a user chose. Each renders a null as `None`, which Home Assistant shows as
unknown; an empty result would leave the old value up.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from agent.common import topics
from agent.common.messages import (
    APNEA_LIMITS_S,
    AlarmKind,
    AlarmState,
    Command,
    CommandName,
    EventKind,
    FindingKind,
    Via,
)
from agent.common.settings.values import shape_of
from algorithms.observation import Status

RATE_UNIT = "breaths/min"
PULSE: dict[str, Any] = {
    "unit_of_measurement": "bpm",
    "suggested_display_precision": 0,
    "icon": "mdi:heart-pulse",
}
TRUE_OR_FALSE = {"payload_on": "True", "payload_off": "False"}
CLOCK_SLACK_S = 30
LONGEST_STATE = 255
"""Home Assistant refuses longer text as a state."""


class Entity(NamedTuple):
    platform: str
    key: str
    """The end of its entity id."""
    name: str
    options: dict[str, Any]


def watching(device: str) -> list[Entity]:
    """All but the settings."""
    return [
        *_bed(device),
        *_alarms(device),
        *_standby(device),
        _output_problem(device),
        *_events(device),
        *_buttons(device),
        *_night(device),
        *_diagnostics(device),
    ]


def settings(device: str) -> Iterator[Entity]:
    for key, name, setting, unit, step in (
        ("apnea_alarm", "Apnea alarm", "apnea_alarm_s", "s", 1),
        ("shortest_pause", "Shortest pause counted", "pause_event_s", "s", 1),
        ("low_rate_limit", "Low rate limit", "rate_low_bpm", RATE_UNIT, 1),
        ("high_rate_limit", "High rate limit", "rate_high_bpm", RATE_UNIT, 1),
        ("rate_alarm_delay", "Rate alarm delay", "rate_alarm_delay_s", "s", 1),
        ("bed_exit_alarm", "Bed exit alarm (0 is off)", "bed_exit_alarm_s", "s", 1),
        ("movement_alarm", "Long movement alarm (0 is off)", "movement_alarm_s", "s", 1),
        ("remind_after", "Remind after", "remind_s", "s", 1),
        ("zone_start", "Zone start", "zone_min_m", "m", 0.01),
        ("zone_end", "Zone end", "zone_max_m", "m", 0.01),
        ("presence_sensitivity", "Presence sensitivity", "presence_sensitivity", None, 0.1),
        ("pause_sensitivity", "Pause sensitivity", "pause_sensitivity", None, 0.1),
    ):
        shape = shape_of(setting)
        # A box, since a thumb that scrolls past a slider can move an alarm limit.
        options = _setting(device, setting, min=shape.low, max=shape.high, step=step, mode="box")
        yield Entity("number", key, name, options | ({"unit_of_measurement": unit} if unit else {}))
    for key, name in (("preset", "Preset"), ("method", "Rate method")):
        yield Entity("select", key, name, _setting(device, key, options=list(shape_of(key).choices)))
    hours = _setting(device, "bed_exit_hours", unset="always", icon="mdi:clock-outline")
    yield Entity("text", "bed_exit_hours", "Bed exit hours", hours)


def _setting(device: str, key: str, unset: str | None = None, **options: Any) -> dict[str, Any]:
    value = f"value_json['values'].get('{key}')"  # With a dot, `values` would be the dictionary's method.
    return _reading(
        device,
        topics.CONFIG,
        f"{value} or '{unset}'" if unset else value,
        command_topic=topics.setting_topic(device, key),
        qos=topics.CONFIG_SET_KEY.qos,
        retain=topics.CONFIG_SET_KEY.retain,
        entity_category="config",
        **options,
    )


def _reading(device: str, topic: topics.Topic, expression: str, **options: Any) -> dict[str, Any]:
    return {"state_topic": topic.of(device), "value_template": f"{{{{ {expression} }}}}", **options}


def _live(device: str, expression: str, **options: Any) -> dict[str, Any]:
    """A hung daemon sends no last will, so what is said about the bed must also run out by itself."""
    return _reading(
        device, topics.HOMEASSISTANT, expression, expire_after=topics.UNWATCHED_AFTER_S, **options
    )


def _flag(device: str, expression: str, **options: Any) -> dict[str, Any]:
    return _live(device, expression, **TRUE_OR_FALSE, **options)


def _bed(device: str) -> Iterator[Entity]:
    rate = _live(
        device,
        "value_json.rate_bpm",
        unit_of_measurement=RATE_UNIT,
        state_class="measurement",
        suggested_display_precision=0,
        icon="mdi:lungs",
    )
    yield Entity("sensor", "breathing_rate", "Breathing rate", rate)
    yield Entity(
        "sensor", "pulse", "Pulse", _live(device, "value_json.heart_bpm", state_class="measurement", **PULSE)
    )
    status = _live(
        device,
        f"none if value_json.status == '{Status.UNKNOWN}' else value_json.status",
        device_class="enum",
        options=[status.value for status in Status if status is not Status.UNKNOWN],
        icon="mdi:bed",
    )
    yield Entity("sensor", "status", "Status", status)
    yield Entity(
        "binary_sensor",
        "occupancy",
        "Occupancy",
        _flag(device, "value_json.present", device_class="occupancy"),
    )


def _alarms(device: str) -> Iterator[Entity]:
    """On while active. Off only while the device could tell if it were due, and otherwise unknown."""
    no_radar = f"value_json.status == '{Status.UNKNOWN}' or '{AlarmKind.SENSOR_FAULT}' in value_json.alarms"
    no_signal = f"{no_radar} or '{AlarmKind.SIGNAL_LOST}' in value_json.alarms"
    for key, name, device_class, kinds, blind in (
        ("apnea", "Apnea", "safety", [AlarmKind.APNEA], no_signal),
        ("long_movement", "Long movement", "safety", [AlarmKind.LONG_MOVEMENT], no_radar),
        ("rate_low", "Rate low", "safety", [AlarmKind.RATE_LOW], no_signal),
        ("rate_high", "Rate high", "safety", [AlarmKind.RATE_HIGH], no_signal),
        ("bed_exit", "Bed exit", "safety", [AlarmKind.BED_EXIT], no_radar),
        ("problem", "Problem", "problem", [AlarmKind.SENSOR_FAULT, AlarmKind.SIGNAL_LOST], no_radar),
    ):
        active = " or ".join(f"'{kind}' in value_json.alarms" for kind in kinds)
        options = _flag(
            device, f"true if {active} else (none if {blind} else false)", device_class=device_class
        )
        yield Entity("binary_sensor", key, name, options | _alarm_attributes(device, kinds))


def _alarm_attributes(device: str, kinds: list[AlarmKind]) -> dict[str, Any]:
    found = f"value_json.active | selectattr('kind', 'in', {[kind.value for kind in kinds]}) | first"
    return {
        "json_attributes_topic": topics.ALARMS.of(device),
        "json_attributes_template": f"{{% set alarm = {found} | default({{}}) %}}"
        "{{ {'kind': alarm.get('kind'), 'alarm_id': alarm.get('id'), 'since': alarm.get('since'), "
        f"'acknowledged': alarm.get('state') == '{AlarmState.ACKNOWLEDGED}', "
        "'reminding': alarm.get('reminding', false)} | to_json }}",
    }


def _standby(device: str) -> Iterator[Entity]:
    is_on = _flag(device, f"{_added('standby_until')} is not none", icon="mdi:power-standby")
    yield Entity("binary_sensor", "standby", "Standby", is_on)
    # A device whose clock is ahead must not be excused for longer than it was told.
    find_end = (
        f"{{% set end = {_added('standby_until')} %}}"
        "{% set ahead = as_datetime(value_json.time) - utcnow() %}"
        f"{{% if end and ahead.total_seconds() > {CLOCK_SLACK_S} %}}"
        "{% set end = (as_datetime(end) - ahead).isoformat() %}{% endif %}"
    )
    told = f"{{'standby_until': end, 'by': {_added('standby_by')}, 'via': {_added('standby_via')}}}"
    options = {
        "state_topic": topics.ALARMS.of(device),
        "value_template": f"{find_end}{{{{ end }}}}",
        "json_attributes_topic": topics.ALARMS.of(device),
        "json_attributes_template": f"{find_end}{{{{ {told} | to_json }}}}",
        "device_class": "timestamp",
        # It stays while the device is unplugged, for the blueprint to know that this is in order.
        "availability_template": topics.ONLINE,
    }
    yield Entity("sensor", "standby_until", "Standby until", options)


def _output_problem(device: str) -> Entity:
    states = f"({_added('outputs')} or {{}})"
    options = _reading(
        device,
        topics.HEALTH,
        f"'failing' in {states}.values()",
        json_attributes_topic=topics.HEALTH.of(device),
        json_attributes_template=f"{{{{ dict({states}, problems=value_json.problems) | to_json }}}}",
        device_class="problem",
        **TRUE_OR_FALSE,
    )
    return Entity("binary_sensor", "output_problem", "Speaker or pin problem", options)


def _events(device: str) -> Iterator[Entity]:
    for key, name, topic, type_key, types, attributes, icon in (
        ("bed", "Bed event", topics.EVENT, "kind", EventKind, ("duration_s",), "mdi:bed-clock"),
        (
            "finding",
            "Finding",
            topics.FINDING,
            "kind",
            FindingKind,
            ("duration_s", "shift_bpm"),
            "mdi:magnify",
        ),
        ("alarm", "Alarm event", topics.ALARM, "state", AlarmState, ("kind", "reason"), "mdi:alarm-light"),
    ):
        pairs = ", ".join(f"'{each}': value_json.{each}" for each in ("id", "since", *attributes))
        options = _reading(
            device,
            topic,
            f"{{'event_type': value_json.{type_key}, {pairs}}} | to_json",
            event_types=[each.value for each in types],
            qos=topic.qos,
            icon=icon,
        )
        yield Entity("event", f"{key}_event", name, options)


def _buttons(device: str) -> Iterator[Entity]:
    def button(command: CommandName, icon: str, for_s: int | None = None) -> dict[str, Any]:
        return {
            "command_topic": topics.COMMAND.of(device),
            "payload_press": Command(command=command, for_s=for_s, via=Via.HOME_ASSISTANT).to_json(),
            "qos": topics.COMMAND.qos,
            "retain": topics.COMMAND.retain,
            "icon": icon,
        }

    # As a setting, a button stays off the default dashboard, where a stray tap would find it.
    aside = {"entity_category": "config"}
    for key, name, options in (
        ("acknowledge", "Acknowledge alarm", button("acknowledge", "mdi:bell-check")),
        ("reset_after_bed_check", "Reset: I have checked the bed", button("reset", "mdi:eye-check")),
        ("resume", "Resume watching", button("resume", "mdi:play")),
        ("test", "Test the speaker, buzzer and relay", button("test", "mdi:volume-high") | aside),
        (
            "new_sleeper",
            "New sleeper: forget earlier nights",
            button("new_sleeper", "mdi:account-switch") | aside,
        ),
    ):
        yield Entity("button", key, name, options)
    for length, for_s in (("15 min", 900), ("1 hour", 3600), ("1 day", 86400)):
        options = button("standby", "mdi:power-standby", for_s) | aside
        yield Entity("button", f"standby_{length.replace(' ', '_')}", f"Standby for {length}", options)


def _night(device: str) -> Iterator[Entity]:
    """These grow through the night, so they have no state class: a mean of them would mean nothing."""
    moment = {"device_class": "timestamp"}
    rate = {"unit_of_measurement": RATE_UNIT, "suggested_display_precision": 1, "icon": "mdi:lungs"}
    minutes = {"device_class": "duration", "unit_of_measurement": "min", "suggested_display_precision": 0}
    seconds = minutes | {"unit_of_measurement": "s"}
    percent = {"unit_of_measurement": "%", "icon": "mdi:radar"}
    pauses = {"icon": "mdi:pause-circle-outline"}
    share = "none if value_json.measured_share is none else (100 * value_json.measured_share) | round | int"
    counts = ", ".join(f"'with_limit_{each}_s': counts.get('{each}')" for each in APNEA_LIMITS_S)
    by_limit = {
        "json_attributes_topic": topics.SUMMARY.of(device),
        "json_attributes_template": f"{{% set counts = {_added('pauses_over')} or {{}} %}}"
        f"{{{{ {{{counts}}} | to_json }}}}",
    }
    figures: tuple[tuple[str, str, dict[str, Any]], ...] = (
        ("start", "value_json.since", moment),
        ("end", "value_json.until", moment),
        ("time in bed", _in_minutes("in_bed_s"), minutes),
        ("bed exits", "value_json.exits", {"icon": "mdi:walk"}),
        ("measurable", share, percent),
        ("median rate", "value_json.rate_median_bpm", rate),
        ("lowest rate", "value_json.rate_min_bpm", rate),
        ("highest rate", "value_json.rate_max_bpm", rate),
        ("pauses", "value_json.pauses", pauses),
        ("pauses per hour", "value_json.pauses_per_hour", pauses | {"unit_of_measurement": "pauses/h"}),
        ("longest pause", "value_json.longest_pause_s", seconds),
        ("shallow spells", _added("shallow_spells"), {"icon": "mdi:waves"}),
        (
            "events per hour",
            _added("events_per_hour"),
            {"icon": "mdi:waves", "unit_of_measurement": "events/h"},
        ),
        ("periodic breathing", _in_minutes("periodic_s"), minutes | {"icon": "mdi:sine-wave"}),
        ("turns", _added("turns"), {"icon": "mdi:rotate-3d-variant"}),
        ("longest unturned", _in_minutes("longest_unturned_s"), minutes),
        ("median pulse", _added("heart_median_bpm"), PULSE),
        ("usual rate", _added("usual_rate_bpm"), rate),
        ("apnea alarms", "value_json.alarm_counts.apnea", {"icon": "mdi:alarm-light"} | by_limit),
        ("alarms", "value_json.alarm_counts.values() | sum", {"icon": "mdi:alarm-light-outline"}),
    )
    for name, expression, options in figures:
        reading = _reading(device, topics.SUMMARY, expression, **options)
        yield Entity("sensor", f"last_night_{name.replace(' ', '_')}", f"Last night {name}", reading)


def _added(key: str) -> str:
    """After an upgrade, the broker may still hold a message that lacks the key."""
    return f"value_json.get('{key}')"


def _in_minutes(key: str) -> str:
    return f"none if {_added(key)} is none else (value_json.{key} / 60) | round | int"


def _diagnostics(device: str) -> Iterator[Entity]:
    def measured(unit: str) -> dict[str, Any]:
        return {"unit_of_measurement": unit, "state_class": "measurement"}

    def health(expression: str, **options: Any) -> dict[str, Any]:
        return _reading(device, topics.HEALTH, expression, **options)

    as_text = f"join('; ') | default('nothing', true) | truncate({LONGEST_STATE}, true, '...', 0)"
    refused = f"value_json.rejected | map(attribute='reason') | {as_text}"
    for name, options in (
        ("Distance", _live(device, "value_json.distance_m", device_class="distance", **measured("m"))),
        ("Confidence", _live(device, "value_json.confidence", state_class="measurement")),
        ("Frame rate", health("value_json.frame_rate_hz", device_class="frequency", **measured("Hz"))),
        ("Lost frames", health("value_json.lost_frames", state_class="total_increasing")),
        ("Backlog", health("value_json.backlog", state_class="measurement")),
        ("Needs mending", health(f"value_json.problems | {as_text}")),
        ("Refused settings", _reading(device, topics.CONFIG, refused)),
    ):
        hidden = {"entity_category": "diagnostic", "enabled_by_default": False}
        yield Entity("sensor", name.lower().replace(" ", "_"), name, options | hidden)
