"""All outputs as one object. No method waits for a device, but `close`."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Literal

from agent.common.messages import Priority
from agent.common.outputs.annunciator import Annunciator
from agent.common.outputs.gpio import openers
from agent.common.outputs.pins import Pins, Press
from agent.common.outputs.speaker import Speaker
from agent.common.settings import Settings

MAX_WAITING_PRESSES = 16


class Outputs:
    """With nothing set, it starts no thread and does nothing."""

    def __init__(self, settings: Settings, on_press: Callable[[], object] = lambda: None) -> None:
        """Raises `InputError` for a bad pin. `on_press` is called on another thread: see `presses`."""
        self._annunciator = Annunciator()
        self._on_press = on_press
        self._presses: deque[Press] = deque(maxlen=MAX_WAITING_PRESSES)
        self._pins = self._speaker = None
        if openers(settings):
            self._pins = Pins(settings, self._annunciator, self._pressed)
        if settings.speaker:
            self._speaker = Speaker(settings.speaker, settings.volume, self._annunciator)
        self._parts: list[Pins | Speaker] = [part for part in (self._pins, self._speaker) if part]

    def update(self, priority: Priority | None) -> None:
        """What calls for attention. Tell each change at once, and tell it again at least once a second.

        The relay is held from the first call on. When the calls stop, the loop has stalled: the relay drops
        and the alarm sounds. A sound that has begun lasts 10 s, unless it is hushed.
        """
        if self._annunciator.update(priority, time.monotonic()):
            self._wake()

    def hush(self) -> None:
        """A person has answered, so a sound need not last its 10 s. What still calls goes on sounding."""
        self._annunciator.hush()
        self._wake()

    def test(self) -> None:
        """The speaker, the buzzer and the relay act for a few seconds."""
        self._annunciator.test(time.monotonic())
        self._wake()

    def presses(self) -> list[Press]:
        """Those since the last call. A press hushes by itself."""
        presses = [self._presses.popleft() for _ in range(len(self._presses))]
        if presses:
            self.hush()
        return presses

    @property
    def is_holding(self) -> bool:
        """A sound has yet to last its time."""
        return bool(self._parts) and self._annunciator.is_holding(time.monotonic())

    @property
    def states(self) -> dict[str, Literal["ok", "failing"]]:
        """`ok` or `failing`, for each of `speaker`, `buzzer`, `relay` and `button` that is set."""
        return {name: "failing" if problem else "ok" for name, problem in self._problems().items()}

    @property
    def problems(self) -> list[str]:
        """A line each, with the remedy."""
        return [problem for problem in self._problems().values() if problem]

    def close(self) -> None:
        """Drops the relay, and ends any sound."""
        for part in self._parts:
            part.close()

    def _problems(self) -> dict[str, str | None]:
        speaker = {"speaker": self._speaker.problem} if self._speaker else {}
        return speaker | (self._pins.problems if self._pins else {})

    def _pressed(self, press: Press) -> None:
        self._presses.append(press)
        self._on_press()

    def _wake(self) -> None:
        for part in self._parts:
            part.wake()
