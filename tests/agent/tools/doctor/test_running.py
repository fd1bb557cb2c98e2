"""`breathwatch doctor` beside the real daemon."""

import re
import socket

import pytest

from agent.bedside.daemon.diagnostics import SOCKET_FILE, socket_address
from agent.cli import main
from agent.tools.doctor import running
from hw.simulator import Scene, Sleeper
from tests.support.broker import free_port
from tests.support.daemon import Daemon
from tests.support.emulator import EmulatedRadar


def doctor(capsys, daemon, url, source, duration_s=0):
    where = ["--broker", url, "--source", source, "--state-dir", str(daemon.state_dir)]
    status = main(["doctor", *where, "--device-id", "bed", "--duration", str(duration_s)])
    return status, " ".join(capsys.readouterr().out.split())


def test_it_shows_what_the_daemon_sees_and_the_bed_stays_watched(broker, tmp_path, capsys):
    heard = broker.subscribe()
    folder = tmp_path / ("longer than a socket's address," * 4)
    scene = Scene(Sleeper(distance_m=1.0, rate_bpm=15)).breathe(3600)
    with EmulatedRadar(scene, speed=10) as radar, Daemon(folder, broker, radar.spec) as daemon:
        heard.wait_for("state", lambda message: message["rate_bpm"])
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as killed, socket_address(folder) as address:
            killed.bind(address)
        status, out = doctor(capsys, daemon, broker.url, radar.spec, duration_s=1)
        assert status == 0, out
        assert "goes on watching" in out
        distance_m, rate_bpm = re.search(r"ok signal .* at (\S+) m, (\S+) breaths", out).groups()
        assert (float(distance_m), float(rate_bpm)) == (
            pytest.approx(1, abs=0.15),
            pytest.approx(15, abs=1.5),
        )
        assert not (folder / SOCKET_FILE).exists()

        with running.listening(folder):  # A doctor that reads nothing.
            assert "Another doctor" in doctor(capsys, daemon, broker.url, radar.spec)[1]
            radar.show(Scene().pause(600))
            heard.wait_for("alarm", kind="apnea")
        assert not heard.on("signal")
        assert [message.text for message in heard.on("availability")] == ["online"]


def test_it_names_what_the_daemon_lacks(start_daemon, capsys, monkeypatch):
    monkeypatch.setattr(running, "STARTING_S", 0)
    url, source = f"mqtt://127.0.0.1:{free_port()}", f"a121://127.0.0.1:{free_port()}"
    daemon = start_daemon(url, source)
    daemon.wait_for_log("sensor_fault")
    status, out = doctor(capsys, daemon, url, source)
    assert status == 1
    assert "its alarms reach no broker" in out
    assert "FAIL radar The radar sends nothing usable" in out
    assert re.search(f"note daemon .*{source.rpartition(':')[2]}", out)
