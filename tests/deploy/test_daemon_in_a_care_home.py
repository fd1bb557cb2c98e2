"""The real daemon on the shipped production and bridge configs."""

from agent.cli import main
from agent.common import topics
from tests.deploy.care_home import password_of
from tests.deploy.test_bridge import wait_for_bridge
from tests.support.broker import free_port
from tests.support.daemon import Daemon

WITH_A_TURN = """
from hw.simulator import SCENES, Scene
SCENES["apnea"] = lambda: Scene().breathe(60).pause(40).breathe(60).turn("side", shift_m=0.06).breathe(9000)
"""


def bed_on(broker, folder, source, **options):
    """With its password where LoadCredential puts it."""
    (folder / "broker_password").write_text(password_of("bed-1") + "\n")
    login = {"username": "bed-1", "ca_file": broker.ca_file, "env": {"CREDENTIALS_DIRECTORY": str(folder)}}
    return Daemon(folder / "state", broker.url_of("bed-1"), source, device="bed-1", **login, **options)


def test_the_acl_denies_the_daemon_nothing(production, tmp_path):
    production.send("admin", "breathwatch/all/config/set", '{"apnea_alarm_s": 15}', retain=True)
    production.send("homeassistant", "breathwatch/bed-1/config/set/pause_event_s", "8", retain=True)
    home = production.recorder("homeassistant", "#")
    with bed_on(production, tmp_path, "sim:apnea", speed=60, patch=WITH_A_TURN) as daemon:
        home.wait_for("finding")
        production.send("nurse", "breathwatch/bed-1/command", '{"command": "aim"}')
        home.wait_for("signal")
        home.wait_for("alarm", kind="apnea", state="cleared")
        assert daemon.stop() == 0
    home.wait_for("availability", lambda message: message.text == "offline")

    heard = {message.topic for message in home.messages}
    assert heard >= {"homeassistant/device/bed-1/config", *(topic.of("bed-1") for topic in topics.OUTGOING)}
    assert {"apnea_alarm_s": 15, "pause_event_s": 8}.items() <= home.on("bed-1/config")[-1]["values"].items()
    assert "refus" not in daemon.log.lower()


def test_a_command_retained_at_the_centre_does_not_act_when_the_bridge_returns(
    ward, production, tmp_path, monkeypatch
):
    production.send("nurse", "breathwatch/bed-1/command", '{"command": "acknowledge"}', retain=True)
    production.stop()
    nurse = ward.start().recorder("nurse", "breathwatch/bed-1/#")
    with bed_on(ward, tmp_path, f"a121://127.0.0.1:{free_port()}"):
        nurse.wait_for("alarm", kind="sensor_fault", state="raised")
        production.start()
        nurse.wait_for("command")
        # A setting takes the same way to the daemon, so its answer shows that the command was dealt with.
        wait_for_bridge(ward, production)
        production.send("admin", "breathwatch/bed-1/config/set/apnea_alarm_s", "33", retain=True)
        nurse.wait_for("bed-1/config", lambda message: message["values"]["apnea_alarm_s"] == 33)
        assert [message["state"] for message in nurse.on("alarm")] == ["raised"]

        monkeypatch.setenv("BREATHWATCH_PASSWORD", password_of("nurse"))
        assert main(["acknowledge", "bed-1", *production.flags_of("nurse")]) == 0
        nurse.wait_for("alarm", state="acknowledged")
