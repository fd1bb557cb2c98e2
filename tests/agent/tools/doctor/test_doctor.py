"""`breathwatch doctor`, against a real Mosquitto and the emulated radar."""

import os
import pty
import re
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from agent.bedside.storage.folder import Folder
from agent.cli import main
from agent.common.mqtt.probe import AclProbe
from agent.common.settings import Tuning
from agent.tools.doctor import host, running
from agent.tools.doctor.display import trace
from agent.tools.doctor.findings import Grade
from agent.tools.doctor.radar import RadarCheck, check_signal
from hw.simulator import Scene, Simulation, Sleeper
from tests.deploy.care_home import ProductionBroker, make_etc, password_of
from tests.hw.recordings.samples import add_a121_session, subsweep
from tests.support.broker import free_port
from tests.support.emulator import EmulatedRadar


@pytest.fixture
def doctor(tmp_path, capsys):
    def run(url, source, *flags, duration_s=0):
        where = ["--broker", url, "--source", source, "--state-dir", str(tmp_path / "state")]
        status = main(["doctor", *where, "--device-id", "bed-1", "--duration", str(duration_s), *flags])
        out, err = capsys.readouterr()
        assert err.count("\n") == (status != 0), err
        assert "\x1b" not in out
        return SimpleNamespace(status=status, out=out, err=err)

    return run


def line(result, start):
    """The one finding that begins with a grade and a subject."""
    (found,) = (text for text in result.out.splitlines() if " ".join(text.split()).startswith(start))
    return found


def test_a_sound_bed_passes_and_nothing_is_published_or_left_behind(doctor, broker, tmp_path):
    broker.publish("breathwatch/bed-1/alarms", {"active": ["apnea"]}, retain=True)
    listener = broker.subscribe()
    with EmulatedRadar(Scene(Sleeper(distance_m=1.0, rate_bpm=15)).breathe(600), speed=100) as radar:
        result = doctor(broker.url, radar.spec, duration_s=30)
    assert result.status == 0
    for subject in ("settings", "state folder", "broker", "ACL", "radar"):
        line(result, f"ok {subject}")
    distance_m, rate_bpm = re.search(r"at (\S+) m, (\S+) breaths", line(result, "ok signal")).groups()
    assert float(distance_m) == pytest.approx(1.0, abs=0.15)
    assert float(rate_bpm) == pytest.approx(15, abs=1.5)
    assert len(re.findall(r"(?m)^ +\d+ s ", result.out)) == 27

    broker.publish("end", "end")
    listener.wait_for("end")
    assert [message.topic for message in listener.messages] == ["breathwatch/bed-1/alarms", "end"]
    assert broker.retained()["breathwatch/bed-1/alarms"].json == {"active": ["apnea"]}
    assert not (tmp_path / "state").exists()


def test_every_failure_is_named_with_its_remedy(doctor, tmp_path):
    (tmp_path / "state").write_text("a file")
    result = doctor(f"mqtt://127.0.0.1:{free_port()}", f"a121:{tmp_path}/ttyUSB0")
    assert result.status == 1
    assert "--state-dir" in line(result, "FAIL state folder")
    assert "Start it" in line(result, "FAIL broker")
    assert "plug the radar in" in line(result, "FAIL radar")
    assert "state folder, broker, radar" in result.err


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        (["--set", "apnea_alarm=5"], "apnea_alarm_s"),
        (["--set", "gain=99"], "gain = 99"),
        (["--set", "zone_min_m=3"], "zone"),
        (["--duration", "nan"], "--duration"),
    ],
)
def test_wrong_settings_are_status_2(doctor, broker, flags, named):
    with EmulatedRadar(speed=50) as radar:
        result = doctor(broker.url, radar.spec, *flags)
    assert result.status == 2
    assert named in result.err


@pytest.mark.parametrize(
    ("fault", "at_s", "for_s", "remedy"),
    [
        ("saturated", 0, 99, "lower gain"),
        ("frozen", 0, 99, "frozen or blank: unplug"),
        ("lost_frames", 1, 0.6, r"Only 1\d\.\d of 20 frames"),
        ("saturated", 6, 99, "lower gain"),
        ("unplugged", 6, 99, "closed the connection"),
    ],
)
def test_a_bad_stream_fails_also_when_it_goes_bad_later(doctor, broker, fault, at_s, for_s, remedy):
    with EmulatedRadar(speed=100) as radar:
        radar.inject(fault, at_s, for_s)
        result = doctor(broker.url, radar.spec, duration_s=10)
    assert result.status == 1
    assert re.search(remedy, line(result, "FAIL radar"))


def test_a_recording_may_change_its_set_up(doctor, broker, tmp_path):
    path, ticks = tmp_path / "sessions.h5", range(0, 10**7, 50_000)
    add_a121_session(path, ticks, [subsweep(120, 9)])
    add_a121_session(path, [10**7 + tick for tick in ticks], [subsweep(100, 7)])
    result = doctor(broker.url, str(path), duration_s=30)
    assert "unexpected" not in result.err
    assert re.search(r"(?m)^ +19 s ", result.out)


def test_an_empty_bed_is_a_note_and_no_failure(doctor, broker):
    result = doctor(broker.url, "sim:empty", duration_s="0.7m")
    assert result.status == 0
    assert "Nobody is seen" in line(result, "note signal")


