"""The layers from the broker, on top of the local ones. No I/O: the daemon feeds and stores them."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from agent.common import topics
from agent.common.messages import Config, Rejection, SettingValue
from agent.common.payloads import BadPayloadError, read_object, read_text
from agent.common.settings.merging import Resolution, resolve
from agent.common.settings.model import Settings
from agent.common.settings.tuning import TUNING_KEYS, Tuning
from agent.common.settings.values import BadValueError, read_values
from agent.common.text import one_line
from algorithms.frames import RadarSetup

STORED_VERSION = 1
MAX_REFUSALS = 20
"""Anyone can make up topics under `config/set/`, so only the latest refusals are kept."""

_DEVICE = topics.CONFIG_SET.name
_FLEET = f"{topics.EVERY_DEVICE}/{_DEVICE}"
_ONE_KEY = f"{_DEVICE}/"
_WEAKEST_FIRST = (_FLEET, _DEVICE, *(_ONE_KEY + key for key in TUNING_KEYS))
"""Every layer there can be, by its name in `config`. Only good messages make one, which bounds the store."""


class Layers:
    def __init__(self, settings: Settings, stored: object = None) -> None:
        """`stored` is an earlier `dump`. Whatever in it is no good is left out, and `config` says so."""
        self._settings = settings
        self._setup: RadarSetup | None = None
        self._remote: dict[str, dict[str, SettingValue]] = {}
        self._refusals: dict[str, ValueError] = {}
        self._resolution: Resolution | None = None
        if stored is not None:
            self._restore(stored)

    @property
    def tuning(self) -> Tuning:
        """The values in force. It is the same object until something changes."""
        return self._resolved().tuning

    @property
    def radar_conflicts(self) -> list[str]:
        """Why local values are set aside: they don't fit the radar."""
        return [reason for layer, reason in self._resolved().set_aside if layer not in _WEAKEST_FIRST]

    def receive(self, topic: str, payload: bytes) -> bool:
        """Take a message on a settings topic. True if `config` may have changed. A repeat changes nothing."""
        name = self._layer_name(topic)
        if name is None:
            return False
        before = self._remote.get(name), repr(self._refusals.pop(name, None))
        try:
            self._replace(name, self._read(name, payload))
        except (BadPayloadError, BadValueError) as error:
            self._refuse(name, error.with_traceback(None))
        return before != (self._remote.get(name), repr(self._refusals.get(name)))

    def fit(self, setup: RadarSetup) -> bool:
        """Judge the zone and the method against this radar. True if it is news. Cheap for a known one."""
        if setup is self._setup or setup == self._setup:
            self._setup = setup
            return False
        self._setup, self._resolution = setup, None
        return True

    def config(self, time: datetime) -> Config:
        tuning, sources, set_aside = self._resolved()
        refusals = ((name, str(error)) for name, error in self._refusals.items())
        return Config(
            device=self._settings.device_id,
            time=time,
            values={key: _plain(getattr(tuning, key)) for key in TUNING_KEYS},
            sources=sources,
            rejected=[
                Rejection(topic=self._topic(name), reason=reason)
                for name, reason in sorted([*refusals, *set_aside])
            ],
        )

    def dump(self) -> dict[str, Any]:
        """For JSON. Equal layers give equal dumps, so a caller can tell when there is nothing to write."""
        layers = {name: dict(self._remote[name]) for name in _WEAKEST_FIRST if name in self._remote}
        return {"version": STORED_VERSION, "layers": layers}

    def _resolved(self) -> Resolution:
        if self._resolution is None:
            remote = self.dump()["layers"] if self._settings.remote_config else {}
            self._resolution = resolve(self._settings.layers, list(remote.items()), self._setup)
        return self._resolution

    def _read(self, name: str, payload: bytes) -> dict[str, SettingValue]:
        if not (text := read_text(payload)):
            return {}
        if not self._settings.remote_config:
            raise BadValueError("remote_config is off on this device")
        if name.startswith(_ONE_KEY):
            return read_values({name.removeprefix(_ONE_KEY): text}, remote=True)
        return read_values(read_object(text, '{"apnea_alarm_s": 15}'), remote=True)

    def _replace(self, name: str, layer: dict[str, SettingValue]) -> None:
        if layer != self._remote.pop(name, {}):
            self._resolution = None
        if layer:
            self._remote[name] = layer

    def _refuse(self, name: str, reason: ValueError) -> None:
        self._refusals[name] = reason
        if len(self._refusals) > MAX_REFUSALS:
            del self._refusals[next(iter(self._refusals))]

    def _restore(self, stored: object) -> None:
        known = isinstance(stored, dict) and stored.get("version") == STORED_VERSION
        layers = stored.get("layers") if isinstance(stored, dict) and known else None
        if not isinstance(layers, dict):
            reason = "the stored settings are damaged or from a later version; send them again"
            self._refuse(_DEVICE, BadValueError(reason))
            return
        for name in _WEAKEST_FIRST:
            try:
                if not isinstance(layer := layers.get(name, {}), dict):
                    raise BadValueError("it is no JSON object")
                self._replace(name, read_values(layer, remote=True))
            except BadValueError as error:
                self._refuse(name, BadValueError(f"the stored layer is left out: {error}"))

    def _layer_name(self, topic: str) -> str | None:
        device, name = topics.split(topic) or ("", "")
        if device == topics.EVERY_DEVICE:
            return _FLEET if name == _DEVICE else None
        ours = device == self._settings.device_id and (name == _DEVICE or name.startswith(_ONE_KEY))
        return one_line(name, 100) if ours else None

    def _topic(self, name: str) -> str:
        if name == _FLEET:
            return topics.CONFIG_SET.of(topics.EVERY_DEVICE)
        return f"{topics.ROOT}/{self._settings.device_id}/{name}" if name.startswith(_DEVICE) else name


def _plain(value: SettingValue) -> SettingValue:
    return int(value) if isinstance(value, float) and value.is_integer() else value
