"""Every setting: those of `Tuning`, and those that only the device itself may set."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, SecretStr
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from agent.common.messages import SettingValue
from agent.common.settings.identity import check_device_id, default_device_id
from agent.common.settings.tuning import Tuning
from agent.common.text import unquoted
from hw.live.config import SensorConfig

ENV_PREFIX = "BREATHWATCH_"
PIN_KEYS = ("buzzer_pin", "relay_pin", "button_pin")
HIGHEST_PIN = 27
"""A Raspberry Pi's header ends at GPIO27."""

Layer = tuple[str, dict[str, SettingValue]]
"""A layer's name, and its values of `Tuning` keys."""


def _default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.partition(":")[0])
    try:
        return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "breathwatch"
    except RuntimeError:  # A container's user may have no home.
        return Path("/var/lib/breathwatch")


def _check_prefix(prefix: str) -> str:
    if (
        not prefix.isprintable()
        or set(prefix) & set("+#$")
        or not all(prefix.split("/"))
        or len(prefix) > 200
    ):
        raise ValueError("must be topic levels such as 'homeassistant', with no +, # or $")
    return prefix


def _check_client_id(client_id: str) -> str:
    if not client_id.isprintable() or len(client_id) > 256:
        raise ValueError("must be 1 to 256 printable characters")
    return client_id


def _check_name(name: str) -> str:
    name = " ".join(name.split())
    # The zero-width joiners are part of emoji and of Persian and Indic spelling.
    if not name.replace("\u200c", "").replace("\u200d", "").isprintable() or not 1 <= len(name) <= 64:
        raise ValueError("must be 1 to 64 printable characters")
    return name


def _check_heartbeat(secret: SecretStr) -> SecretStr:
    url = unquoted(secret.get_secret_value())
    try:
        parts = urlsplit(url)
        is_good = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_good = False
    if not is_good or " " in url or not url.isprintable():
        raise ValueError("must be an http:// or https:// address")
    return SecretStr(url)


