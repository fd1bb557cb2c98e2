"""A real Home Assistant core, a real Mosquitto and the real daemon, on an emulated radar or a simulation."""

import signal
from datetime import UTC, datetime, timedelta

import pytest

from agent.bedside.homeassistant import HomeAssistant
from agent.bedside.homeassistant.discovery import discovery
from agent.bedside.monitor.pipeline import Pipeline
from agent.cli import main
from agent.common import messages
from agent.common.messages import Summary
from agent.common.settings import Tuning
from algorithms.observation import Finding, Pause
from hw.simulator import Scene, Simulation, a121_setup
from tests.agent.bedside.monitor.support import Ward, of_type
from tests.agent.bedside.monitor.test_findings import THREE_NIGHTS
from tests.homeassistant.home import DEPLOY
from tests.support.broker import free_port
from tests.support.emulator import EmulatedRadar
from tests.support.outputs import PipeSpeaker
from tests.support.waiting import wait_until

DEVICE = "bed-12"
RATE, STATUS = "sensor.bed_12_breathing_rate", "sensor.bed_12_status"
APNEA, OCCUPANCY = "binary_sensor.bed_12_apnea", "binary_sensor.bed_12_occupancy"
PROBLEM, APNEA_ALARM = "binary_sensor.bed_12_problem", "number.bed_12_apnea_alarm"
OUTPUT_PROBLEM, HOURS = "binary_sensor.bed_12_output_problem", "text.bed_12_bed_exit_hours"
STANDBY, UNTIL = "binary_sensor.bed_12_standby", "sensor.bed_12_standby_until"
SAFETY = [
    APNEA,
    *(f"binary_sensor.bed_12_{kind}" for kind in ("rate_low", "rate_high", "bed_exit", "long_movement")),
]
ENTITY_IDS = {
    each["default_entity_id"] for each in discovery(DEVICE, None, remote_config=True)["components"].values()
}


def calm():
    return Scene().breathe(600, rate_bpm=15).repeat()


def still():
    return Scene().pause(600).repeat()


def assert_critical(notification):
    data = notification["data"]
    assert (data["push"]["sound"]["critical"], data["push"]["interruption-level"]) == (1, "critical")
    assert (data["channel"], data["priority"], data["ttl"]) == ("alarm_stream", "high", 0)


def test_an_active_alarm_shows_again_after_a_restart_of_either(broker, start_daemon, start_home):
    with EmulatedRadar(Scene().breathe(40).pause(3600), speed=10) as radar:
        start_daemon(broker, radar.spec, device=DEVICE, publish_interval_s=300)
        home = start_home(apnea_sensor=APNEA)
        home.wait_for(APNEA, "on")
        radar.speed = 1
        alarm_id = wait_until(lambda: home.attributes(APNEA).get("alarm_id"), "the alarm's id")

        home.restart()
        wait_until(lambda: home.notifications("Apnea alarm"), "a notification after the restart")
        assert "off" not in home.history(APNEA)

        home.excuse("MQTT server")
        home.excuse("Error talking to MQTT")
        broker.kill()
        home.wait_for(APNEA, "unavailable")
        broker.start()
        home.wait_for(APNEA, "on")
        wait_until(lambda: home.attributes(APNEA).get("alarm_id") == alarm_id, "the same alarm")
        assert "off" not in home.history(APNEA)
        assert f"homeassistant/device/{DEVICE}/config" in broker.retained()


