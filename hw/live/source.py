"""A live radar as a source: readings in, blocks of frames out, and one error for every failure."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Generator, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from algorithms.frames import MAX_BLOCK_S, Frames, RadarSetup
from hw.live.address import Address, parse_address
from hw.live.config import SensorConfig
from hw.live.plans import check_baud_rate, plan_a111, plan_a121
from hw.live.radar import Radar, Reading
from hw.source import Source, SourceError

if TYPE_CHECKING:
    from hw.live.links import Link

MIN_SESSION_S = 30.0
"""Between calibrations. Each leaves a short gap, so a radar that keeps asking must not always get one."""

# What the vendor logs is either raised as well or of no use to a user.
logging.getLogger("acconeer.exptool").setLevel(logging.CRITICAL)


def open_live(spec: str, sensor: SensorConfig) -> Source:
    """Check the name and the set-up (`BadSourceError`). The radar is left alone until `blocks`."""
    address = parse_address(spec)
    plan = plan_a121(sensor) if address.model == "a121" else plan_a111(sensor)
    if not address.host:
        check_baud_rate(sensor, plan.samples)
    return LiveSource(spec, address, sensor)


class LiveSource:
    live = True
    duration_s = None

    def __init__(self, name: str, address: Address, sensor: SensorConfig) -> None:
        self.name = name
        self._address = address
        self._sensor = sensor
        self._has_worked = False
        self._stopping = threading.Event()

    def stop(self) -> None:
        """If no `blocks` is running, the next one ends at once, so that a stop can't slip between two."""
        self._stopping.set()

    def blocks(self) -> Generator[Frames, None, None]:
        # acconeer-exptool takes 0.4 s and 30 MiB to import.
        from hw.live.failures import Stage, explain
        from hw.live.finding import link_to

        link = link_to(self._address, self._sensor, self._stopping)
        radar = self._radar_on(link)
        stage = Stage.REOPENING if self._has_worked else Stage.OPENING
        try:
            setup = radar.start()
            stage, self._has_worked = Stage.MEASURING, True
            for block in _blocks_of(_confirmed(_calibrated(radar)), setup):
                yield block
                if self._stopping.is_set():
                    return
        except Exception as error:
            if self._stopping.is_set():
                return
            if isinstance(error, SourceError):
                raise
            raise explain(error, self._address, self._sensor, link, stage) from error
        finally:
            link.begin_closing()
            # Either may raise anything on a broken link.
            with contextlib.suppress(Exception):
                radar.close()
            with contextlib.suppress(Exception):
                link.disconnect()
            self._stopping.clear()

    def _radar_on(self, link: Link) -> Radar:
        if self._address.model == "a121":
            from hw.live.a121 import A121

            return A121(link, self._sensor)
        from hw.live.a111 import A111

        return A111(link, self._sensor)


def _calibrated(radar: Radar) -> Iterator[Reading]:
    """Gives the radar a new session when it asks for one.

    A new calibration may turn the phase of all points at once, which would look like a breath. So the new
    session is turned back to fit the last frame of the old one.
    """
    renewed_s = -MIN_SESSION_S
    turn = None
    while True:
        reading = radar.read()
        if turn is not None:
            reading = reading._replace(iq=reading.iq * turn)
        yield reading
        if reading.wants_new_session and reading.t_s - renewed_s >= MIN_SESSION_S:
            renewed_s = reading.t_s
            radar.renew()
            first = radar.read()
            turn = np.exp(1j * np.angle(np.vdot(first.iq, reading.iq)))
            yield first._replace(iq=first.iq * turn)


def _confirmed(readings: Iterator[Reading]) -> Iterator[Reading]:
    """Each is held until the next has been read.

    Frames have no checksum. One that lost bytes on the way would pass for a violent movement, which ends an
    apnea; only the next one, whose beginning it swallowed, gives it away.
    """
    return (reading for reading, _ in pairwise(readings))


def _blocks_of(readings: Iterator[Reading], setup: RadarSetup) -> Iterator[Frames]:
    """A block ends with the last frame of each half second, which is when the tracker has news.

    A failure drops the unfinished block. Handed on after seconds of silence, it would pass for a sign of life
    from the radar, and put off the alarm about it.
    """
    pending: list[Reading] = []
    # Midway between two frames, so that jitter doesn't decide which of them ends the block.
    due_s = MAX_BLOCK_S - 1.5 / setup.frame_rate_hz
    for reading in readings:
        if pending and reading.t_s - pending[0].t_s > MAX_BLOCK_S:
            yield _block(setup, pending)
            pending = []
        pending.append(reading)
        if reading.t_s >= due_s:
            yield _block(setup, pending)
            pending, due_s = [], due_s + MAX_BLOCK_S * (1 + (reading.t_s - due_s) // MAX_BLOCK_S)


def _block(setup: RadarSetup, readings: list[Reading]) -> Frames:
    t_s, iq, saturated, _ = zip(*readings, strict=True)
    return Frames(setup, np.array(t_s), np.array(iq, dtype=np.complex64), np.array(saturated, dtype=np.bool_))
