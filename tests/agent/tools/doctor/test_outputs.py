"""The doctor's checks of the speaker and the pins."""

import pytest
from gpiozero import Device, OutputDevice
from gpiozero.pins.mock import MockFactory

from agent.common.settings import Settings
from agent.tools.doctor.outputs import check_outputs
from tests.support.outputs import BUZZER, PINS, RELAY, PipeSpeaker


@pytest.mark.parametrize(("device", "grade"), [("default", "ok"), ("--version", "FAIL")])
def test_each_is_judged_and_nothing_acts(tmp_path, monkeypatch, device, grade):
    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    with PipeSpeaker(tmp_path) as pipe, OutputDevice(BUZZER):
        monkeypatch.setenv("ALSA_CONFIG_PATH", pipe.env["ALSA_CONFIG_PATH"])
        findings = list(check_outputs(Settings(speaker=device, **PINS), may_be_in_use=False))
    grades = {each.subject: each.grade for each in findings}
    assert grades == {"speaker": grade, "relay": "ok", "buzzer": "FAIL", "button": "ok"}
    assert not pipe.sounded_at
    assert not any(each.state for each in Device.pin_factory.pin(RELAY).states)


def test_the_services_pins_are_left_alone(monkeypatch):
    monkeypatch.setattr(Device, "pin_factory", None)
    assert {each.grade for each in check_outputs(Settings(**PINS), may_be_in_use=True)} == {"note"}
    assert Device.pin_factory is None
