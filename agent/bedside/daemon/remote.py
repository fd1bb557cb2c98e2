"""The settings from the broker, between the network thread that takes them and the loop that uses them.

Each message is judged as it arrives, so a flood needs no queue. The loop picks up the outcome at its own
pace, and the disk at a slower one.
"""

from __future__ import annotations

import threading
from datetime import UTC, datetime
from typing import Any

import structlog

from agent.common.messages import Config
from agent.common.settings import Layers
from agent.common.timing import RateLimit
from algorithms.frames import RadarSetup

log = structlog.get_logger()

APPLY_PERIOD_S = 0.25
STORE_PERIOD_S = 10.0
STORE_BURST = 10
"""A person's changes are stored at once; a flood costs the card one write in `STORE_PERIOD_S`."""


class RemoteSettings:
    def __init__(self, layers: Layers) -> None:
        self.tuning = layers.tuning
        self.radar_conflicts = layers.radar_conflicts
        self._layers = layers
        self._lock = threading.Lock()
        self._config = layers.config(datetime.now(UTC))
        self._dump = self._stored = layers.dump()
        self._setup: RadarSetup | None = None
        self._changed = False
        self._may_apply = RateLimit(APPLY_PERIOD_S, burst=4)
        self._may_store = RateLimit(STORE_PERIOD_S, STORE_BURST)
        self._may_log = RateLimit(60, burst=20)

    def receive(self, topic: str, payload: bytes) -> bool:
        """On the network thread. True if the loop has to be woken."""
        with self._lock:
            was_changed = self._changed
            self._changed |= self._layers.receive(topic, payload)
            return self._changed and not was_changed

    def refresh(self, setup: RadarSetup | None, *, at_once: bool) -> bool:
        """Bring `tuning` and `config` up to date, also with the radar's setup. True if they may differ."""
        new_setup = setup is not None and setup is not self._setup and setup != self._setup
        if not (new_setup or (self._changed and (at_once or self._may_apply.take()))):
            return False
        self._setup = setup or self._setup
        before = self._config
        with self._lock:
            self._changed = False
            if self._setup:
                self._layers.fit(self._setup)
            self.tuning, self.radar_conflicts = self._layers.tuning, self._layers.radar_conflicts
            self._config, self._dump = self._layers.config(before.time), self._layers.dump()
        self._log_changes(before)
        return self._config != before

    def config(self) -> Config:
        return self._config.model_copy(update={"time": datetime.now(UTC)})

    def should_store(self) -> bool:
        return self._dump != self._stored and self._may_store.take()

    def for_storing(self) -> dict[str, Any]:
        self._stored = self._dump
        return self._stored

    def _log_changes(self, before: Config) -> None:
        changes = {key: value for key, value in self._config.values.items() if value != before.values[key]}
        if changes and self._may_log.take():
            log.info("Settings changed.", **changes)
        for rejection in self._config.rejected:
            if rejection not in before.rejected and self._may_log.take():
                log.warning(f"A setting is not in force: {rejection.reason}", topic=rejection.topic)
