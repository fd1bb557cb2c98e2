"""Checks of the speaker and the pins, while no daemon has them. Nothing sounds, and no relay is held."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from agent.common.errors import InputError
from agent.common.outputs import gpio
from agent.common.outputs.annunciator import Annunciator
from agent.common.outputs.speaker import Speaker
from agent.common.settings import Settings
from agent.common.text import one_line
from agent.tools.doctor.findings import Finding, Grade


def check_outputs(settings: Settings, *, may_be_in_use: bool) -> Iterator[Finding]:
    if settings.speaker:
        speaker = Speaker(settings.speaker, settings.volume, Annunciator(), prove=True)
        with contextlib.closing(speaker):
            speaker.checked.wait()
        works = f"{one_line(settings.speaker, 80)} takes sound. Only a test tells whether it can be heard"
        yield Finding(Grade.FAIL if speaker.problem else Grade.OK, "speaker", speaker.problem or works)
    for name, open_device in gpio.openers(settings).items():
        if may_be_in_use:  # Some drivers would let it be taken, and the nurse would be called.
            yield Finding(Grade.NOTE, name, "Not checked, as the service may have the pin")
            continue
        try:
            with open_device(settings) as device:
                is_down = name == "button" and device.is_active
        except InputError as error:
            yield Finding(Grade.FAIL, name, str(error))
        else:
            works = f"GPIO{getattr(settings, f'{name}_pin')} can be used"
            yield Finding(Grade.FAIL, name, gpio.JAMMED) if is_down else Finding(Grade.OK, name, works)
