"""`Outputs` on the real ALSA, which plays into a pipe, and on gpiozero's mock pins."""

import contextlib
import shutil
import threading
from pathlib import Path

import pytest
from gpiozero import Device, OutputDevice
from gpiozero.pins.mock import MockFactory

from agent.cli import main
from agent.common.errors import InputError
from agent.common.messages import Priority
from agent.common.outputs import Outputs, Press, annunciator, aplay, pins, speaker
from agent.common.settings import Settings
from tests.support.outputs import BUTTON, BUZZER, PINS, RATE_HZ, RELAY, PipeSpeaker, bursts, pulses
from tests.support.waiting import wait_until

ONLY_STEREO = """pcm.!default {
    type multi
    slaves.a { pcm { type null }; channels 2 }
    bindings { 0 { slave a; channel 0 }; 1 { slave a; channel 1 } }
}"""


@pytest.fixture
def start(monkeypatch):
    monkeypatch.setattr(annunciator, "STALL_S", 600)
    with contextlib.ExitStack() as stack:
        yield lambda **values: stack.enter_context(contextlib.closing(Outputs(Settings(**values))))


@pytest.fixture
def pin(monkeypatch):
    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    yield Device.pin_factory.pin
    Device.pin_factory.reset()


@pytest.fixture
def pipe(tmp_path, monkeypatch):
    monkeypatch.setattr(speaker, "CHECK_S", 0.1)
    monkeypatch.setattr(speaker, "RECHECK_S", 0.1)
    with PipeSpeaker(tmp_path) as pipe:
        monkeypatch.setenv("ALSA_CONFIG_PATH", pipe.env["ALSA_CONFIG_PATH"])
        yield pipe


def wait_for_state(outputs, **states):
    wait_until(lambda: states.items() <= outputs.states.items(), states)


def test_with_nothing_set_there_is_no_thread(start):
    before = threading.active_count()
    outputs = start()
    outputs.update(Priority.HIGH)
    assert threading.active_count() <= before
    assert (outputs.states, outputs.problems, outputs.is_holding) == ({}, [], False)


@pytest.mark.parametrize("active_low", [False, True])
def test_the_relay_is_held_only_while_all_is_well(pin, start, monkeypatch, active_low):
    outputs = start(**PINS, relay_active_low=active_low)

    def wait_for_relay(is_held):
        wait_until(lambda: (pin(RELAY).state != active_low) == is_held, f"held to be {is_held}")

    assert pin(RELAY).state == active_low
    outputs.update(None)
    wait_for_relay(True)
    assert not any(each.state for each in pin(BUZZER).states)
    outputs.update(Priority.MEDIUM)
    wait_for_relay(False)
    wait_until(lambda: len(pin(BUZZER).states) > 2, "the buzzer to beat")
    outputs.update(None)
    assert outputs.is_holding
    outputs.hush()
    wait_for_relay(True)
    wait_until(lambda: not pin(BUZZER).state, "the buzzer to stop")

    monkeypatch.setattr(annunciator, "STALL_S", 0.1)
    outputs.update(None)
    outputs.hush()
    wait_for_relay(False)
    monkeypatch.setattr(annunciator, "STALL_S", 600)
    outputs.update(None)
    wait_for_relay(True)
    outputs.close()
    wait_until(lambda: pin(RELAY).function == "input", "the pin to be let go")
    wait_for_relay(False)


def test_a_press_acknowledges_and_a_long_one_resets(pin, start, monkeypatch):
    monkeypatch.setattr(pins, "LONG_PRESS_S", 600)
    outputs = start(**PINS)
    outputs.test()
    pin(BUTTON).drive_low()
    pin(BUTTON).drive_high()
    assert outputs.presses() == [Press.SHORT]
    assert not outputs.is_holding

    monkeypatch.setattr(pins, "LONG_PRESS_S", 0.05)
    monkeypatch.setattr(pins, "JAMMED_S", 0.01)
    pin(BUTTON).drive_low()
    wait_for_state(outputs, button="failing")
    told = []
    wait_until(lambda: told.extend(outputs.presses()) or len(told) > 1, "the long press")
    pin(BUTTON).drive_high()
    wait_for_state(outputs, button="ok")
    assert told + outputs.presses() == [Press.SHORT, Press.LONG]


def test_a_pin_that_fails_is_told_and_the_others_go_on(pin, start, monkeypatch):
    outputs = start(**PINS)
    outputs.update(None)
    wait_until(lambda: pin(RELAY).state, "the relay")
    pin(BUZZER).function = "input"
    outputs.update(Priority.HIGH)
    wait_for_state(outputs, buzzer="failing", relay="ok")
    assert not pin(RELAY).state
    pin(BUZZER).function = "output"
    wait_for_state(outputs, buzzer="ok")


