"""The A121, through acconeer-exptool's exploration client."""

from __future__ import annotations

import json
import threading
import time
from collections import deque
from typing import Any

import numpy as np
from acconeer.exptool import a121
from acconeer.exptool.a121._core.communication import exploration_client

from algorithms.frames import RadarSetup
from hw.a121 import Geometry
from hw.live.clocks import TickClock
from hw.live.config import SensorConfig
from hw.live.links import Link, SerialLink
from hw.live.plans import plan_a121
from hw.live.radar import Reading
from hw.source import BadSourceError

KEPT_SERVER_LOGS = 16

_handing_over = threading.Lock()


class A121:
    def __init__(self, link: Link, sensor: SensorConfig) -> None:
        self._link = link
        self._sensor = sensor
        self._client: Any = None
        self._renewal_s = 0.0

    def start(self) -> RadarSetup:
        plan = plan_a121(self._sensor)
        rate_hz = self._sensor.frame_rate_hz
        config = a121.SensorConfig(
            start_point=plan.start_point,
            num_points=plan.points,
            step_length=plan.step,
            profile=a121.Profile(plan.profile),
            hwaas=plan.hwaas,
            receiver_gain=plan.gain,
            sweeps_per_frame=plan.sweeps,
            frame_rate=rate_hz,
        )
        self._link.connect()
        self._client = _client_on(self._link, self._sensor.baud_rate)
        server = self._client.server_info
        self._session = a121.SessionConfig({server.connected_sensors[0]: config})
        metadata = self._client.setup_session(self._session)
        if 0 < metadata.max_sweep_rate < plan.sweeps * rate_hz:
            raise BadSourceError(
                f"So set up, the A121 makes {metadata.max_sweep_rate / plan.sweeps:.1f} frames a second, "
                f"not {rate_hz:g}: lower hwaas, sweeps, frame_rate_hz or range_max_m"
            )
        self._geometry = Geometry.of(
            config.to_dict(), metadata.base_step_length_m, metadata.max_sweep_rate, rate_hz
        )
        self._shape = metadata.frame_shape
        self._clock = TickClock(rate_hz, server.ticks_per_second)
        self._stream()
        return self._geometry.setup

    def read(self) -> Reading:
        self._link.expect()
        asked_s = time.monotonic()
        info, payload = self._next_frame()
        arrival_s = time.monotonic()
        t_s = self._clock.time_s(int(info["tick"]), arrival_s, arrival_s - asked_s + self._renewal_s)
        self._renewal_s = 0.0
        iq = np.frombuffer(payload, "<i2").astype(np.float64).view(np.complex128).reshape(self._shape)
        return Reading(t_s, iq, bool(info["data_saturated"]), bool(info["calibration_needed"]))

    def renew(self) -> None:
        began_s = time.monotonic()
        self._client.stop_session()
        self._client.setup_session(self._session)
        self._stream()
        self._renewal_s = time.monotonic() - began_s

    def close(self) -> None:
        if self._client:
            self._client.close()

    def _next_frame(self) -> tuple[dict[str, Any], bytearray]:
        """Read here, since `get_next` takes several times as long. Other messages go to the client."""
        while True:
            header = json.loads(self._link.recv_until(b"\n"))
            payload = self._link.recv(header.get("payload_size", 0))
            if results := header.get("result_info"):
                return results[0][0], payload
            self._client._handle_messages(self._client._server_stream.protocol.parse_message(header, payload))

    def _stream(self) -> None:
        self._client.start_session()
        # The vendor keeps every line that the server logs.
        self._client._log_queue = deque(maxlen=KEPT_SERVER_LOGS)


def _client_on(link: Link, baud_rate: int | None) -> Any:
    """The client takes no link, and talks while it is being built, so its way of making one is replaced."""
    serial = a121.SerialInfo(port=link.name, override_baudrate=baud_rate)
    info = a121.ClientInfo(serial=serial if isinstance(link, SerialLink) else None)
    with _handing_over:
        original = exploration_client.ensure_connected_link
        exploration_client.ensure_connected_link = lambda _: (link, info)
        try:
            return exploration_client.ExplorationClient(info)
        finally:
            exploration_client.ensure_connected_link = original
