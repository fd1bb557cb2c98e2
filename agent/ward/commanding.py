"""A person's command to one bed, and the bed's own word that it took."""

from __future__ import annotations

import contextlib
import getpass
import os
import queue
import secrets
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import BaseModel, ValidationError

from agent.common import topics
from agent.common.errors import CommandError
from agent.common.messages import AlarmKind, AlarmState, Command, CommandName, Via
from agent.common.mqtt import Broker, Connection, NotConnectedError, Received, RefusedError
from agent.common.text import one_line
from agent.ward.payloads import AlarmPayload, AlarmsPayload, UnreadableError, read

RETAINED_S = 3.0
"""A broker sends what it retains straight after the subscription. Nothing marks the end, so this does."""
REPEATED_S = topics.ALIVE_INTERVAL_S + 2
"""Where nothing is retained, a bed repeats its list of alarms with each sign of life."""

Active = Sequence[AlarmPayload]


class _Receipt(BaseModel):
    ref: str | None = None
    done: bool = False


class _Reminder(BaseModel):
    id: str
    reminding: bool = False


class _Since12(BaseModel):
    """What `alarms` has from 1.2.0 on."""

    active: list[_Reminder]
    receipts: list[_Receipt]


def acknowledge(broker: Broker, device: str, alarm_id: str | None, timeout_s: float) -> str:
    """What happened, for the person. Raises `CommandError` unless the bed confirms it."""
    with _Bed(broker, device, timeout_s) as bed:
        chosen = bed.choose(alarm_id)
        if not chosen:
            return f"{device} has no active alarm."
        waiting = {alarm.id for alarm in chosen if bed.calls(alarm)}
        if not waiting:
            return f"{device}: {_kinds(chosen)} was acknowledged already, and is still active."
        # By id, so that an alarm which is raised meanwhile, and which nobody has seen, stays loud.
        bed.send(
            [_command("acknowledge", id=each) for each in sorted(waiting)],
            done=lambda: not any(alarm.id in waiting and bed.calls(alarm) for alarm in bed.active),
        )
        if known := [alarm for alarm in bed.active if alarm.id in waiting]:
            return f"{device}: acknowledged {_kinds(known)}. It stays active until its cause is gone."
        return f"{device}: {_kinds(chosen)} has ended meanwhile."


def reset(broker: Broker, device: str, alarm_id: str | None, timeout_s: float) -> str:
    """What happened, for the person. Raises `CommandError` unless the bed confirms it."""
    with _Bed(broker, device, timeout_s) as bed:
        bed.choose(alarm_id)
        ending = [alarm for alarm in bed.active if alarm.kind != AlarmKind.SENSOR_FAULT]
        ids = {alarm.id for alarm in ending}
        bed.send(
            [_command("reset", id=alarm_id or (ending[0].id if ending else None))],
            done=lambda: not any(alarm.id in ids for alarm in bed.active),
        )
        text = f"{device}: reset, which cleared {_kinds(ending) or 'no alarm'}."
        return f"{text} Still active: {_kinds(bed.active)}." if bed.active else text


def standby(broker: Broker, device: str, for_s: float, timeout_s: float) -> str:
    """What happened, for the person. Raises `CommandError` unless the bed confirms it."""
    with _Bed(broker, device, timeout_s) as bed:
        if not bed.extras:
            raise CommandError(
                f"{device} is older than 1.2.0 and has no standby: upgrade it. It is still watched."
            )
        cleared = f", which cleared {_kinds(bed.active)}" if bed.active else ""
        until = datetime.now(UTC) + timedelta(seconds=for_s)
        if not bed.ask(_command("standby", for_s=for_s)):
            raise CommandError(f"{device} did not go on standby, and is still watched: try again.")
        return f"{device}: on standby{cleared}. It is not watched until {until.astimezone():%F %H:%M %Z}."


def resume(broker: Broker, device: str, timeout_s: float) -> str:
    """What happened, for the person. Raises `CommandError` unless the bed confirms it."""
    with _Bed(broker, device, timeout_s) as bed:
        if bed.extras and bed.ask(_command("resume")):
            return f"{device}: the standby has ended, and it is watched again."
        return f"{device} is not on standby."


def _command(name: CommandName, **keys: Any) -> Command:
    user = os.environ.get("SUDO_USER")
    with contextlib.suppress(KeyError, OSError):  # A container's user may have no name.
        user = user or getpass.getuser()
    by = one_line(user) if user else None
    return Command(command=name, by=by, via=Via.COMMAND_LINE, ref=secrets.token_hex(8), **keys)


