"""`breathwatch acknowledge`, `reset`, `standby` and `resume`, on a real broker."""

import pytest

from agent.cli import main
from tests.agent.ward.payloads import alarm, alarms
from tests.deploy.care_home import ProductionBroker, make_etc, password_of
from tests.support.broker import free_port


@pytest.fixture
def run(broker, capsys):
    def run(*args, status=0):
        actual = main([*args, "--broker", broker.url])
        out, err = capsys.readouterr()
        assert actual == status, err
        (line,) = (err if status else out).splitlines()
        return line

    return run


def test_a_person_acknowledges_and_resets_a_real_daemon(broker, start_daemon, run):
    recorder = broker.subscribe()
    # The apnea outlasts the scene. Started again with no radar, the daemon holds it for as long as need be.
    assert start_daemon(broker, "sim:arrest", speed=200).wait() == 0
    assert "offline" in run("acknowledge", "bed", status=1)
    daemon = start_daemon(broker, f"a121://127.0.0.1:{free_port()}")
    recorder.wait_for("alarms", lambda message: len(message["active"]) == 2)
    apnea = recorder.wait_for("alarm", kind="apnea")["id"]
    patient = "--timeout", "60"

    assert "nothing was done" in run("reset", "bed", "--id", "an-old-one", *patient, status=1)
    assert "acknowledged apnea." in run("acknowledge", "bed", "--id", apnea, *patient)
    assert "acknowledged sensor_fault." in run("acknowledge", "bed", *patient)
    assert "already" in run("acknowledge", "bed", *patient)
    assert run("reset", "bed", *patient) == "bed: reset, which cleared apnea. Still active: sensor_fault."
    recorder.wait_for("alarm", id=apnea, state="cleared", reason="reset")
    assert run("reset", "bed", *patient) == "bed: reset, which cleared no alarm. Still active: sensor_fault."
    assert "on standby, which cleared sensor_fault." in run("standby", "bed", "1h 30min", *patient)
    listed = recorder.wait_for("alarms", standby_via="command_line")
    assert (listed["active"], listed["receipts"][-1]["for_s"]) == ([], 5400)
    daemon.kill()
    since = len(recorder.messages)
    daemon.start()
    assert recorder.wait_for("alarms", since=since)["standby_until"] == listed["standby_until"]
    # A bed lists its alarms before it says that it is online.
    recorder.wait_for("availability", lambda message: message.text == "online", since=since)
    assert "watched again" in run("resume", "bed", *patient)
    recorder.wait_for("alarms", lambda message: message["active"] and message["seq"] > listed["seq"])
    assert "not on standby" in run("resume", "bed", *patient)
    assert broker.retained("breathwatch/bed/command") == {}


@pytest.mark.parametrize("length", ["15", "15d", "0", "soon", "1,5h", "2 months", "nan", "1h-30m"])
def test_a_standby_of_a_bad_length_is_refused_with_an_example(run, length):
    assert "15m" in run("standby", "bed", length, status=2)


@pytest.mark.parametrize("command", ["acknowledge", "reset"])
def test_an_old_bed_gets_only_the_keys_it_knows_and_is_not_said_to_have_answered(broker, run, command):
    recorder = broker.subscribe()
    recorder.publish("breathwatch/bed/availability", "online", retain=True)
    old = alarms(2, alarm(1)).model_dump_json(by_alias=True, exclude={"receipts"})
    recorder.publish("breathwatch/bed/alarms", old, retain=True)
    assert "older than 1.2.0" in run("standby", "bed", "1h", status=1)
    assert run("resume", "bed") == "bed is not on standby."
    assert "has not confirmed" in run(command, "bed", "--timeout", "1", status=1)
    assert recorder.wait_for("command").json == {"command": command, "id": "a"}


def test_a_bed_is_found_where_the_broker_retains_nothing(start_broker, start_daemon, capsys):
    broker = start_broker(extra="retain_available false")
    recorder = broker.subscribe()
    start_daemon(broker, f"a121://127.0.0.1:{free_port()}")
    recorder.wait_for("alarm", kind="sensor_fault")
    assert main(["acknowledge", "bed", "--broker", broker.url]) == 0
    assert "acknowledged sensor_fault" in capsys.readouterr().out


def test_an_unknown_bed_a_wildcard_and_a_missing_broker_get_one_line(broker, run):
    assert "shows no bed" in run("reset", "bde", "--timeout", "1", status=1)
    assert "no device id" in run("reset", "+", status=2)
    broker.stop()
    assert "Cannot reach" in run("reset", "bed", status=1)


def test_a_refusal_by_the_acl_is_named(tmp_path, monkeypatch, capsys):
    with ProductionBroker(tmp_path / "broker", make_etc(tmp_path)) as broker:
        broker.send("bed-1", "breathwatch/bed-1/availability", "online", retain=True)
        broker.send("bed-1", "breathwatch/bed-1/alarms", alarms(2, alarm(1)).to_json(), retain=True)
        monkeypatch.setenv("BREATHWATCH_PASSWORD", password_of("admin"))
        assert main(["reset", "bed-1", *broker.flags_of("admin")]) == 1
    assert "check its ACL" in capsys.readouterr().err
