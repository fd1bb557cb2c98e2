"""The one meaning of "confirmed". Whatever is sent to a bed is on record before it goes, and pending from
then until the bed says what came of it, however late, or is plainly back without it.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from agent.common import topics
from agent.common.errors import CommandError
from agent.common.messages import AlarmState, Command
from agent.common.mqtt import Connection, NotConnectedError, RefusedError
from agent.ward.bed import Bed
from agent.ward.web import words
from agent.ward.web.notes import Order
from agent.ward.web.overview import Overview
from agent.ward.web.store import writes
from agent.ward.web.store.recorder import Recorder

CONFIRM_S = 8.0
TICK_S = 0.25
SETTLE_S = 3.0
"""A bed that has just been heard again may still be working through what waited for it."""
RESEND_S = 15.0
MAX_PENDING = 16
"""Of one bed's orders that do not last."""
MAX_OUTCOMES = 20
OLD_COMMANDS = ("acknowledge", "reset", "aim", "new_sleeper")
"""All that release 1.1.0 knows."""

PENDING = "not confirmed"
NOT_TAKEN = "The bed did not get this."
NEEDLESS = "The bed had nothing to do."
WITHDRAWN = "The bed did not confirm this, so it was withdrawn."


class PendingError(CommandError):
    """The bed has not answered in time, and still may."""

    def __init__(self, message: str, ref: str) -> None:
        super().__init__(message)
        self.ref = ref


class Outcome(NamedTuple):
    ok: bool
    message: str


@dataclass
class _Progress:
    """Of an order, on the steady clock. After a restart it begins afresh."""

    sent_at: float = -math.inf
    listed_seq: int = -1
    back_at: float = math.inf
    """When the bed was first heard after its answer was overdue."""
    is_unsigned: bool = False
    """It went without its `ref`, since the bed was not known to take one."""
    is_awaited: bool = False
    """A request is dealing with it."""


