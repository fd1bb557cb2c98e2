"""The night's tally, which the alarms can do without: what goes wrong in it is caught, and named."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import ValidationError

from agent.bedside.monitor.history import History
from agent.bedside.monitor.night import NightLog, NightSnapshot
from agent.bedside.monitor.stamps import Clock
from agent.common.text import named

T = TypeVar("T")


class GuardedNight:
    """A tally that fails is dropped for a new one: figures with a hole in them would mislead."""

    def __init__(self, clock: Clock, stored: dict[str, Any] | None, stored_history: object) -> None:
        self.problem: str | None = None
        self.history = History()
        if stored_history is not None:
            try:
                self.history = History.model_validate(stored_history)
            except ValidationError:
                self.problem = "The earlier nights are damaged or from a later version, and start anew."
        self._clock = clock
        self._log = NightLog(clock, self.history)
        if stored is not None:
            restored = self.use(lambda _: NightLog(clock, self.history, NightSnapshot.model_validate(stored)))
            self._log = restored or self._log

    def use(self, action: Callable[[NightLog], T]) -> T | None:
        try:
            return action(self._log)
        except Exception as error:
            self.problem = f"The night's figures were lost, and start anew: {named(error)}"
            self._log = NightLog(self._clock, self.history)
            return None
