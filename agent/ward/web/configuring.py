"""Changing a bed's settings from the page. The bed takes the whole change, or it is withdrawn."""

from __future__ import annotations

import json
from collections.abc import Mapping

from agent.common import topics
from agent.common.errors import CommandError
from agent.common.payloads import BadPayloadError, read_object, read_text
from agent.common.settings.values import BadValueError, read_values
from agent.ward.web import orders as confirming
from agent.ward.web import words
from agent.ward.web.notes import Order
from agent.ward.web.orders import PENDING, Orders, PendingError
from agent.ward.web.reports import SHARED_LAYER, Config, as_text, own_layer
from agent.ward.web.store import writes

SETTLE_S = 1.5
"""Two limits that change together may clash until the bed has both, so a refusal counts only after this."""


class NeedsConsentError(CommandError):
    """Nothing was done. The text is a question, and with a yes it will be."""


class Configuring:
    """One change. An empty value takes back what was set for this bed from afar."""

    def __init__(self, orders: Orders, device: str, typed: Mapping[str, str]) -> None:
        self._orders = orders
        self._overview = orders.overview
        self._device = device
        self._name = self._overview.name_of(device)
        if not (before := self._overview.details[device].config):
            raise CommandError(f"{self._name} has not reported its settings, so none was changed.")
        self._before = before
        self._values = {key: self._checked(key, text) for key, text in typed.items()}

    def check_zone(self) -> None:
        """A bed whose zone leaves the sleeper out is quietly empty."""
        bed = self._overview.board.beds.get(self._device)
        if not (bed and bed.state and bed.state.present and (sleeper_m := bed.state.distance_m)):
            return
        near_m, far_m = (
            self._values.get(key, "").replace("none", "") for key in ("zone_min_m", "zone_max_m")
        )
        if (near_m and sleeper_m < float(near_m)) or (far_m and sleeper_m > float(far_m)):
            raise NeedsConsentError(
                f"The sleeper in {self._name} lies at {sleeper_m:.2f} m, outside this zone. The bed would "
                "count as empty, and raise no alarm if they stopped breathing. Change the zone all the same?"
            )

    async def send(self, user: str | None) -> str:
        orders, device, name = self._orders, self._device, self._name
        if not self._values and not self._set_aside():
            return "Nothing was changed."
        if not orders.is_reachable(device):
            raise CommandError(f"{name} is silent, so nothing was changed. Go to the bed.")
        if any(not each.command for each in self._overview.notes[device].orders):
            await self._after_earlier_changes()
        messages, earlier = self._messages()
        subject = ", ".join(f"{key} = {text}" for key, text in (self._set_aside() | self._values).items())
        tried = {key: text for key, text in self._values.items() if not self._before.holds(key, text)}
        order = orders.new(user, "settings", [subject], tried=tried, earlier=earlier)
        with orders.pending(device, order):
            await orders.record(device, order, PENDING)
            try:
                await orders.publish(device, messages, retain=True)
            except PermissionError as error:
                raise await self._put_back(order, str(error)) from None
            except ConnectionError as error:
                raise PendingError(f"{error} The change will be withdrawn.", order.ref) from None
            if not await self._overview.until(self._is_in_force, SETTLE_S):
                await self._overview.until(
                    lambda: self._is_in_force() or self._refusals(), confirming.CONFIRM_S
                )
            if reasons := self._refusals():
                raise await self._put_back(order, f"{name} refuses: {'; '.join(reasons)}.")
            if not self._is_in_force():
                raise PendingError(
                    f"{name} has not confirmed this in {confirming.CONFIRM_S:g} s, "
                    "so the change is withdrawn. Go to the bed.",
                    order.ref,
                )
            await orders.close(device, order, writes.CONFIRMED)
        return f"{name} confirms the new settings.{self._side_effects()}"

    @property
    def _config(self) -> Config:
        return self._overview.details[self._device].config or self._before

    def _checked(self, key: str, text: str) -> str:
        if key not in self._before.values:
            raise CommandError(f"{self._name}'s release does not have “{words.label(key)}”. Upgrade the bed.")
        try:
            return text and as_text(read_values({key: text}, remote=True)[key])
        except BadValueError as error:
            raise CommandError(f"{words.with_labels(str(error))}. Nothing was changed.") from None

    async def _after_earlier_changes(self) -> None:
        """What is put back must be what the bed had, and not half of another change."""
        pending = self._overview.notes[self._device].orders
        if not await self._overview.until(
            lambda: all(each.command for each in pending), 2 * confirming.CONFIRM_S
        ):
            raise CommandError(f"{self._name} has yet to answer an earlier change, so nothing was sent.")
        self._before = self._config

    def _set_aside(self) -> dict[str, str]:
        """Values that wait on their own topics, unseen, and would come into force with some later change."""
        refused = {each.topic for each in self._before.rejected}
        keys = (key for key in self._before.values if topics.setting_topic(self._device, key) in refused)
        return {key: self._before.own_value(key) for key in keys}

    def _messages(self) -> tuple[dict[str, str], dict[str, str]]:
        """What to retain, and what to put back, by the topics' names."""
        values = self._set_aside() | self._values
        messages = {own_layer(key): text for key, text in values.items()}
        earlier = {own_layer(key): self._before.own_value(key) for key in values}
        shared = self._shared_layer()
        if emptied := {key for key, text in self._values.items() if not text and key in shared}:
            rest = {key: value for key, value in shared.items() if key not in emptied}
            messages = {SHARED_LAYER: json.dumps(rest)} | messages
            earlier[SHARED_LAYER] = json.dumps(shared)
        return messages, earlier

    def _shared_layer(self) -> dict[str, object]:
        """As the broker has it, or else as far as the bed's report shows it."""
        before = self._before
        try:
            shared = read_object(read_text(self._overview.shared_layers.get(self._device, b"")), "")
            read_values(shared, remote=True)
        except (BadPayloadError, BadValueError):
            return {
                key: value for key, value in before.values.items() if before.sources.get(key) == SHARED_LAYER
            }
        return shared

    def _is_in_force(self) -> bool:
        config = self._config
        is_tidy = not any(each.topic.rpartition("/")[2] in self._set_aside() for each in config.rejected)
        holds = all(config.holds(key, text) for key, text in self._values.items())
        return holds and is_tidy and not self._refusals()

    def _refusals(self) -> list[str]:
        """Also of a value that was not touched, and that the change has pushed out of force."""
        news = (each for each in self._config.rejected if each not in self._before.rejected)
        return list(dict.fromkeys(words.with_labels(each.reason) for each in news))

    async def _put_back(self, order: Order, reason: str) -> CommandError:
        for name, payload in order.earlier.items():
            try:
                await self._orders.publish(self._device, {name: payload}, retain=True)
            except PermissionError:
                continue  # Then the new value did not get there either.
            except ConnectionError:
                return PendingError(f"{reason} The change will be withdrawn.", order.ref)

        def is_undone() -> bool:
            config = self._config
            return not self._refusals() and not any(config.holds(*each) for each in order.tried.items())

        if not await self._overview.until(is_undone, confirming.CONFIRM_S):
            return PendingError(f"{reason} The change is being withdrawn.", order.ref)
        await self._orders.close(self._device, order, reason)
        return CommandError(f"{reason} The earlier values were put back.")

    def _side_effects(self) -> str:
        values, before = self._config.values, self._before.values
        keys = (key for key in words.SETTINGS if not self._values.get(key) and key in values)
        changed = [
            words.setting(key, values[key])
            for key in keys
            if key in self._values or values[key] != before.get(key)
        ]
        return f" Now in force: {'; '.join(changed)}." if changed else ""