def test_a_whole_apnea_scene(broker, start_daemon, start_home):
    home = start_home(apnea_sensor=APNEA, repeat_s=0.5, repeat_silent_s=1)
    assert home.ask("blueprint_problems", DEPLOY / "blueprint.yaml") is None
    assert home.ask("read_yaml", DEPLOY / "dashboard.yaml")["views"][0]["cards"]
    heard = broker.subscribe()
    with EmulatedRadar(calm(), speed=10) as radar:
        start_daemon(broker, radar.spec, device=DEVICE)
        assert home.wait_for_number(RATE) == pytest.approx(15, abs=1.5)
        seen = home.look()
        assert seen["devices"] == [DEVICE]
        assert set(seen["entities"]) == ENTITY_IDS
        assert all(
            each["disabled"] is (each["category"] == "diagnostic") for each in seen["entities"].values()
        )
        assert [seen["states"][each] for each in (STATUS, OCCUPANCY, PROBLEM)] == ["breathing", "on", "off"]
        assert [seen["states"][each] for each in SAFETY] == ["off"] * len(SAFETY)
        assert home.notifications("Apnea alarm") == []

        radar.show(still())
        home.wait_for(APNEA, "on")
        assert (home.state(RATE), home.state(STATUS), home.state(OCCUPANCY)) == ("unknown", "paused", "on")
        wait_until(lambda: len(home.notifications(f"Apnea alarm: {DEVICE}")) >= 2, "a repeated notification")
        assert_critical(home.notifications("Apnea alarm")[0])

        home.call("button.press", "button.bed_12_acknowledge")
        heard.wait_for("alarm", kind="apnea", state="acknowledged", via="home_assistant")
        wait_until(lambda: home.attributes(APNEA)["acknowledged"], "the acknowledgement to show")
        wait_until(lambda: home.attributes("automation.alert")["current"] == 0, "the repeats to end")
        assert home.state(APNEA) == "on"

        radar.show(calm())
        home.wait_for(APNEA, "off")
        wait_until(lambda: home.attributes("event.bed_12_bed_event")["event_type"] == "pause", "the pause")
        assert home.attributes("event.bed_12_bed_event")["duration_s"] > 20
        assert home.attributes("event.bed_12_alarm_event")["event_type"] == "cleared"
        home.wait_for("sensor.bed_12_last_night_apnea_alarms", "1")
        home.wait_for("sensor.bed_12_last_night_pauses", "1")
        assert home.wait_for_number("sensor.bed_12_last_night_median_rate") == pytest.approx(15, abs=1.5)

        home.wait_for_number(RATE)
        radar.show(Scene().leave().empty(3600))
        home.wait_for(OCCUPANCY, "off")
        assert (home.state(RATE), home.state(STATUS)) == ("unknown", "empty")
        home.wait_for("sensor.bed_12_last_night_bed_exits", "1")
    assert home.history(APNEA).count("on") == 1


def test_a_number_retunes_the_daemon_and_holds_after_a_restart(broker, start_daemon, start_home):
    home = start_home()
    heard = broker.subscribe()
    with EmulatedRadar(calm(), speed=10) as radar:
        daemon = start_daemon(broker, radar.spec, device=DEVICE)
        home.wait_for(APNEA_ALARM, "20")
        home.call("number.set_value", APNEA_ALARM, value=12)
        home.wait_for(APNEA_ALARM, "12")
        home.call("select.select_option", "select.bed_12_preset", option="seated")
        home.call("number.set_value", "number.bed_12_zone_end", value=1.25)
        home.wait_for("select.bed_12_preset", "seated")
        home.wait_for("number.bed_12_zone_end", "1.25")

        home.wait_for_number(RATE)
        daemon.kill()
        home.wait_for(APNEA_ALARM, "unavailable")
        assert home.state(APNEA) == home.state(RATE) == "unavailable"
        since, rates = len(heard.messages), len(home.history(RATE))
        daemon.start()
        assert heard.wait_for("breathwatch/bed-12/config", since=since)["values"]["apnea_alarm_s"] == 12
        home.wait_for(APNEA_ALARM, "12")

        home.wait_for_number(RATE)
        assert home.history(RATE)[rates] == "unknown", "the rate from before the restart came back"
        assert heard.wait_for("summary", since=since)["since"] == heard.on("summary")[0]["since"]
        radar.show(still())
        assert 12 <= heard.wait_for("state", alarms=["apnea"])["pause_s"] < 16
        home.call("button.press", "button.bed_12_reset_after_bed_check")
        heard.wait_for("alarm", kind="apnea", state="cleared", reason="reset")
    assert daemon.topic("command") not in broker.retained()


def test_standby_the_care_settings_and_the_speaker(broker, start_daemon, start_home, tmp_path):
    home = start_home()
    heard = broker.subscribe()
    with PipeSpeaker(tmp_path / "alsa", plugged=False) as pipe:
        start_daemon(broker, device=DEVICE, speaker="default", env=pipe.env)
        home.wait_for(OUTPUT_PROBLEM, "on")
        assert wait_until(lambda: home.attributes(OUTPUT_PROBLEM).get("speaker"), "which") == "failing"
        pipe.plug()
        home.call("button.press", "button.bed_12_test")
        pipe.wait_for_sound()
        home.wait_for(OUTPUT_PROBLEM, "off")

    home.wait_for(HOURS, "always")
    for typed, shown in (("9pm – 7am", "21:00-07:00"), ("always", "always")):
        home.call("text.set_value", HOURS, value=typed)
        home.wait_for(HOURS, shown)
    for entity_id in ("number.bed_12_remind_after", "number.bed_12_movement_alarm"):
        home.call("number.set_value", entity_id, value=45)
        home.wait_for(entity_id, "45")
    assert heard.on("breathwatch/bed-12/config")[-1]["values"].items() >= {
        ("remind_s", 45),
        ("movement_alarm_s", 45),
    }

    home.wait_for(STANDBY, "off")
    home.call("button.press", "button.bed_12_standby_1_hour")
    home.wait_for(STANDBY, "on")
    home.wait_for(APNEA, "unknown")
    assert wait_until(lambda: home.attributes(UNTIL)["via"], "the standby's author") == "home_assistant"
    left = datetime.fromisoformat(home.state(UNTIL)) - datetime.now(UTC)
    assert timedelta(minutes=55) < left <= timedelta(hours=1)
    home.call("button.press", "button.bed_12_resume")
    home.wait_for(UNTIL, "unknown")
    home.wait_for(APNEA, "off")


