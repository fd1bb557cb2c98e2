"""The broker's edge: the daemon's connection, and what arrives on it.

The handlers run on the network thread. They leave what they learn in attributes and bounded queues, and wake
the loop.
"""

from __future__ import annotations

import contextlib
import hashlib
import socket
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import structlog
from pydantic import ValidationError

from agent.bedside.daemon.clock import boot_id
from agent.bedside.daemon.commands import REPLAY_S, Commands
from agent.bedside.daemon.remote import RemoteSettings
from agent.bedside.homeassistant import HomeAssistant
from agent.common import topics
from agent.common.messages import Alarms, Health
from agent.common.mqtt import Broker, BrokerError, Connection, Link, Received, Will
from agent.common.text import one_line
from agent.common.timing import RateLimit

log = structlog.get_logger()

DUPLICATE_GONE_S = 150.0
"""Two of its `health` messages have failed to come."""


class Subscriber:
    def __init__(
        self,
        broker: Broker,
        device: str,
        state_dir: Path,
        instance: str,
        remote: RemoteSettings,
        home: HomeAssistant | None,
        wake: Callable[[], None],
    ) -> None:
        self.commands = Commands(wake)
        self.retained_alarms: Alarms | None = None
        """What the broker had kept from before this run."""
        self.shown_offline = False
        """Someone else's will has landed on this device's `availability`."""
        self._device = device
        self._instance = instance
        self._remote = remote
        self._home = home
        self._wake = wake
        self._has_connected = False
        self._earlier_health: Health | None = None
        self._duplicate = ("", 0.0)
        self._may_log_link = RateLimit(60, burst=20)
        self._started = datetime.now(UTC)
        self._may_be_replayed = True
        self._warned: list[str] = []

        command = topics.COMMAND.of(device)
        # The retained messages of all but the last filter arrive before the link counts as up. A cluster
        # that is mending itself may hang while it looks them up, so `command` goes ahead of them.
        self._handlers: dict[str, Callable[[Received], None]] = {
            command: self.commands.receive,
            **dict.fromkeys(topics.settings_filters(device), self._on_setting),
            topics.ALARMS.of(device): self._on_alarms,
            topics.HEALTH.of(device): self._on_health,
            **({home.status_topic: self._on_home_status} if home else {}),
            topics.AVAILABILITY.of(device): self._on_availability,
        }
        self.connection = Connection(
            broker,
            client_id=broker.client_id or _client_id(device, state_dir),
            subscriptions=list(self._handlers),
            # A clean session queues nothing anyway, and on a cluster each one at QoS 1 is replicated.
            unqueued=list(self._handlers),
            keep_retain_flag=[command],
            will=Will(topics.AVAILABILITY.of(device), topics.OFFLINE.encode()),
            on_message=lambda message: self._handlers.get(message.topic, self._on_setting)(message),
            on_connect=self._on_connect,
            on_subscribe=lambda link, name: self.commands.subscribed(link) if name == command else None,
            on_disconnect=lambda _: wake(),
            on_problem=self._on_problem,
        )

    @property
    def problems(self) -> list[str]:
        link = self.connection.link
        problems = _shortcomings(link) if link else []
        line, until = self._duplicate
        return [*problems, line] if time.monotonic() < until else problems

    def _on_connect(self, link: Link) -> None:
        self._has_connected = True
        self._may_be_replayed = True
        link.after(REPLAY_S, self._end_replays)
        self._wake()
        if self._may_log_link.take():
            log.info("Connected to the broker.", broker=str(link.broker), mqtt="5" if link.mqtt5 else "3.1.1")
            warned, self._warned = self._warned, _shortcomings(link)
            for line in self._warned:
                if line not in warned:
                    log.warning(line)

    def _end_replays(self) -> None:
        self._may_be_replayed = False

    def _on_problem(self, error: BrokerError) -> None:
        self._wake()
        if self._may_log_link.take():
            log.warning(f"{error} Trying again until it works.", cause=error.cause.value)

    def _on_setting(self, message: Received) -> None:
        if self._remote.receive(message.topic, message.payload):
            self._wake()

    def _on_home_status(self, message: Received) -> None:
        if self._home:
            self._home.status_received(message.payload, message.retained)

    def _on_availability(self, message: Received) -> None:
        if not message.retained and message.payload == topics.OFFLINE.encode():
            self.shown_offline = True
            self._wake()

    def _on_alarms(self, message: Received) -> None:
        if message.retained and not self._has_connected:
            with contextlib.suppress(ValidationError):
                self.retained_alarms = Alarms.model_validate_json(message.payload)

    def _on_health(self, message: Received) -> None:
        try:
            health = Health.model_validate_json(message.payload)
        except ValidationError:
            return
        if health.instance == self._instance:
            return
        # Where the broker lets one client of a name in at a time, a duplicate is only ever seen retained.
        is_replayed = self._may_be_replayed and not message.retained and health.time < self._started
        if is_replayed or (message.retained and not self._has_connected):
            self._earlier_health = health
        elif not (message.retained and self._earlier_health and health.time <= self._earlier_health.time):
            line = (
                f"A second daemon ({one_line(health.instance, 200)}) is using the device id {self._device}, "
                "so two beds look like one. Give each its own --device-id."
            )
            if line not in self.problems and self._may_log_link.take():
                log.error(line)
            self._duplicate = line, time.monotonic() + DUPLICATE_GONE_S


def _shortcomings(link: Link) -> list[str]:
    refused = [
        f"The broker refuses the subscription to {name}. Allow it in its ACL; it is tried again now and then."
        for name in link.refused_filters
    ]
    return [*link.limits.warnings, *refused]


def _client_id(device: str, state_dir: Path) -> str:
    """The same after a restart, which then ends the old session before its will can come late.

    It differs for a second daemon with the same device id, so that neither throws the other off the broker.
    """
    mark = hashlib.sha256(ascii((boot_id(), socket.gethostname(), state_dir.absolute())).encode())
    return f"breathwatch-{device}-{mark.hexdigest()[:8]}"