def _kinds(alarms: Active) -> str:
    return one_line(", ".join(alarm.kind for alarm in alarms))


class _Bed:
    """Entering connects, and fails unless the bed is online and has listed its alarms."""

    def __init__(self, broker: Broker, device: str, timeout_s: float) -> None:
        self.active: Active = ()
        self.extras: _Since12 | None = None
        """None for an older bed."""
        self._device = device
        self._timeout_s = timeout_s
        self._online = False
        self._listed = False
        self._inbox: queue.SimpleQueue[Received] = queue.SimpleQueue()
        filters = [topics.AVAILABILITY.of(device), topics.ALARMS.of(device)]
        # At QoS 1 a cluster has to agree on a queue first, which it can't while it elects a leader.
        self._connection = Connection(
            broker,
            subscriptions=filters,
            unqueued=filters if broker.others else (),
            on_message=self._inbox.put,
        )

    def __enter__(self) -> _Bed:
        self._connection.__enter__()
        try:
            self._find()
        except BaseException:
            self._connection.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.stop()

    def _find(self) -> None:
        if not (link := self._connection.link):
            raise CommandError("The broker was lost, so nothing was done: try again.")
        deadline = time.monotonic() + self._timeout_s
        while refused := link.refused_filters:
            if time.monotonic() > deadline:
                raise CommandError(f"The broker refuses a subscription to {refused[0]}: check its ACL.")
            time.sleep(0.1)
        patience_s = min(RETAINED_S, self._timeout_s) if link.limits.retain else REPEATED_S
        if not self._wait(lambda: self._online and self._listed, patience_s):
            raise CommandError(
                f"{self._connection.broker} shows no bed {self._device}: "
                "check the name with `breathwatch watch`, and that the ACL lets you read it."
                + (" If a node has just failed, try again." if self._connection.broker.others else "")
            )

    def choose(self, alarm_id: str | None) -> Active:
        chosen = [alarm for alarm in self.active if alarm_id in (None, alarm.id)]
        if alarm_id is not None and not chosen:
            active = _kinds(self.active) or "none"
            raise CommandError(
                f"{self._device} has no active alarm {alarm_id} (active: {active}); nothing was done."
            )
        return chosen

    def calls(self, alarm: AlarmPayload) -> bool:
        reminding = {each.id for each in self.extras.active if each.reminding} if self.extras else ()
        return alarm.state is AlarmState.RAISED or alarm.id in reminding

    def ask(self, command: Command) -> bool:
        """Whether its receipt says that it was done."""

        def receipts() -> list[_Receipt]:
            return [each for each in self.extras.receipts if each.ref == command.ref] if self.extras else []

        self.send([command], done=lambda: bool(receipts()))
        return receipts()[0].done

    def send(self, commands: Sequence[Command], done: Callable[[], bool]) -> None:
        """Return once it is `done` by a list of alarms that came after the commands."""
        self._listed, command = False, commands[0].command
        try:
            for each in commands:
                payload = each.to_json(before_1_2=not self.extras)
                self._connection.publish(topics.COMMAND.of(self._device), payload).result(self._timeout_s)
        except RefusedError:
            raise CommandError(
                f"The broker does not let this user write {topics.COMMAND.of(self._device)}: check its ACL."
            ) from None
        except (NotConnectedError, TimeoutError):
            raise CommandError(
                f"The broker was lost, so the {command} may not have arrived: try again."
            ) from None
        if not self._wait(lambda: self._listed and done(), self._timeout_s):
            link = self._connection.link
            raise CommandError(
                f"{self._device} has not confirmed the {command} in {self._timeout_s:g} s: go to the bed."
                + (" This broker hides a refusal, so check its ACL too." if link and not link.mqtt5 else "")
            )

    def _wait(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        while not condition():
            try:
                self._take(self._inbox.get(timeout=max(0, deadline - time.monotonic())))
            except queue.Empty:
                return False
        return True

    def _take(self, message: Received) -> None:
        if message.topic == topics.AVAILABILITY.of(self._device):
            self._online = message.payload == topics.ONLINE.encode()
            if not self._online:
                raise CommandError(f"{self._device} is offline and takes no command: go to the bed.")
            return
        self._online |= not message.retained
        try:
            self.active, self._listed = read(AlarmsPayload, message.payload).active, True
        except UnreadableError:
            raise CommandError(
                f"{self._device} lists its alarms in a form that can't be read: go to the bed."
            ) from None
        try:
            self.extras = _Since12.model_validate_json(message.payload)
        except ValidationError:
            self.extras = None