class Orders:
    def __init__(self, overview: Overview, recorder: Recorder, connection: Connection) -> None:
        self.overview = overview
        self.recorder = recorder
        self.outcomes: dict[str, Outcome] = {}
        """The latest that came late, by their order's `ref`, for the page that is still waiting."""
        self._connection = connection
        self._progress: dict[tuple[str, str], _Progress] = {
            (device, order.ref): _Progress()
            for device, notes in overview.notes.items()
            for order in notes.orders
        }

    async def run(self) -> None:
        while True:
            for device in {device for device, _ in self._progress}:
                self._pursue(device)
            if changes := self.overview.unsaved_notes():
                self.recorder.add_urgent(changes, lambda: None)
            await asyncio.sleep(TICK_S)

    def new(self, user: str | None, action: str, subjects: Sequence[str | None], **keys: Any) -> Order:
        ref = secrets.token_hex(8)
        return Order(ref=ref, at_s=time.time(), user=user, action=action, subjects=list(subjects), **keys)

    async def record(self, device: str, order: Order, outcome: str) -> None:
        await self.recorder.store([*_rows(device, order, outcome), *self.overview.unsaved_notes()])
        self.overview.touch(device)

    async def carry_out(self, device: str, order: Order) -> bool:
        """Whether the bed has done it. False is for a lasting order that waits; else `CommandError`."""
        name = self.overview.name_of(device)
        if not self.is_reachable(device) and not order.lasting:
            await self.record(device, order, "The bed was silent.")
            raise CommandError(f"{name} is silent and takes no command. Go to the bed.")
        with self.pending(device, order) as progress:
            await self.record(device, order, PENDING)
            if order.lasting and not (self.is_reachable(device) and self._knows(device, order)):
                return False
            try:
                await self._delivered(device, *self._send(device, order))
            except PermissionError as error:
                await self.close(device, order, str(error))
                raise CommandError(str(error)) from None
            except ConnectionError as error:
                raise PendingError(str(error), order.ref) from None
            await self.overview.until(lambda: self._answer(device, order, progress), CONFIRM_S)
            if not (answer := self._answer(device, order, progress)):
                if order.lasting:
                    return False
                raise PendingError(
                    f"{name} has not confirmed this in {CONFIRM_S:g} s. Go to the bed.", order.ref
                )
            await self.close(device, order, answer)
        if answer != writes.CONFIRMED:
            raise CommandError(f"{name}: {answer}")
        return True

    @contextlib.contextmanager
    def pending(self, device: str, order: Order) -> Iterator[_Progress]:
        """The caller deals with it meanwhile. Unless it is closed by then, it is pursued from there on."""
        orders = self.overview.notes[device].orders
        for oldest in [each for each in orders if each.command and not each.lasting][:-MAX_PENDING]:
            self._drop(device, oldest)
        orders.append(order)
        progress = self._progress[device, order.ref] = _Progress(is_awaited=True)
        self.overview.noted(device)
        try:
            yield progress
        finally:
            progress.is_awaited = False
            self.overview.touch(device)

    async def close(self, device: str, order: Order, outcome: str) -> None:
        self._drop(device, order)
        await self.record(device, order, outcome)

    def overdue(self, device: str) -> list[Order]:
        orders = self.overview.notes[device].orders
        return [order for order in orders if not self._progress[device, order.ref].is_awaited]

    def is_reachable(self, device: str) -> bool:
        bed = self.overview.board.beds.get(device)
        return bool(bed and not bed.silent)

    async def publish(self, device: str, messages: Mapping[str, str], *, retain: bool) -> None:
        """By the topics' names. Raises `PermissionError` or `ConnectionError`, with a text for the person."""
        for name, payload in messages.items():
            await self._delivered(device, *self._publish(device, name, payload, retain=retain))

    def _publish(
        self, device: str, name: str, payload: str, *, retain: bool
    ) -> tuple[str, asyncio.Future[None]]:
        topic = f"{topics.ROOT}/{device}/{name}"
        sending = asyncio.wrap_future(self._connection.publish(topic, payload, retain=retain))
        sending.add_done_callback(lambda done: done.cancelled() or done.exception())  # Nobody may await it.
        return topic, sending

    async def _delivered(self, device: str, topic: str, sending: asyncio.Future[None]) -> None:
        try:
            await asyncio.wait_for(asyncio.shield(sending), CONFIRM_S)
        except RefusedError:
            raise PermissionError(
                f"The broker does not let this server write {topic}. Check its ACL."
            ) from None
        except (NotConnectedError, TimeoutError):
            name = self.overview.name_of(device)
            raise ConnectionError(
                f"The broker is lost, so {name} may not have got this. Go to the bed."
            ) from None

    def _send(self, device: str, order: Order) -> tuple[str, asyncio.Future[None]]:
        assert order.command
        progress = self._progress[device, order.ref]
        progress.sent_at = time.monotonic()
        progress.listed_seq = self.overview.board.beds[device].alarms.listed_seq
        progress.is_unsigned = self.overview.is_old(device) is not False
        payload = order.command.to_json(before_1_2=progress.is_unsigned)
        return self._publish(device, topics.COMMAND.name, payload, retain=False)

    def _drop(self, device: str, order: Order) -> None:
        if self._progress.pop((device, order.ref), None):
            self.overview.notes[device].orders.remove(order)
            self.overview.noted(device)

    def _answer(self, device: str, order: Order, progress: _Progress) -> str | None:
        bed = self.overview.board.beds.get(device)
        if not (bed and order.command):
            return None
        if progress.is_unsigned or not bed.alarms.listed or bed.alarms.listed.receipts is None:
            return _effect(bed, order.command, progress)
        for receipt in bed.alarms.listed.receipts:
            if receipt.ref == order.ref:
                return writes.CONFIRMED if receipt.done else NEEDLESS
        return None

    def _pursue(self, device: str) -> None:
        bed, now = self.overview.board.beds.get(device), time.monotonic()
        for order in self.overdue(device):
            progress = self._progress[device, order.ref]
            is_heard = bool(bed and bed.ever_alive and not bed.silent)
            if not is_heard:
                progress.back_at = math.inf
            elif bed and bed.spoke_at > progress.sent_at + (CONFIRM_S if order.command else 0):
                progress.back_at = min(progress.back_at, now)
            is_back = bool(bed and bed.spoke_at > progress.back_at + SETTLE_S)
            if not order.command:
                self._withdraw(device, order, progress, is_back)
            elif answer := self._answer(device, order, progress):
                self._settle(device, order, answer)
            elif not order.lasting and (is_back or not bed):
                self._settle(device, order, NOT_TAKEN)
            elif (
                order.lasting
                and is_heard
                and now - progress.sent_at > RESEND_S
                and self._knows(device, order)
            ):
                self._send(device, order)

    def _knows(self, device: str, order: Order) -> bool:
        """What an old bed can't do waits for its upgrade."""
        is_old = self.overview.is_old(device)
        return is_old is False or bool(is_old and order.command and order.command.command in OLD_COMMANDS)

    def _withdraw(self, device: str, order: Order, progress: _Progress, is_back: bool) -> None:
        """A bed keeps a value that is deleted while it is off, so this lasts until it is seen without."""
        config = self.overview.details[device].config
        held = {key for key, text in order.tried.items() if config and config.holds(key, text)}
        if progress.sent_at == -math.inf or (held and time.monotonic() > progress.back_at + SETTLE_S):
            if self.overview.connected:
                progress.sent_at, progress.back_at = time.monotonic(), math.inf
                for name, payload in order.earlier.items():
                    self._publish(device, name, payload, retain=True)[1].add_done_callback(
                        lambda done: _retry_if_lost(done, progress)
                    )
        elif is_back and not held:
            self._settle(device, order, WITHDRAWN)

    def _settle(self, device: str, order: Order, outcome: str) -> None:
        self._drop(device, order)
        self.recorder.add_urgent(_rows(device, order, outcome), lambda: self.overview.touch(device))
        name, what = self.overview.name_of(device), words.say(order.action, words.ORDERS)
        is_done = outcome == writes.CONFIRMED
        message = f"{name} has now confirmed the {what}." if is_done else f"{name}, the {what}: {outcome}"
        self.outcomes = dict([*self.outcomes.items(), (order.ref, Outcome(is_done, message))][-MAX_OUTCOMES:])


