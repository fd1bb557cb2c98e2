"""What people do to a bed from the page. Each step acts only on what the person saw, and is put on record."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping, Sequence

from agent.common import topics
from agent.common.errors import CommandError
from agent.common.messages import Command, Via
from agent.common.messages.commands import LONGEST_STANDBY_S, SHORTEST_STANDBY_S
from agent.ward.payloads import AlarmPayload
from agent.ward.web import words
from agent.ward.web.configuring import Configuring
from agent.ward.web.orders import OLD_COMMANDS, Orders
from agent.ward.web.overview import folded
from agent.ward.web.store import writes

MAX_NAME_CHARS = 64


class Control:
    """For one person and one bed. A method returns what happened, or raises `CommandError` with why not."""

    def __init__(self, orders: Orders, device: str, user: str | None) -> None:
        self.device = device
        self.user = user
        self._orders = orders
        self._overview = orders.overview
        self._details = self._overview.details[device]
        self._name = self._overview.name_of(device)

    async def order(
        self,
        command: Command,
        action: str | None = None,
        subject: str | None = None,
        *,
        lasting: bool = False,
        others: Sequence[str] = (),
        ref: str | None = None,
    ) -> bool:
        """Whether the bed has done it. Only a `lasting` one, which waits for the bed, can give False.

        The record names the `action`, by default the command, for the `subject` and each of the `others`.
        """
        if not lasting:
            self._check_release(command.command)
        order = self._orders.new(self.user, action or command.command, [subject, *others], lasting=lasting)
        order.ref = ref or order.ref
        signed = {"by": self.user, "via": Via.PAGE.value, "ref": order.ref}
        order.command = Command.model_validate(command.model_dump() | signed)
        return await self._orders.carry_out(self.device, order)

    async def record(self, action: str, *subjects: str | None) -> None:
        """For a step that needs no word from the bed."""
        order = self._orders.new(self.user, action, subjects or [None])
        await self._orders.record(self.device, order, writes.CONFIRMED)

    async def acknowledge(self, ids: Sequence[str]) -> str:
        """By id, so that an alarm which is raised meanwhile, and which nobody has seen, stays loud."""
        waiting = [alarm.id for alarm in self._choose(ids) if alarm.awaits_acknowledgement]
        if not waiting:
            return f"{self._name}: that alarm was acknowledged already."
        steps = (self.order(Command(command="acknowledge", id=id_), subject=id_) for id_ in waiting)
        for outcome in await asyncio.gather(*steps, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome
        return f"{self._name} confirms: acknowledged. The alarm stays until its cause is gone."

    async def reset(self, ids: Sequence[str]) -> str:
        """A reset clears all of a bed's alarms, so the person must have seen each of them."""
        first, *others = sorted(self._choose(ids), key=lambda alarm: not words.can_reset(alarm.kind))
        if any(map(words.can_reset, self._unseen(ids))):
            raise CommandError(f"{self._name} has a new alarm, so nothing was reset. Check the bed again.")
        also = [alarm.id for alarm in others if words.can_reset(alarm.kind)]
        await self.order(Command(command="reset", id=first.id), subject=first.id, others=also)
        return f"{self._name} confirms: reset."

    async def acknowledge_silence(self, ids: Sequence[str] | None = None) -> str:
        """It stands for the bed's alarms too. `ids` are those that the person saw, if they saw a page."""
        if not self._is_silent():
            raise CommandError(f"{self._name} is heard again, so there is nothing to acknowledge.")
        if ids is not None and any(alarm.id not in ids for alarm in self._active()):
            raise CommandError(f"{self._name} has a new alarm, so nothing was acknowledged. Look again.")
        if not self._overview.notes[self.device].silence:
            self._overview.acknowledge_silence(self.device, self.user)
            await self.record(
                "acknowledge_silence", *(a.id for a in self._active() if a.awaits_acknowledgement)
            )
        return f"{self._name} no longer sounds. It is still not watched."

    async def standby(self, for_s: float | None, ids: Sequence[str]) -> str:
        """It clears the bed's alarms as a reset does. With no length it only says why it can't be done."""
        self._check_release("standby")
        if for_s is None or not SHORTEST_STANDBY_S <= for_s <= LONGEST_STANDBY_S:
            raise CommandError(
                f"A standby ends from a minute to 14 days from now, so {self._name} was not put on one."
            )
        if self._unseen(ids):
            raise CommandError(f"{self._name} has a new alarm, so it was not put on standby. Check the bed.")
        await self.order(Command(command="standby", for_s=for_s), subject=f"{for_s:.0f}")
        return (
            f"{self._name} confirms: on standby, and not watched, until {words.moment(time.time() + for_s)}."
        )

    async def resume(self) -> str:
        if not self._overview.notes[self.device].standby:
            return f"{self._name} is not on standby."
        if not self._is_silent():
            await self.order(Command(command="resume"))
            return f"{self._name} confirms: it is watched again."
        self._overview.end_standby(self.device)
        await self.order(Command(command="resume"), lasting=True)
        return f"{self._name} is silent, and not watched. Its standby ends as soon as it is switched on."

    async def test(self) -> str:
        self._check_release("test")
        health = self._details.health
        outputs = [output for output in health.outputs if output != "button"] if health else None
        if outputs == []:
            raise CommandError(f"{self._name} has no speaker, buzzer or relay, so it makes no sound itself.")
        await self.order(Command(command="test"))
        if health and health.failing:
            raise CommandError(
                f"{self._name} ran the test, but its {' and '.join(health.failing)} is failing."
            )
        return (
            f"{self._name} confirms: testing its {' and '.join(outputs or ['outputs'])}. Listen at the bed."
        )

    async def aim(self) -> str:
        if not self._orders.is_reachable(self.device):
            raise CommandError(f"{self._name} is silent and takes no command. Go to the bed.")
        try:
            aim = {topics.COMMAND.name: Command(command="aim").to_json()}
            await self._orders.publish(self.device, aim, retain=False)
        except (PermissionError, ConnectionError) as error:
            raise CommandError(str(error)) from None
        return ""

    def check_name(self, typed: str) -> str:
        """The name as it would be kept, unless it is no good or another bed's."""
        name, overview = tidy_name(typed), self._overview
        others = (each for each in overview.board.rows if each != self.device)
        for other in others if name else ():
            if folded(name) in (folded(other), folded(overview.details[other].name or "")):
                raise CommandError(f"The bed {other} is called {name} already. Choose another name.")
        return name

    async def rename(self, typed: str) -> str:
        name = self.check_name(typed)
        self._overview.rename(self.device, name or None)
        await self._orders.recorder.store([writes.name(self.device, name or None)])
        await self.record("rename", name)
        return f"This bed is now called {self._overview.name_of(self.device)}."

    async def regroup(self, groups: Sequence[str]) -> None:
        self._overview.notes[self.device].groups = list(groups)
        self._overview.noted(self.device)
        await self.record("groups", ", ".join(groups))

    async def remove(self) -> str:
        if not self._is_silent() or self._overview.only:
            raise CommandError("Only a silent bed can be removed, and not one that the command line names.")
        deleted = topics.AVAILABILITY.of(self.device)
        await self._orders.recorder.store(self._overview.receive(deleted, b"", retained=False))
        await self.record("remove")
        return f"{self._name} is off the board. Its history is kept."

    async def configure(self, values: Mapping[str, str], *, consented: bool = False) -> str:
        """An empty value takes back what was set from afar."""
        change = Configuring(self._orders, self.device, values)
        if not consented:
            change.check_zone()
        return await change.send(self.user)

    def _check_release(self, command: str) -> None:
        if command in OLD_COMMANDS or (is_old := self._overview.is_old(self.device)) is False:
            return
        if is_old is None:
            raise CommandError(f"{self._name} has not been heard, so it can't be told this. Go to the bed.")
        release = self._details.health.version if self._details.health else None
        raise CommandError(
            f"{self._name} runs {f'release {release}' if release else 'an older release'}, which has no "
            f"{words.say(command, words.ORDERS)}. Nothing was done. Upgrade the bed."
        )

    def _active(self) -> list[AlarmPayload]:
        return self._overview.board.active(self.device) if self.device in self._overview.board.rows else []

    def _unseen(self, ids: Sequence[str]) -> set[str]:
        """The kinds of the other alarms, also of one that only the bed's `state` has named so far."""
        row, active = self._overview.board.rows.get(self.device), self._active()
        mentioned = set(row.alarms if row else ()) - {alarm.kind for alarm in active}
        return mentioned | {alarm.kind for alarm in active if alarm.id not in ids}

    def _is_silent(self) -> bool:
        bed = self._overview.board.beds.get(self.device)
        return bool(bed and bed.silent)

    def _choose(self, ids: Sequence[str]) -> list[AlarmPayload]:
        if chosen := [alarm for alarm in self._active() if alarm.id in ids]:
            return chosen
        raise CommandError(f"{self._name}: that alarm has ended meanwhile, so nothing was done.")


def tidy_name(typed: str) -> str:
    name = " ".join(typed.split())
    # The zero-width joiners are part of emoji and of Persian and Indic spelling.
    if len(name) > MAX_NAME_CHARS or not name.replace("\u200c", "").replace("\u200d", "").isprintable():
        raise CommandError(f"A name has at most {MAX_NAME_CHARS} printable characters.")
    return name