def test_a_hung_daemon_is_not_safe_for_long_and_the_blueprint_says_so(broker, start_daemon, start_home):
    home = start_home(apnea_sensor=APNEA, silent_s=1)
    daemon = start_daemon(broker, device=DEVICE, speed=4, publish_interval_s=300)
    home.wait_for_number(RATE)
    assert home.state(APNEA) == "off"
    before = len(home.notifications("Not watched"))

    # A loop that hangs while the network thread lives on sends no will, so take the will back.
    heard = broker.subscribe(daemon.topic("availability"))
    daemon.process.send_signal(signal.SIGSTOP)
    heard.wait_for("availability", lambda message: message.text == "offline")
    home.wait_for(APNEA, "unavailable")
    (notification,) = wait_until(lambda: home.notifications("Not watched")[before:], "a notification")
    assert "gone silent" in notification["message"]
    assert_critical(notification)
    broker.publish(daemon.topic("availability"), "online", retain=True)
    home.wait_for(APNEA_ALARM, "20")
    for entity_id in (RATE, STATUS, OCCUPANCY, PROBLEM, *SAFETY):
        home.wait_for(entity_id, "unavailable")

    home.restart()
    home.wait_for(APNEA_ALARM, "20")
    wait_until(lambda: home.notifications("Not watched"), "a notification of the silence that it started in")
    assert home.history(RATE) == home.history(APNEA) == ["unavailable"]


def test_without_a_radar_nothing_is_safe(broker, start_daemon, start_home):
    name = "{{ 6 * 7 }} Åsa's {% bed"
    start_daemon(broker, f"a121://127.0.0.1:{free_port()}", device=DEVICE, device_name=name)
    home = start_home(apnea_sensor=APNEA, silent_s=1, repeat_silent_s=1)
    home.wait_for(PROBLEM, "on")
    for entity_id in (RATE, STATUS, OCCUPANCY, *SAFETY):
        home.wait_for(entity_id, "unknown")
        assert set(home.history(entity_id)) <= {"unavailable", "unknown"}
    home.ask("enable_all")
    home.restart()
    home.wait_for(APNEA, "unknown")
    notification, *_ = wait_until(
        lambda: [n for n in home.notifications("Not watched") if "cannot see the sleeper" in n["message"]],
        "a notification of the silence that it started in",
    )
    assert notification["title"] == f"Not watched: {name}"

    # The diagnostics, which a user has turned on.
    home.wait_for("sensor.bed_12_distance", "unknown")
    home.wait_for("sensor.bed_12_backlog", "0")
    wait_until(lambda: "127.0.0.1" in home.state("sensor.bed_12_needs_mending"), "the radar's problem")
    home.wait_for("sensor.bed_12_refused_settings", "nothing")
    for number in range(8):
        broker.publish(f"breathwatch/{DEVICE}/config/set/no_such_setting_{number}", "1")
    wait_until(lambda: len(home.state("sensor.bed_12_refused_settings")) == 255, "the reasons, cut to fit")


def test_settings_can_be_withdrawn_and_the_device_removed(broker, start_daemon, start_home):
    home = start_home()
    daemon = start_daemon(broker, device=DEVICE)
    home.wait_for(APNEA_ALARM, "20")
    daemon.stop()
    daemon = start_daemon(broker, device=DEVICE, remote_config=False)
    kept = {each for each in ENTITY_IDS if not each.startswith(("number.", "select.", "text."))}
    wait_until(lambda: set(home.look()["entities"]) == kept, "the settings to go")
    home.wait_for(OCCUPANCY, "on")
    daemon.stop()
    home.assert_no_complaints()

    # Home Assistant clears the topic once more for each disabled entity, and wonders at its own echo.
    home.excuse("No device components to cleanup")
    assert main(["homeassistant", "remove", "--broker", broker.url, "--device-id", DEVICE]) == 0
    wait_until(lambda: not home.look()["devices"], "the device to go")
    assert home.look()["entities"] == {}


