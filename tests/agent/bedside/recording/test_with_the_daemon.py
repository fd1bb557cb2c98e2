"""Clips and `record` with the real daemon, on a radar that serves one program at a time."""

from datetime import datetime, timedelta

from agent.bedside.recording.sharing import SOCKET_FILE
from agent.tools.clips.files import Clip
from hw.simulator import Scene
from tests.agent.bedside.recording.support import raised_by_analyze, run
from tests.support.emulator import EmulatedRadar
from tests.support.frames import read
from tests.support.waiting import wait_until


def test_record_leaves_the_bed_watched_and_an_alarms_clip_replays_takes_a_verdict_and_is_erased(
    broker, start_daemon, tmp_path, capsys
):
    subscriber, path = broker.subscribe(), tmp_path / "a.h5"
    broker.publish("breathwatch/bed/config/set", {"apnea_alarm_s": 30}, retain=True)
    with EmulatedRadar("calm", speed=40) as radar:
        daemon = start_daemon(broker, radar.spec, alarm_clips_mb=50)
        subscriber.wait_for("state", status="breathing")
        record = ("record", path, "--state-dir", daemon.state_dir, "--duration", 40)
        status, _, err = run(capsys, *record, "--set", "hwaas=8")
        assert (status, "another hwaas" in err) == (2, True)
        radar.show(Scene().breathe(20).pause(40).breathe(3600))
        status, out, _ = run(capsys, *record, "--source", radar.spec)
        assert (status, "through the running daemon" in out, len(read(path))) == (0, True, 800)
        assert not (daemon.state_dir / SOCKET_FILE).exists()

        alarm = subscriber.wait_for("alarm", state="raised")
        daemon.wait_for_log("Saved the frames")
        radar.speed = 1
        (clip,) = (daemon.state_dir / "clips").glob("*.h5")
        (again,) = raised_by_analyze(capsys, clip)
        assert (again.kind, alarm["kind"]) == ("apnea", "apnea")
        assert abs(again.time - datetime.fromisoformat(alarm["time"])) < timedelta(seconds=1)

        verdict = {"command": "verdict", "id": alarm["id"], "verdict": "real", "note": "She lay still"}
        broker.publish(daemon.topic("command"), verdict)
        assert wait_until(lambda: Clip.open(clip).description.mark, "the verdict").note == "She lay still"

        broker.publish(daemon.topic("command"), {"command": "erase", "ref": "gone"})
        subscriber.wait_for("alarms", lambda alarms: "gone" in [each["ref"] for each in alarms["receipts"]])
        wait_until(lambda: not any(clip.parent.iterdir()), "the erasure")
        assert daemon.stop() == 0
