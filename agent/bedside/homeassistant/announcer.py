"""What Home Assistant needs to be sent, and when. No I/O and no clock: the daemon brings both."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from threading import Event
from typing import NamedTuple

from agent.bedside.homeassistant.discovery import discovery, discovery_topic, status_topic
from agent.common import topics
from agent.common.messages import State

BIRTH = b"online"
REPEAT_AFTER_S = (1, 2, 4)
"""After discovery, Home Assistant takes a moment to subscribe, and misses what is sent before."""
PULSE_INTERVAL_S = 60.0
"""Each new value is a row in Home Assistant's database, and a sleeper's pulse changes slowly."""


class Publication(NamedTuple):
    topic: str
    payload: str
    qos: int
    retain: bool


class HomeAssistant:
    """Entities read a copy of `state` that keeps its own pace, whatever `publish_interval_s` is.

    At 300 s they would show a rate through a whole pause, and a hung daemon as safe for minutes.
    At 1 s they would write thousands of rows an hour into Home Assistant's database.
    """

    def __init__(self, device_id: str, *, name: str | None, prefix: str, remote_config: bool) -> None:
        self.status_topic = status_topic(prefix)
        self._device_id = device_id
        payload = json.dumps(discovery(device_id, name, remote_config=remote_config), separators=(",", ":"))
        self._discovery = Publication(discovery_topic(prefix, device_id), payload, qos=1, retain=True)
        self._announce = Event()
        self._repeats_s: list[float] = []
        self._next_s = -math.inf
        self._shown: object = None
        self._pulse_bpm: float | None = None
        self._pulse_s = -math.inf

    def connected(self) -> None:
        """From any thread. The broker may have restarted and lost what it retained."""
        self._announce.set()

    def status_received(self, payload: bytes, retained: bool) -> None:
        """From any thread. A retained birth is old, and comes only as we connect, which announces anyway."""
        if payload == BIRTH and not retained:
            self._announce.set()

    def due(self, now_s: float, current_state: Callable[[], State]) -> list[Publication]:
        """Call it from the processing loop, so that the entities expire when the loop hangs."""
        publications = []
        if self._announce.is_set():
            self._announce.clear()
            publications.append(self._discovery)
            self._next_s, self._repeats_s = now_s, [now_s + after_s for after_s in REPEAT_AFTER_S]
        state = current_state()
        shown = state.status, state.alarms, state.rate_bpm is None, state.standby_until is None
        if shown != self._shown or now_s >= self._next_s:
            self._shown = shown
            self._repeats_s = [at_s for at_s in self._repeats_s if at_s > now_s]
            self._next_s = min(self._repeats_s, default=now_s + topics.ALIVE_INTERVAL_S)
            state = state.model_copy(update={"heart_bpm": self._paced_pulse(now_s, state.heart_bpm)})
            topic = topics.HOMEASSISTANT
            publications.append(
                Publication(topic.of(self._device_id), state.to_json(), topic.qos, topic.retain)
            )
        return publications

    def _paced_pulse(self, now_s: float, heart_bpm: float | None) -> float | None:
        """In whole beats, and a new one once a minute. But none stays up once the pulse is unclear."""
        if heart_bpm is None:
            self._pulse_bpm = None
        elif now_s - self._pulse_s >= PULSE_INTERVAL_S:
            self._pulse_bpm, self._pulse_s = float(round(heart_bpm)), now_s
        return self._pulse_bpm
