"""The loop that passes alarms on to people: by `serve`'s own speaker and pins first, and then by phone."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Awaitable

import structlog
from pydantic import SecretStr

from agent.common.errors import CommandError
from agent.common.outputs import Outputs, Press
from agent.common.systemd import Notifier
from agent.ward.calls.alerts import Alerts
from agent.ward.calls.dispatcher import Dispatcher
from agent.ward.calls.heartbeat import Heartbeat
from agent.ward.web import words
from agent.ward.web.control import Control
from agent.ward.web.orders import Orders
from agent.ward.web.overview import Banner

log = structlog.get_logger()

TICK_S = 0.2
REST_S = 0.03
"""The least time between two rounds, so that a flood of alarms costs few."""
BUTTON = "the server's button"


class Alerting:
    def __init__(
        self, orders: Orders, outputs: Outputs, dispatcher: Dispatcher, heartbeat_url: SecretStr | None
    ) -> None:
        self.dispatcher = dispatcher
        self.outputs = outputs
        self._orders, self._overview = orders, orders.overview
        self._alerts = Alerts(self._overview, dispatcher.escalation, dispatcher.down_s, outputs.hush)
        self._heartbeat = Heartbeat(heartbeat_url, self._is_able) if heartbeat_url else None
        self._changed = asyncio.Event()
        self._problems: list[str] = []
        self._drives_outputs = False
        self._overview.listeners.append(lambda _: self._changed.set())
        self._overview.banners.append(self._banners)

    async def run(self) -> None:
        systemd = Notifier()
        systemd.ready()
        try:
            async with asyncio.TaskGroup() as tasks:
                if self._heartbeat:
                    tasks.create_task(self._heartbeat.run())
                while True:
                    self._changed.clear()
                    self._update(now := time.monotonic())
                    for press in self.outputs.presses():
                        self._alerts.quieten(BUTTON, now)
                        tasks.create_task(self._answer(press))
                    systemd.advanced(self._status)
                    await asyncio.sleep(REST_S)
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(TICK_S):
                            await self._changed.wait()
        finally:
            systemd.stopping()
            self.outputs.close()
            self.dispatcher.close()

    def _update(self, now: float) -> None:
        self._alerts.update(now)
        priority = self._alerts.priority(now)
        # A restart in the middle of an alarm must not take up the relay for a moment.
        self._drives_outputs |= bool(priority) or self._alerts.is_informed(now)
        if self._drives_outputs:
            self.outputs.update(priority)
        self.dispatcher.update(now)
        for problem in (problems := self.outputs.problems):
            if problem not in self._problems:
                log.error(problem)
        self._problems = problems

    async def _answer(self, press: Press) -> None:
        devices = self._overview.troubled() if self._overview.connected else []
        steps = self._resets(devices) if press is Press.LONG else self._acknowledgements(devices)
        await asyncio.gather(*map(_tried, steps))

    def _acknowledgements(self, devices: list[str]) -> list[Awaitable[str]]:
        board, steps = self._overview.board, list[Awaitable[str]]()
        for device in filter(self._overview.attention, devices):
            control = Control(self._orders, device, BUTTON)
            if board.beds[device].silent:
                steps.append(control.acknowledge_silence())
            elif ids := [alarm.id for alarm in board.active(device) if alarm.awaits_acknowledgement]:
                steps.append(control.acknowledge(ids))
        return steps

    def _resets(self, devices: list[str]) -> list[Awaitable[str]]:
        """A reset says that a person has checked the bed, and a button can't say which of several it was."""
        board = self._overview.board
        devices = [each for each in devices if any(map(words.can_reset, board.rows[each].alarms))]
        if len(devices) > 1:
            log.warning("The button resets nothing while several beds have alarms. Reset each on the page.")
            return []
        # The start of the press acknowledged what the person heard. An alarm that came later stays.
        seen = {each: [a.id for a in board.active(each) if not a.awaits_acknowledgement] for each in devices}
        return [Control(self._orders, device, BUTTON).reset(ids) for device, ids in seen.items() if ids]

    def _is_able(self) -> bool:
        return not self._overview.blind and self.dispatcher.is_able

    def _status(self) -> str:
        if lost := self._overview.blind:
            return lost.heading
        return f"Beds: {len(self._overview.board.rows)}, of which calling: {len(self._overview.calling)}"

    def _banners(self) -> list[Banner]:
        own = [Banner("The server's own alarm may not work.", problem) for problem in self._problems]
        return own + self.dispatcher.banners() + (self._heartbeat.banners() if self._heartbeat else [])


async def _tried(step: Awaitable[str]) -> None:
    """If it fails, the sound goes on, and the record says why."""
    try:
        await step
    except CommandError as error:
        log.warning(f"The button's press had no effect. {error}")
