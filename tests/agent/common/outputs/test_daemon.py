"""The real daemon with no broker, on the real ALSA, which plays into a pipe, and on gpiozero's mock pins."""

import signal

from agent.cli import main
from agent.tools.doctor import running
from hw.simulator import Scene
from tests.support.broker import free_port
from tests.support.emulator import EmulatedRadar
from tests.support.outputs import (
    BUZZER,
    MOCK_PINS,
    PINS,
    PRESS,
    TELL_PINS,
    PipeSpeaker,
    is_held,
    levels,
    press_briefly,
    pulses,
)
from tests.support.waiting import wait_until

STALL_ON_SIGHUP = "signal.signal(signal.SIGHUP, lambda *_: time.sleep(600))"


def test_an_alarm_wakes_the_room_until_it_is_answered_and_so_does_a_stall(
    start_daemon, tmp_path, capsys, monkeypatch
):
    no_broker = f"mqtt://127.0.0.1:{free_port()}"
    with (
        PipeSpeaker(tmp_path / "alsa", plugged=False) as pipe,
        EmulatedRadar(Scene().breathe(30).pause(3600), speed=20) as radar,
    ):
        options = {"env": pipe.env | MOCK_PINS, "patch": TELL_PINS + STALL_ON_SIGHUP, "speaker": "default"}
        daemon = start_daemon(no_broker, radar.spec, apnea_alarm_s=10, remind_s=30, **options, **PINS)

        def wait_for_calm():
            wait_until(lambda: is_held(daemon), "the relay to be held")

        def wait_for_alarm():
            wait_until(lambda: not is_held(daemon), "the relay to drop")
            pipe.wait_for_sound(since=len(pipe.sounded_at))

        # The speaker is missing, which holds up nothing else.
        daemon.wait_for_log("Alarm raised")
        radar.speed = 1
        wait_until(lambda: any(is_on for is_on, _ in levels(daemon.entries, BUZZER)), "the buzzer")
        assert not is_held(daemon)
        daemon.wait_for_log("The speaker 'default' makes no sound")
        monkeypatch.setattr(running, "STARTING_S", 0)
        where = ["--broker", no_broker, "--source", radar.spec, "--state-dir", str(daemon.state_dir)]
        assert main(["doctor", *where, "--device-id", "bed", "--duration", "0"]) == 1
        said = " ".join(capsys.readouterr().out.split())
        assert "FAIL speaker The speaker 'default' makes no sound" in said
        assert said.count("makes no sound") == 1
        assert "ok relay" in said

        pipe.plug()
        first = wait_until(lambda: pulses(bytes(pipe.heard))[:-1], "a whole pulse")[0]
        assert first.spectrum().argmax() == 520

        press_briefly(daemon)
        daemon.wait_for_log("Alarm acknowledged")
        wait_for_calm()
        radar.speed = 20
        daemon.wait_for_log("An acknowledged alarm still stands")
        radar.speed = 1
        wait_for_alarm()

        daemon.process.send_signal(PRESS)
        wait_for_calm()
        assert "reset" in daemon.wait_for_log("Alarm cleared")

        daemon.process.send_signal(signal.SIGHUP)
        wait_for_alarm()
        daemon.kill()
