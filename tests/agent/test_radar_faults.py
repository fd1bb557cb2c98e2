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


def suffer(radar, listener, fault):
    """One fault at a time: whatever is still on its way when a link is reopened never arrives."""
    sessions, since = radar.server.sessions, len(listener.messages)
    radar.inject(fault, for_s=1 if fault == "backlog" else 5)
    if fault in ("calibration_needed", "cut", "torn"):
        wait_until(lambda: radar.server.sessions > sessions, f"a new session after {fault}")
    if fault in ("frozen", "saturated"):
        # So 5 s of sensor time are enough for the alarm.
        listener.wait_for("alarm", kind="sensor_fault", state="raised", since=since)
        listener.wait_for("alarm", kind="sensor_fault", state="cleared", since=since)
    watch_for(radar, 15)


def test_short_faults_cost_neither_the_sleeper_nor_a_false_pause(broker, start_daemon):
    listener = broker.subscribe()
    with EmulatedRadar(speed=SPEED) as radar:
        radar.inject("tick_wrap", at_s=25)
        daemon = start_daemon(broker, radar.spec, apnea_alarm_s=10)
        wait_for_breathing(listener)
        for fault in ("tick_backwards", "backlog", "calibration_needed", "cut", "torn"):
            suffer(radar, listener, fault)
        wait_for_breathing(listener)
        assert {event["kind"] for event in listener.on("event")} <= {"bed_entered"}
        assert {kind for kind, _ in alarms(listener)} <= {"sensor_fault"}
        radar.show(Scene().breathe(30).pause(3600))
        listener.wait_for("alarm", kind="apnea", state="raised")
        assert daemon.stop() == 0
    assert len(daemon.entries) == len(daemon.lines), "something other than the daemon's log was printed"


def test_no_fault_of_the_radar_ends_an_apnea(broker, start_daemon):
    listener = broker.subscribe()
    with EmulatedRadar(Scene().breathe(30).pause(3600), speed=SPEED) as radar:
        start_daemon(broker, radar.spec, apnea_alarm_s=10)
        listener.wait_for("alarm", kind="apnea", state="raised")
        for fault in ("torn", "calibration_needed", "tick_backwards", "frozen", "saturated"):
            suffer(radar, listener, fault)
        listener.wait_for("state", status="paused", alarms=["apnea"], since=len(listener.messages))
    assert [state for kind, state in alarms(listener) if kind == "apnea"] == ["raised"]


def test_an_a111_raises_and_clears_an_apnea(broker, start_daemon):
    listener = broker.subscribe()
    scene = Scene().breathe(40).pause(30).breathe(3600)
    with EmulatedRadar(scene, model="a111", transport="pty", protocol="module", speed=SPEED) as radar:
        start_daemon(broker, radar.spec, a111_protocol="module")
        listener.wait_for("alarm", kind="apnea", state="cleared", reason="breathing")
