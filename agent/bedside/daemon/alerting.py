"""What the bed does about its alarms by itself, with or without a broker: its outputs, and its log."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime

import structlog

from agent.common.attention import ActiveAlarm, attention, highest
from agent.common.messages import Alarm, Alarms, AlarmState, Command, Via, rfc3339
from agent.common.outputs import Outputs

log = structlog.get_logger()


class Alerting:
    def __init__(self, outputs: Outputs) -> None:
        self.outputs = outputs
        self._reminding: set[str] = set()
        self._standby_until: datetime | None = None

    def update(self, active: Iterable[Alarm]) -> None:
        """In every round of the loop: this is what holds the relay."""
        calling = (
            ActiveAlarm(alarm.kind, alarm.priority, alarm.state is AlarmState.ACKNOWLEDGED, alarm.reminding)
            for alarm in active
        )
        self.outputs.update(highest(attention(calling)))

    def follow(self, alarms: Alarms) -> None:
        """Each list as it is made, since an alarm may come and go within one round."""
        self.update(alarms.active)
        for alarm in alarms.active:
            if alarm.reminding and alarm.id not in self._reminding:
                log.warning("An acknowledged alarm still stands.", kind=alarm.kind.value, id=alarm.id)
        self._reminding = {alarm.id for alarm in alarms.active if alarm.reminding}
        if (until := alarms.standby_until) and until != self._standby_until:
            log.warning("On standby: the bed is not watched.", until=rfc3339(until), by=alarms.standby_by)
        elif self._standby_until and not until:
            log.info("The standby has ended.")
        self._standby_until = until

    def carried_out(self, command: Command) -> None:
        if command.command == "test":
            self.outputs.test()
        elif command.command in ("acknowledge", "reset", "standby"):
            self.outputs.hush()

    def presses(self) -> list[Command]:
        """The button's, since the last call."""
        commands = [Command(command=press.value, via=Via.BUTTON) for press in self.outputs.presses()]
        for command in commands:
            log.info("Got a command.", command=command.command, via=command.via)
        return commands