def test_as_noise_grows_the_signal_is_called_weak_before_the_tracker_misses_a_pause():
    verdicts = []
    for noise in (1, 10, 20, 40):
        simulation = Simulation(Scene().breathe(40).pause(22), noise=noise)
        check = RadarCheck(simulation.setup, Tuning())
        for block in simulation.blocks():
            check.add(block)
        verdicts.append(check_signal(check.signal()))
        if verdicts[-1].grade is Grade.OK:
            assert check.observation.pause_s == pytest.approx(22, abs=2)
    assert verdicts[0].text.startswith("Good")
    assert verdicts[-1].grade is Grade.NOTE


def test_an_acl_that_refuses_only_the_alarm_is_found(doctor, start_broker, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite #\ntopic deny breathwatch/bed-1/alarm\n")
    result = doctor(start_broker(extra=f"acl_file {tmp_path}/acl").url, "sim")
    assert result.status == 1
    assert "may not write breathwatch/bed-1/alarm: " in line(result, "FAIL ACL")


def test_a_broker_that_would_pass_the_test_on_is_sent_none_on_an_alarm_topic(doctor, broker, monkeypatch):
    note_answer = AclProbe._note_answer

    def release_too(probe):
        """Makes Mosquitto look like a broker that does not wait for the release."""
        note_answer(probe)
        return type(probe._paho)._handle_pubrec(probe._paho)

    monkeypatch.setattr(AclProbe, "_note_answer", release_too)
    listener = broker.subscribe()
    assert "Not checked" in line(doctor(broker.url, "sim"), "note ACL")
    broker.publish("end", "end")
    listener.wait_for("end")
    assert [message.topic for message in listener.messages] == ["breathwatch/bed-1/state", "end"]


def test_on_the_production_broker_a_login_is_checked_and_never_taken_from_its_daemon(
    doctor, tmp_path, monkeypatch
):
    monkeypatch.setattr(running, "PATIENCE_S", 0.1)
    (tmp_path / "etc").mkdir()
    with ProductionBroker(tmp_path / "broker", make_etc(tmp_path / "etc")) as ward:

        def as_user(user, password=None, source="sim"):
            login = [*ward.flags_of(user), "--set", f"password={password or password_of(user)}"]
            return doctor(ward.url_of(user), source, *login)

        assert as_user("bed-1").status == 0
        assert "may not write breathwatch/bed-1/" in line(as_user("bed-2"), "FAIL ACL")
        refused = as_user("bed-1", "hunter2")
        assert "password" in line(refused, "FAIL broker")
        assert "hunter2" not in refused.out + refused.err

        daemons_folder = Folder(tmp_path / "state", "the daemon")
        daemons_folder.claim()
        logins = ward.log.count("New client connected")
        with EmulatedRadar() as radar:
            result = as_user("bed-1", source=radar.spec)
        daemons_folder.release()
        assert "using the login" in line(result, "note ACL")
        assert "does not answer" in line(result, "FAIL daemon")
        assert logins == ward.log.count("New client connected") > 0
        assert radar.server.commands == []


def test_a_port_that_this_user_may_not_open_names_its_group(tmp_path, monkeypatch):
    (tmp_path / "tty").touch()
    monkeypatch.setattr(host.os, "access", lambda *_: False)
    monkeypatch.setattr(host.grp, "getgrgid", lambda _: SimpleNamespace(gr_name="dialout", gr_gid=54321))
    finding = host.check_permission(str(tmp_path / "tty"))
    assert finding.grade is Grade.FAIL
    assert "usermod -aG dialout" in finding.text


def test_the_trace_fills_its_height_with_a_breath_and_not_with_a_heartbeat():
    assert trace([0, 2, 4, 2], rows=2) == [" ▁█▁", "▁███"]
    assert trace([0, 0.1, 0.2, 0.1], rows=2)[0].isspace()


def test_on_a_terminal_the_panel_is_redrawn_within_its_width_until_ctrl_c(broker, tmp_path):
    ours, theirs = pty.openpty()
    with EmulatedRadar(speed=30) as radar:
        flags = ["--broker", broker.url, "--source", radar.spec, "--state-dir", tmp_path]
        process = subprocess.Popen(
            [sys.executable, "-m", "agent", "doctor", *flags],
            stdout=theirs,
            stderr=theirs,
            env=os.environ | {"COLUMNS": "60", "LINES": "24", "PYTHONIOENCODING": "utf-8"},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        os.close(theirs)
        seen, interrupted = b"", False
        try:
            while True:
                seen += os.read(ours, 65536)
                if seen.count(b"breaths/min") >= 30 and not interrupted:
                    interrupted = True
                    process.send_signal(signal.SIGINT)
        except OSError:
            assert process.wait(60) == 0, seen.decode()
        finally:
            process.kill()
            process.wait()
            os.close(ours)
    assert interrupted
    panels = re.split(r"\x1b\[\d+F", seen.decode())
    lines = re.sub(r"\x1b\[[\d;]*\w", "", "".join(panels)).splitlines()
    assert len(panels) > 10
    assert max(map(len, lines)) < 60
    assert any(text.count("█") > 10 for text in lines if not text.startswith("Signal"))
    assert any(text.startswith("ok    signal") for text in lines[-3:])