class Settings(BaseSettings, Tuning):
    """What the device's own layers add up to. `load_settings` makes one."""

    model_config = SettingsConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, env_prefix=ENV_PREFIX, env_ignore_empty=True
    )

    device_id: Annotated[str, AfterValidator(check_device_id)] = Field(
        default_factory=default_device_id,
        description="The bed's name in topics: letters, digits, `-` and `_`, and not `all`. "
        "By default the host name and a mark of the hardware.",
    )
    device_name: Annotated[str, AfterValidator(_check_name)] | None = Field(
        default=None, description="What people see in Home Assistant. Unset: the device id."
    )
    source: str = Field(
        default="a121",
        description="`a121`, `a121:/dev/ttyUSB0`, `a121://HOST[:PORT]`, the same for `a111`, `sim[:SCENE]`, "
        "or the path of a recording.",
    )
    state_dir: Path = Field(
        default_factory=_default_state_dir,
        description="Where alarms and remote settings outlast a restart. "
        "By default systemd's `StateDirectory`, or else `~/.local/state/breathwatch`.",
    )
    remote_config: bool = Field(default=True, description="Whether settings from the broker count.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="The least that is logged."
    )
    alarm_clips_mb: float = Field(
        default=0,
        ge=0,
        le=100_000,
        description="Megabytes to spend on the raw frames around alarms, under `state_dir`; 0 is off.",
    )

    speaker: str | None = Field(
        default=None, description="The ALSA device that sounds alarms, such as `default`. Unset: none."
    )
    volume: int = Field(default=80, ge=20, le=100, description="The speaker's loudness, in percent.")
    buzzer_pin: int | None = Field(
        default=None, ge=0, le=HIGHEST_PIN, description="The GPIO number of an active buzzer. Unset: none."
    )
    relay_pin: int | None = Field(
        default=None,
        ge=0,
        le=HIGHEST_PIN,
        description="The GPIO number of a relay that is held while all is well. Unset: none.",
    )
    relay_active_low: bool = Field(default=False, description="Whether a low pin holds the relay.")
    button_pin: int | None = Field(
        default=None,
        ge=0,
        le=HIGHEST_PIN,
        description="The GPIO number of a button to ground: a press acknowledges, and a long one resets. "
        "Unset: none.",
    )

    broker: str = Field(
        default="mqtt://localhost",
        repr=False,
        description="`mqtt://HOST[:PORT]`, or `mqtts://`, `ws://` or `wss://`. "
        "For a cluster, a list of its nodes' URLs, or the URLs with commas between them.",
    )
    client_id: Annotated[str, AfterValidator(_check_client_id)] | None = Field(
        default=None,
        description="For a broker that prescribes the client id. `run` and `serve` use it as it is, "
        "and other commands add a random ending. Unset: one is made up.",
    )
    username: str | None = Field(default=None, description="The user name at the broker.")
    password: SecretStr | None = Field(
        default=None, description="The password at the broker. Unset: systemd's credential `broker_password`."
    )
    password_file: Path | None = Field(default=None, description="A file that holds the password instead.")
    ca_file: Path | None = Field(
        default=None, description="The broker's CA certificate. Unset: the system's certificates."
    )
    cert_file: Path | None = Field(default=None, description="A client certificate, in PEM.")
    key_file: Path | None = Field(default=None, description="The key of `cert_file`, if it isn't in there.")

    homeassistant: bool = Field(default=True, description="Whether to appear in Home Assistant.")
    homeassistant_prefix: Annotated[str, AfterValidator(_check_prefix)] = Field(
        default="homeassistant", description="Home Assistant's discovery prefix."
    )

    listen: str = Field(default="127.0.0.1:8750", description="For `serve`: the `HOST:PORT` of the web page.")
    history_days: int = Field(
        default=90, ge=1, le=3650, description="For `serve`: how many days of history are kept."
    )
    web_cert_file: Path | None = Field(
        default=None, description="For `serve`: the page's TLS certificate, in PEM."
    )
    web_key_file: Path | None = Field(
        default=None, description="The key of `web_cert_file`, if it isn't in there."
    )
    web_url: str | None = Field(
        default=None, description="For `serve` behind a proxy: the `https://` address that people open."
    )
    heartbeat_url: Annotated[SecretStr, AfterValidator(_check_heartbeat)] | None = Field(
        default=None,
        description="For `serve`: fetched once a minute while it could pass an alarm on. Unset: none.",
    )

    # Each radar has limits of its own, so these are checked when the source is opened.
    range_min_m: float = Field(default=SensorConfig.range_min_m, description="The nearest distance measured.")
    range_max_m: float = Field(
        default=SensorConfig.range_max_m, description="The furthest distance measured."
    )
    profile: int | None = Field(
        default=None, description="Pulse length, 1 to 5: higher reaches further. Unset: A121 3, A111 2."
    )
    step: int | None = Field(
        default=None,
        description="Spacing of the range points. Unset: A121 24 (of 2.5 mm), A111 4 (of 0.48 mm).",
    )
    hwaas: int | None = Field(
        default=None, description="Samples averaged into each point. Unset: A121 32, A111 10."
    )
    sweeps: int | None = Field(default=None, description="Sweeps in a frame. Unset: A121 16, A111 1.")
    frame_rate_hz: float = Field(
        default=SensorConfig.frame_rate_hz,
        description="Frames a second, 10 to 100; from 5 on an A121 with 8 sweeps or more.",
    )
    gain: float | None = Field(
        default=None,
        description="Receiver gain; lower it if frames saturate. Unset: A121 16 (of 23), A111 0.6 (of 1).",
    )
    baud_rate: int | None = Field(
        default=None, description="Speed of a serial port. Unset: the highest that the board reports."
    )
    flow_control: bool = Field(default=SensorConfig.flow_control, description="RTS/CTS on a serial port.")
    a111_protocol: Literal["exploration", "module"] = Field(
        default=SensorConfig.a111_protocol, description="The firmware of an A111 on a serial port."
    )

    _layers: tuple[Layer, ...] = PrivateAttr(default=())

    @property
    def layers(self) -> tuple[Layer, ...]:
        """Where the `Tuning` values came from, weakest first."""
        return self._layers

    @property
    def sensor(self) -> SensorConfig:
        return SensorConfig(**{key.name: getattr(self, key.name) for key in dataclasses.fields(SensorConfig)})

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # Merged in here, the sources would forget which of them gave a value. `load_settings` asks each.
        return (init_settings,)
