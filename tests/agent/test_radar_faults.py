"""The real daemon, a real broker and the emulated radar, through each way in which a radar fails."""

from pathlib import Path

import pytest

from hw.simulator import Scene
from tests.support.emulator import EmulatedRadar
from tests.support.waiting import wait_until

SPEED = 30


def alarms(listener):
    return [(message["kind"], message["state"]) for message in listener.on("alarm")]


def wait_for_breathing(listener):
    listener.wait_for(
        "state", lambda state: state["rate_bpm"], status="breathing", since=len(listener.messages)
    )


def watch_for(radar, seconds):
    until_s = radar.scene_s + seconds
    wait_until(lambda: radar.scene_s > until_s, f"{seconds} s of the scene", timeout_s=120)


def threads(daemon):
    return len(list(Path(f"/proc/{daemon.process.pid}/task").iterdir()))


@pytest.mark.parametrize(
    ("transport", "faults"),
    [("tcp", ["unplugged", "frozen", "saturated"]), ("tcp", ["silent"]), ("pty", ["unplugged", "garbage"])],
    ids=lambda value: value if isinstance(value, str) else "-".join(value),
)
def test_unusable_frames_are_a_sensor_fault_that_ends_by_itself(broker, start_daemon, transport, faults):
    listener = broker.subscribe()
    with EmulatedRadar(transport=transport, speed=SPEED) as radar:
        daemon = start_daemon(broker, radar.spec, apnea_alarm_s=10, publish_interval_s=1)
        wait_for_breathing(listener)
        before = threads(daemon)
        for fault in faults:
            since = len(listener.messages)
            radar.inject(fault)
            listener.wait_for("alarm", kind="sensor_fault", state="raised", since=since)
            listener.wait_for("state", status="unknown", present=None, rate_bpm=None, since=since)
            if fault in ("frozen", "saturated"):
                watch_for(radar, 15)
            radar.mend()
            listener.wait_for("alarm", kind="sensor_fault", state="cleared", reason="recovered", since=since)
            wait_for_breathing(listener)
        assert threads(daemon) <= before
        assert daemon.stop() == 0
    assert {kind for kind, _ in alarms(listener)} == {"sensor_fault"}
    assert {event["kind"] for event in listener.on("event")} <= {"bed_entered"}
    assert len(daemon.entries) == len(daemon.lines), "something other than the daemon's log was printed"


def test_five_seconds_of_sensor_time_are_enough_for_the_fault(broker, start_daemon):
    listener = broker.subscribe()
    with EmulatedRadar(speed=100) as radar:
        radar.inject("frozen", at_s=20, for_s=5)
        radar.inject("saturated", at_s=40, for_s=5)
        start_daemon(broker, radar.spec)
        wait_until(lambda: alarms(listener).count(("sensor_fault", "cleared")) >= 2, "both faults to end")


def test_what_the_source_repairs_costs_neither_the_sleeper_nor_a_false_pause(broker, start_daemon):
    listener = broker.subscribe()
    with EmulatedRadar(Scene().breathe(130, rate_bpm=15).pause(600), speed=SPEED) as radar:
        for at_s, fault in enumerate(
            ["tick_wrap", "tick_backwards", "backlog", "calibration_needed", "cut", "torn"]
        ):
            radar.inject(fault, at_s=25 + 15 * at_s, for_s=1)
        daemon = start_daemon(broker, radar.spec, apnea_alarm_s=10, pause_event_s=5)
        # The real apnea at the end shows that it was still watching, and that all before it has arrived.
        listener.wait_for("alarm", kind="apnea", state="raised", timeout_s=120)
        assert radar.scene_s > 138
        assert daemon.stop() == 0
    assert radar.server.sessions >= 4
    assert {event["kind"] for event in listener.on("event")} <= {"bed_entered"}
    assert {kind for kind, _ in alarms(listener)} <= {"sensor_fault", "apnea"}
    assert len(daemon.entries) == len(daemon.lines), "something other than the daemon's log was printed"


def test_no_fault_of_the_radar_ends_an_apnea(broker, start_daemon):
    listener = broker.subscribe()
    with EmulatedRadar(Scene().breathe(30).pause(3600), speed=SPEED) as radar:
        start_daemon(broker, radar.spec, apnea_alarm_s=10)
        listener.wait_for("alarm", kind="apnea", state="raised")
        start_s = radar.scene_s
        for n, fault in enumerate(["torn", "calibration_needed", "tick_backwards", "frozen", "saturated"]):
            radar.inject(fault, at_s=start_s + 5 + 10 * n, for_s=5)
        watch_for(radar, 80)
        assert ("apnea", "cleared") not in alarms(listener)
        radar.show("calm")
        wait_for_breathing(listener)
        listener.wait_for("alarm", kind="apnea", state="cleared")
    assert [state for kind, state in alarms(listener) if kind == "apnea"] == ["raised", "cleared"]
    assert ("sensor_fault", "raised") in alarms(listener)


def test_an_a111_raises_and_clears_an_apnea(broker, start_daemon):
    listener = broker.subscribe()
    scene = Scene().breathe(40).pause(30).breathe(3600)
    with EmulatedRadar(scene, model="a111", transport="pty", protocol="module", speed=SPEED) as radar:
        start_daemon(broker, radar.spec, a111_protocol="module")
        listener.wait_for("alarm", kind="apnea", state="cleared", reason="breathing")