def test_the_pulse_the_findings_and_the_nights_figures(broker, start_home):
    home = start_home()
    sender = broker.subscribe("breathwatch/bed/command")
    announcer = HomeAssistant("bed", name=None, prefix="homeassistant", remote_config=True)
    announcer.connected()
    ward = Ward(history=THREE_NIGHTS).breathe(660, heart_bpm=61.4).pause(25)
    found = (Finding("turned", 600), Finding("periodic", 100, 240), Finding("shallow", 400, 12))
    ward.breathe(0.5, heart_bpm=61.4, findings=found, ended_pause=Pause(660, 25))
    summary = ward.pipeline.summary()
    # What 1.0.0 left on the broker must not make a template fail.
    old_keys = {key for key, field in Summary.model_fields.items() if field.is_required()}
    sender.publish("breathwatch/bed/summary", summary.model_dump_json(include=old_keys), retain=True)
    sender.publish("breathwatch/bed/availability", "online", retain=True)
    for each in (due := announcer.due(0, ward.pipeline.state)):
        sender.publish(each.topic, each.payload, retain=each.retain)
    home.wait_for("sensor.bed_last_night_pauses", "1")
    assert home.state("sensor.bed_last_night_longest_unturned") == "unknown"

    def shows():
        for message in (of_type(ward.sent, messages.Finding)[-1].message, summary):
            sender.publish(message.topic.of("bed"), message.to_json())
        sender.publish(due[-1].topic, due[-1].payload)
        return (
            home.attributes("event.bed_finding_event").get("event_type")
            and home.state("sensor.bed_pulse") == "61.0"
        )

    wait_until(shows, "the finding and the pulse")
    assert home.attributes("event.bed_finding_event").items() >= {
        ("event_type", "shallow"),
        ("duration_s", 12),
    }
    figures = {"shallow_spells": 1, "events_per_hour": 10.5, "periodic_breathing": 4, "turns": 1}
    figures |= {"longest_unturned": 10, "median_pulse": 61.0, "usual_rate": 14.0}
    for name, value in figures.items():
        home.wait_for(f"sensor.bed_last_night_{name}", str(value))
    by_limit = home.attributes("sensor.bed_last_night_apnea_alarms")
    assert (by_limit["with_limit_20_s"], by_limit["with_limit_30_s"]) == (1, 0)
    home.call("button.press", "button.bed_new_sleeper")
    sender.wait_for("command", command="new_sleeper")


@pytest.mark.timeout(900)  # An hour of frames takes a busy machine minutes.
def test_a_calm_hour_makes_under_a_thousand_state_changes(broker, start_home):
    """The daemon paces Home Assistant by the wall clock, so this plays its part on sensor time."""
    home = start_home()
    evening = datetime.now(UTC)
    pipeline = Pipeline(
        DEVICE, Tuning(publish_interval_s=1), lambda t_s: evening + timedelta(seconds=t_s), run_id="calm"
    )
    announcer = HomeAssistant(DEVICE, name=None, prefix="homeassistant", remote_config=True)
    announcer.connected()
    sender = broker.subscribe("none")
    sender.publish(f"breathwatch/{DEVICE}/availability", "online", retain=True)

    def shows():
        for each in announcer.due(0, pipeline.state):
            sender.publish(each.topic, each.payload, retain=each.retain)
        sender.publish(f"breathwatch/{DEVICE}/homeassistant", pipeline.state().to_json())
        return home.state(STATUS) == "unknown"

    wait_until(shows, "Home Assistant to subscribe")
    before = len(home.ask("history"))
    scene = Scene().breathe(3600, variability=0.1).leave().empty(60)
    for frames in Simulation(scene, a121_setup(frame_rate_hz=10)).blocks():
        for _, message in pipeline.feed(frames):
            sender.publish(message.topic.of(DEVICE), message.to_json(), wait=False)
        for each in announcer.due(pipeline.t_s, pipeline.state):
            sender.publish(each.topic, each.payload, wait=False)
    home.wait_for("sensor.bed_12_last_night_bed_exits", "1")

    changes = len(home.ask("history")) - before
    print(f"{changes} state changes")
    assert len(home.history(RATE)) > 100
    assert changes < 1000
