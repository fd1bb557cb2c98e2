"""Claiming pins through gpiozero, which is loaded only here, and saying why one can't be had."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from agent.common.errors import InputError
from agent.common.settings import Settings
from agent.common.text import one_line

BOUNCE_S = 0.03
NO_DRIVER = (
    "no GPIO driver works here. On a Raspberry Pi, install lgpio into Breathwatch's environment, "
    "and add this user to the group gpio. Elsewhere, leave the pins unset"
)
JAMMED = "The button is stuck down. Free it, or wire it to close only when pressed."

Device = Any
"""gpiozero has no annotations."""


def open_relay(settings: Settings) -> Device:
    """Dropped."""
    with _claiming("relay_pin", settings.relay_pin) as gpiozero:
        return gpiozero.OutputDevice(settings.relay_pin, active_high=not settings.relay_active_low)


def open_buzzer(settings: Settings) -> Device:
    with _claiming("buzzer_pin", settings.buzzer_pin) as gpiozero:
        return gpiozero.OutputDevice(settings.buzzer_pin)


def open_button(settings: Settings) -> Device:
    """Between the pin and ground. gpiozero's `Button` would add a thread that wakes ten times a second."""
    with _claiming("button_pin", settings.button_pin) as gpiozero:
        return gpiozero.DigitalInputDevice(settings.button_pin, pull_up=True, bounce_time=BOUNCE_S)


def openers(settings: Settings) -> dict[str, Callable[[Settings], Device]]:
    """For each of the three that has a pin."""
    every = {"relay": open_relay, "buzzer": open_buzzer, "button": open_button}
    return {name: opener for name, opener in every.items() if getattr(settings, f"{name}_pin") is not None}


@contextlib.contextmanager
def _claiming(key: str, pin: int | None) -> Iterator[Any]:
    with warnings.catch_warnings(record=True) as tried:
        warnings.simplefilter("always")  # It warns of each driver that it tries in vain.
        import gpiozero

        try:
            yield gpiozero
        except (gpiozero.BadPinFactory, ImportError) as error:
            first = one_line(str(tried[0].message if tried else error), 200)
            raise InputError(f"{key} is {pin}, but {NO_DRIVER}. ({first})") from None
        except gpiozero.PinInvalidPin:
            raise InputError(
                f"{key} is {pin}, and this board has no GPIO{pin}. "
                "Give the GPIO number, not the place on the header."
            ) from None
        except Exception as error:  # Each driver has errors of its own.
            raise InputError(
                f"{key} is {pin}, and GPIO{pin} can't be used: {one_line(str(error), 200)}. Choose a pin "
                "that nothing else uses, and check that this user is in the group gpio."
            ) from None
