"""The pins' thread: it holds the relay, beats the buzzer and times the button."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable
from enum import Enum

from agent.common.messages import Priority
from agent.common.outputs import gpio, sounds
from agent.common.outputs.annunciator import Annunciator
from agent.common.settings import Settings
from agent.common.text import one_line

LONG_PRESS_S = 3.0
JAMMED_S = 30.0
RETRY_S = 1.0


class Press(Enum):
    """Each value is the command that it stands for."""

    SHORT = "acknowledge"
    """Told as the button goes down, so also at the start of a long one."""
    LONG = "reset"


class Pins:
    def __init__(
        self, settings: Settings, annunciator: Annunciator, on_press: Callable[[Press], None]
    ) -> None:
        """Raises `InputError` for a pin that can't be had."""
        self._annunciator = annunciator
        self._on_press = on_press
        self._wakeup = threading.Event()
        self._is_closed = False
        self._devices: dict[str, gpio.Device] = {}
        self._levels: dict[str, bool] = {}
        self.problems: dict[str, str | None] = {}
        """Of each output that is set."""
        self._pressed_at: float | None = None
        self._long_at = math.inf
        with contextlib.ExitStack() as claimed:
            for name, open_device in gpio.openers(settings).items():
                self._devices[name] = claimed.enter_context(open_device(settings))
                self.problems[name] = None
            self._claimed = claimed.pop_all()
        if button := self._devices.get("button"):
            button.when_activated, button.when_deactivated = self._pressed, self._released
            if button.is_active:  # Nobody pressed it, so it must not reset anything.
                self._pressed_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="pins", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wakeup.set()

    def close(self) -> None:
        self._is_closed = True
        self.wake()
        self._thread.join(0.3)

    def _pressed(self) -> None:
        self._pressed_at = time.monotonic()
        self._long_at = self._pressed_at + LONG_PRESS_S
        self._on_press(Press.SHORT)
        self.wake()

    def _released(self) -> None:
        self._pressed_at, self._long_at = None, math.inf
        self.wake()

    def _run(self) -> None:
        playing: Priority | None = None
        began = 0.0
        try:
            while not self._is_closed:
                now = time.monotonic()
                wait_s = min(self._annunciator.steady_for_s(now), self._time_button(now))
                if (priority := self._annunciator.sound(now)) is not playing:
                    playing, began = priority, now
                is_on, pulse_s = sounds.pulse_at(playing, now - began) if playing else (False, math.inf)
                self._drive("relay", not playing and self._annunciator.stalls_at < math.inf)
                self._drive("buzzer", is_on)
                self._wakeup.wait(min(wait_s, pulse_s, RETRY_S if any(self.problems.values()) else math.inf))
                self._wakeup.clear()
        finally:
            self._drive("relay", False)
            self._drive("buzzer", False)
            self._claimed.close()

    def _drive(self, name: str, is_on: bool) -> None:
        if name not in self._devices or self._levels.get(name) is is_on:
            return
        try:
            self._devices[name].value = is_on
        except Exception as error:  # Each driver has errors of its own.
            self._levels.pop(name, None)
            self.problems[name] = (
                f"The {name}'s pin can't be set: {one_line(str(error), 200)}. Restart the device."
            )
        else:
            self._levels[name], self.problems[name] = is_on, None

    def _time_button(self, now: float) -> float:
        """How soon to look again."""
        # A contact that bounces may lose its release, and only a button that is really held may reset.
        if self._pressed_at is not None and not self._devices["button"].is_active:
            self._released()
        if now >= self._long_at:
            self._long_at = math.inf
            self._on_press(Press.LONG)
        if "button" in self._devices:
            is_jammed = (pressed_at := self._pressed_at) is not None and now - pressed_at > JAMMED_S
            self.problems["button"] = gpio.JAMMED if is_jammed else None
        return self._long_at - now