def test_a_pin_in_use_is_named_and_the_others_are_let_go(pin):
    with OutputDevice(BUZZER), pytest.raises(InputError, match="buzzer_pin is 18, and GPIO18 can't be used"):
        Outputs(Settings(**PINS))
    assert pin(RELAY).function == "input"


def test_without_a_driver_the_error_says_which_to_install(monkeypatch):
    monkeypatch.setattr(Device, "pin_factory", None)
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "absent")
    with pytest.raises(InputError, match=r"relay_pin is 17, but .* install lgpio"):
        Outputs(Settings(relay_pin=RELAY))


@pytest.mark.parametrize("rest", ["", "apnea_alarm = 5"])
@pytest.mark.parametrize("active_low", [False, True])
def test_drop_relay_undoes_what_a_dead_process_left(pin, tmp_path, active_low, rest):
    config = tmp_path / "bed.toml"
    config.write_text(
        f"relay_pin = 17\nbuzzer_pin = 18\nrelay_active_low = {str(active_low).lower()}\n{rest}"
    )
    pin(RELAY).output_with_state(not active_low)
    pin(BUZZER).output_with_state(True)
    assert main(["drop-relay", "--config", str(config)]) == 0
    assert (pin(RELAY).state, pin(BUZZER).state) == (active_low, False)


@pytest.mark.parametrize(("priority", "count"), [(Priority.HIGH, 10), (Priority.MEDIUM, 3)])
def test_alsa_gets_the_pitch_and_the_pattern(pipe, start, monkeypatch, priority, count):
    monkeypatch.setattr(speaker, "LEAD_S", 10)
    start(speaker="default").update(priority)
    wanted = 10 * 2 * RATE_HZ - 2000
    wait_until(lambda: len(pipe.heard) >= wanted, "two bursts")
    raw = bytes(pipe.heard[:wanted])
    assert bursts(raw) == [count, count]
    assert {pulse.spectrum().argmax() for pulse in pulses(raw)} == {520}


def test_a_speaker_that_refuses_the_format_is_told_before_any_alarm_and_checks_play_nothing(pipe, start):
    Path(pipe.env["ALSA_CONFIG_PATH"]).write_text(ONLY_STEREO)
    outputs = start(speaker="default")
    assert "plughw" in wait_until(lambda: outputs.problems, "the problem")[0]
    pipe.plug()
    wait_for_state(outputs, speaker="ok")
    assert not pipe.heard


def test_a_speaker_that_is_unplugged_is_told_while_quiet_and_sounds_once_it_is_back(pipe, pin, start):
    outputs = start(speaker="default", volume=50, **PINS)
    outputs.update(None)
    pipe.plug(False)
    wait_for_state(outputs, speaker="failing")
    assert "'default' makes no sound" in outputs.problems[0]
    assert "aplay -L" in outputs.problems[0]
    assert not pipe.heard

    outputs.update(Priority.HIGH)
    wait_until(lambda: pin(BUZZER).state, "the buzzer")
    pipe.plug()
    wait_for_state(outputs, speaker="ok")
    first = pulses(bytes(pipe.heard))[0]
    assert (first.spectrum().argmax(), first.samples.max()) == (520, pytest.approx(32767 / 2, rel=0.1))


def test_a_speaker_that_starts_late_is_heard_for_as_long(pipe, start, monkeypatch, tmp_path):
    slow = tmp_path / "aplay"
    slow.write_text(f'#!/bin/sh\nsleep 1.5\nexec {shutil.which("aplay")} "$@"\n')
    slow.chmod(0o755)
    monkeypatch.setattr(shutil, "which", lambda _: str(slow))
    monkeypatch.setattr(annunciator, "MINIMUM_S", 1.4)
    outputs = start(speaker="default")
    outputs.update(Priority.HIGH)
    outputs.update(None)
    wait_until(lambda: len(pulses(bytes(pipe.heard))) >= 3, "the first pulses")


def test_a_stuck_speaker_is_told_until_it_has_played(pipe, start, monkeypatch):
    monkeypatch.setattr(aplay, "STUCK_S", 1)
    pipe.is_stuck = True
    outputs = start(speaker="default")
    outputs.update(Priority.HIGH)
    wait_for_state(outputs, speaker="failing")
    assert "stuck" in outputs.problems[0]
    outputs.update(None)
    outputs.hush()
    monkeypatch.setattr(aplay, "STUCK_S", 60)
    pipe.is_stuck = False
    wait_for_state(outputs, speaker="ok")


def test_without_aplay_the_problem_names_its_package(start, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    outputs = start(speaker="default")
    assert "alsa-utils" in wait_until(lambda: outputs.problems, "the problem")[0]
