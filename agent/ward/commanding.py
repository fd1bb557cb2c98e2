"""A person's command to one bed, and the bed's own word that it took."""

from __future__ import annotations

import queue
import time
from collections.abc import Callable, Sequence
from typing import Literal

from agent.common import topics
from agent.common.errors import CommandError
from agent.common.messages import AlarmKind, AlarmState, Command
from agent.common.mqtt import Broker, Connection, NotConnectedError, Received, RefusedError
from agent.common.text import one_line
from agent.ward.payloads import AlarmPayload, AlarmsPayload, UnreadableError, read

RETAINED_S = 3.0
"""A broker sends what it retains straight after the subscription. Nothing marks the end, so this does."""
REPEATED_S = topics.ALIVE_INTERVAL_S + 2
"""Where nothing is retained, a bed repeats its list of alarms with each sign of life."""

Active = Sequence[AlarmPayload]


def acknowledge(broker: Broker, device: str, alarm_id: str | None, timeout_s: float) -> str:
    """What happened, for the person. Raises `CommandError` unless the bed confirms it."""
    with _Bed(broker, device, timeout_s) as bed:
        chosen = bed.choose(alarm_id)
        if not chosen:
            return f"{device} has no active alarm."
        waiting = {alarm.id for alarm in chosen if alarm.state is AlarmState.RAISED}
        if not waiting:
            return f"{device}: {_kinds(chosen)} was acknowledged already, and is still active."
        # By id, so that an alarm which is raised meanwhile, and which nobody has seen, stays loud.
        bed.send(
            "acknowledge",
            sorted(waiting),
            done=lambda active: not any(a.id in waiting and a.state is AlarmState.RAISED for a in active),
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
            "reset",
            [alarm_id or (ending[0].id if ending else None)],
            done=lambda active: not any(alarm.id in ids for alarm in active),
        )
        text = f"{device}: reset, which cleared {_kinds(ending) or 'no alarm'}."
        return f"{text} Still active: {_kinds(bed.active)}." if bed.active else text


def _kinds(alarms: Active) -> str:
    return one_line(", ".join(alarm.kind for alarm in alarms))


class _Bed:
    """Entering connects, and fails unless the bed is online and has listed its alarms."""

    def __init__(self, broker: Broker, device: str, timeout_s: float) -> None:
        self.active: Active = ()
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

    def send(
        self,
        command: Literal["acknowledge", "reset"],
        ids: Sequence[str | None],
        done: Callable[[Active], bool],
    ) -> None:
        """Return once a list of alarms that came after the command is `done`."""
        self._listed = False
        try:
            for alarm_id in ids:
                payload = Command(command=command, id=alarm_id).to_json()
                self._connection.publish(topics.COMMAND.of(self._device), payload).result(self._timeout_s)
        except RefusedError:
            raise CommandError(
                f"The broker does not let this user write {topics.COMMAND.of(self._device)}: check its ACL."
            ) from None
        except (NotConnectedError, TimeoutError):
            raise CommandError(
                f"The broker was lost, so the {command} may not have arrived: try again."
            ) from None
        if not self._wait(lambda: self._listed and done(self.active), self._timeout_s):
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