def _effect(bed: Bed, command: Command, progress: _Progress) -> str | None:
    """A bed before 1.2.0 gives no receipts, so only what it does shows that it took a command."""
    alarm = bed.alarms.active.get(command.id or "")
    if command.command == "new_sleeper":  # It shows nothing, but a link that is still whole has carried it.
        return writes.CONFIRMED if bed.silent_at < progress.sent_at < bed.spoke_at - 1 else None
    if command.command == "acknowledge" and alarm:
        return None if alarm.state is AlarmState.RAISED else writes.CONFIRMED
    if command.command not in OLD_COMMANDS or alarm:
        return None
    if (command.id or "") in bed.alarms.ended:
        was_reset = command.command == bed.alarms.ended[command.id or ""] == "reset"
        return writes.CONFIRMED if was_reset else NEEDLESS
    is_answered = bed.silent_at < progress.sent_at and bed.alarms.listed_seq > progress.listed_seq
    return writes.CONFIRMED if is_answered else None


def _retry_if_lost(sending: asyncio.Future[None], progress: _Progress) -> None:
    if not sending.cancelled() and isinstance(sending.exception(), NotConnectedError):
        progress.sent_at = -math.inf


def _rows(device: str, order: Order, outcome: str) -> list[writes.Write]:
    """The first has the `ref` for its id, by which the history knows the bed's receipt for the same thing."""
    ids = (f"{order.ref}-{place}" if place else order.ref for place in range(len(order.subjects)))
    return [
        writes.Action(device, order.at_s, order.user, order.action, subject, id=id_).write(outcome)
        for id_, subject in zip(ids, order.subjects, strict=True)
    ]
