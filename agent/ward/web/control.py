"""What people do to a bed from the page: each step is sent, confirmed by the bed, and put on record."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Mapping, Sequence

from agent.common import topics
from agent.common.errors import CommandError
from agent.common.messages import AlarmState, Command
from agent.common.mqtt import Connection, NotConnectedError, RefusedError
from agent.ward.payloads import AlarmPayload
from agent.ward.web import words
from agent.ward.web.overview import Overview
from agent.ward.web.reports import Config
from agent.ward.web.store import writes
from agent.ward.web.store.recorder import Recorder

CONFIRM_S = 8.0
SETTLE_S = 1.5
"""Two limits that change together may clash until the bed has both, so a refusal counts only after this."""
MAX_NAME_CHARS = 64


class Control:
    """For one person and one bed. A method returns what happened, or raises `CommandError` with why not."""

    def __init__(
        self, overview: Overview, recorder: Recorder, connection: Connection, device: str, user: str | None
    ) -> None:
        self._overview = overview
        self._recorder = recorder
        self._connection = connection
        self._device = device
        self._user = user
        self._details = overview.details[device]
        self._name = overview.name_of(device)

    async def acknowledge(self, ids: Sequence[str]) -> str:
        """By id, so that an alarm which is raised meanwhile, and which nobody has seen, stays loud."""
        chosen = self._choose(ids)
        waiting = [alarm for alarm in chosen if alarm.state is AlarmState.RAISED]
        if not waiting:
            return f"{self._name}: that alarm was acknowledged already."
        async with self._on_record("acknowledge", *(alarm.id for alarm in waiting)):
            for alarm in waiting:
                await self._send(Command(command="acknowledge", id=alarm.id))
            await self._confirmed(lambda: not set(waiting).intersection(self._active()))
        return f"{self._name} confirms: acknowledged. The alarm stays until its cause is gone."

    async def reset(self, ids: Sequence[str]) -> str:
        """A reset clears all of a bed's alarms, so the person must have seen each of them."""
        alarm, lists = self._choose(ids)[0], self._details.lists
        ending = {each.id for each in self._active() if words.can_reset(each.kind)}
        if ending.difference(ids) or self._has_unlisted_alarm():
            raise CommandError(f"{self._name} has a new alarm, so nothing was reset. Check the bed again.")
        async with self._on_record("reset", *ending):
            await self._send(Command(command="reset", id=alarm.id))
            await self._confirmed(
                lambda: self._details.lists > lists and ending.isdisjoint(each.id for each in self._active())
            )
        return f"{self._name} confirms: reset."

    async def acknowledge_silence(self) -> str:
        if not self._is_silent():
            raise CommandError(f"{self._name} is heard again, so there is nothing to acknowledge.")
        async with self._on_record("acknowledge_silence", None):
            self._details.silence_known = True
            self._overview.touch(self._device)
        return f"{self._name} no longer sounds. It is still not watched."

    async def aim(self) -> str:
        await self._send(Command(command="aim"))
        return ""

    async def new_sleeper(self) -> str:
        if not self._details.tells_turns:
            raise CommandError(f"{self._name} is silent, or its release does not know this command.")
        async with self._on_record("new_sleeper", None):
            await self._send(Command(command="new_sleeper"))
        return f"{self._name} was told to forget the earlier sleeper's usual rate."

    async def rename(self, name: str) -> str:
        name = " ".join(name.split())
        # The zero-width joiners are part of emoji and of Persian and Indic spelling.
        if len(name) > MAX_NAME_CHARS or not name.replace("\u200c", "").replace("\u200d", "").isprintable():
            raise CommandError(f"A name has at most {MAX_NAME_CHARS} printable characters.")
        async with self._on_record("rename", name):
            self._details.name = name or None
            self._overview.touch(self._device)
            await self._recorder.store([writes.name(self._device, name or None)])
        return f"This bed is now called {self._overview.name_of(self._device)}."

    async def remove(self) -> str:
        if not self._is_silent() or self._overview.only:
            raise CommandError("Only a silent bed can be removed, and not one that the command line names.")
        async with self._on_record("remove", None):
            deleted = topics.AVAILABILITY.of(self._device)
            await self._recorder.store(self._overview.receive(deleted, b"", retained=False))
        return f"{self._name} is off the board. Its history is kept."

    async def configure(self, values: Mapping[str, str]) -> str:
        """An empty value takes back what was set from afar."""
        if not (before := self._details.config):
            raise CommandError(f"{self._name} has not reported its settings, so none was changed.")
        if not values:
            return "Nothing was changed."
        async with self._on_record("settings", ", ".join(f"{key} = {text}" for key, text in values.items())):
            await self._set(values)

            def in_force() -> bool:
                return all(_is_in_force(self._config(), key, text) for key, text in values.items())

            if not await self._overview.until(in_force, SETTLE_S):
                await self._confirmed(lambda: in_force() or self._refusals(values))
            if not in_force():
                reasons = self._refusals(values)
                # A refused value would stay retained, and one that clashes sets its partner aside too.
                await self._set({key: _own_value(before, key) for key in values})
                raise CommandError(
                    f"{self._name} refuses: {'; '.join(reasons)}. The earlier values were put back."
                )
        return f"{self._name} confirms the new settings."

    def _config(self) -> Config:
        return self._details.config or Config(values={})

    def _refusals(self, values: Mapping[str, str]) -> list[str]:
        ours = {topics.setting_topic(self._device, key) for key in values}
        found = (each for each in self._config().rejected if each.topic in ours)
        return list(dict.fromkeys(each.reason.partition("; until then")[0] for each in found))

    def _active(self) -> list[AlarmPayload]:
        return self._overview.board.active(self._device) if self._device in self._overview.board.rows else []

    def _has_unlisted_alarm(self) -> bool:
        """The bed's `state` names one whose own message has not come."""
        kinds = set(filter(words.can_reset, self._overview.board.rows[self._device].alarms))
        return not kinds <= {alarm.kind for alarm in self._active()}

    def _is_silent(self) -> bool:
        row = self._overview.board.rows.get(self._device)
        return bool(row and row.silent)

    def _choose(self, ids: Sequence[str]) -> list[AlarmPayload]:
        if chosen := [alarm for alarm in self._active() if alarm.id in ids]:
            return chosen
        raise CommandError(f"{self._name}: that alarm has ended meanwhile, so nothing was done.")

    async def _send(self, command: Command) -> None:
        self._check_reachable()
        await self._publish(topics.COMMAND.of(self._device), command.to_json(), retain=False)

    async def _set(self, values: Mapping[str, str]) -> None:
        self._check_reachable()
        for key, text in values.items():
            await self._publish(topics.setting_topic(self._device, key), text, retain=True)

    def _check_reachable(self) -> None:
        if self._is_silent() or self._device not in self._overview.board.rows:
            raise CommandError(f"{self._name} is silent and takes no command. Go to the bed.")

    async def _publish(self, topic: str, payload: str, *, retain: bool) -> None:
        sending = asyncio.wrap_future(self._connection.publish(topic, payload, retain=retain))
        try:
            await asyncio.wait_for(asyncio.shield(sending), CONFIRM_S)
        except RefusedError:
            raise CommandError(f"The broker does not let this server write {topic}. Check its ACL.") from None
        except (NotConnectedError, TimeoutError):
            raise CommandError(
                f"The broker is lost, so {self._name} may not have got this. Go to the bed."
            ) from None

    async def _confirmed(self, condition: Callable[[], object]) -> None:
        if not await self._overview.until(condition, CONFIRM_S):
            raise CommandError(f"{self._name} has not confirmed this in {CONFIRM_S:g} s. Go to the bed.")

    @contextlib.asynccontextmanager
    async def _on_record(self, action: str, *subjects: str | None) -> AsyncIterator[None]:
        """It is stored before it is tried, so that a crash leaves no step without a name to it."""
        actions = [writes.Action(self._device, time.time(), self._user, action, each) for each in subjects]

        async def store(outcome: str) -> None:
            await self._recorder.store([each.write(outcome) for each in actions])

        await store("not confirmed")
        try:
            yield
        except CommandError as error:
            await store(str(error))
            raise
        await store(writes.CONFIRMED)


def _is_in_force(config: Config, key: str, text: str) -> bool:
    own = _own_value(config, key)
    try:
        return own == text or float(own) == float(text)
    except ValueError:
        return False


def _own_value(config: Config, key: str) -> str:
    """What the bed has from this key's own topic."""
    value = config.values.get(key)
    return str(value) if config.sources.get(key) == f"{topics.CONFIG_SET.name}/{key}" else ""
