"""The A111's IQ service, through acconeer-exptool's clients for its exploration and module servers."""

from __future__ import annotations

import time
from typing import Any

from acconeer.exptool import a111
from acconeer.exptool.a111._clients.json.client import SocketClient
from acconeer.exptool.a111._clients.reg.client import UARTClient

from algorithms.frames import RadarSetup
from hw.a111 import setup_of
from hw.live.clocks import ArrivalClock
from hw.live.config import SensorConfig
from hw.live.links import Link, SerialLink
from hw.live.plans import plan_a111
from hw.live.radar import Reading
from hw.source import SourceError


class _ModuleClient(UARTClient):  # type: ignore[misc]
    def _recv_packet(self, allow_recovery_skip: bool = False) -> Any:
        """The vendor's search for the packet after a damaged one can loop for ever."""
        return super()._recv_packet(allow_recovery_skip=False)


class A111:
    def __init__(self, link: Link, sensor: SensorConfig) -> None:
        self._link = link
        self._sensor = sensor
        self._clock = ArrivalClock(sensor.frame_rate_hz)
        self._renewed = False
        if isinstance(link, SerialLink) and sensor.a111_protocol == "module":
            self._client = _ModuleClient(link.name, override_baudrate=sensor.baud_rate)
        else:
            self._client = SocketClient(link.name, override_baudrate=sensor.baud_rate)
        self._client._link = link

    def start(self) -> RadarSetup:
        plan = plan_a111(self._sensor)
        self._config = config = a111.IQServiceConfig()
        config.range_interval = [self._sensor.range_min_m, self._sensor.range_max_m]
        config.update_rate = self._sensor.frame_rate_hz
        # On the radar's own timer the frames are evenly spaced, whatever its host is busy with.
        config.repetition_mode = config.RepetitionMode.SENSOR_DRIVEN
        config.profile = config.Profile[f"PROFILE_{plan.profile}"]
        config.downsampling_factor = plan.step
        config.hw_accelerated_average_samples = plan.hwaas
        config.gain = plan.gain
        self._client.connect()
        session = self._client.start_session(config)
        setup = setup_of({"mode": "IQ", "profile": config.profile.name}, session, self._sensor.frame_rate_hz)
        self._shape = (1, len(setup.ranges_m))
        return setup

    def read(self) -> Reading:
        self._link.expect()
        asked_s = time.monotonic()
        info, sweep = self._client.get_next()
        arrival_s = time.monotonic()
        if info.get("sensor_comm_error"):
            raise SourceError(
                f"The board at {self._link.name} has lost touch with its A111: "
                "power it off, and seat the sensor firmly"
            )
        t_s = self._clock.time_s(
            self._renewed or bool(info.get("missed_data")), arrival_s, arrival_s - asked_s
        )
        self._renewed = False
        return Reading(
            t_s,
            sweep.reshape(self._shape),
            bool(info.get("data_saturated")),
            bool(info.get("data_quality_warning")),
        )

    def renew(self) -> None:
        self._client.stop_session()
        self._client.start_session(self._config)
        self._renewed = True

    def close(self) -> None:
        self._client.disconnect()
