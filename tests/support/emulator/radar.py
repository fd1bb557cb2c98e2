"""The emulated radar's one thread: it answers commands, and measures the scene frame by frame."""

import math
import threading
import time
from dataclasses import dataclass, replace

import numpy as np

from tests.support.emulator.ports import PtyPort, TcpPort
from tests.support.emulator.servers import TICKS_PER_S, A111ModuleServer, A111Server, A121Server, Flags
from tests.support.emulator.view import View

WITHOUT_FRAMES = {"unplugged", "silent", "garbage", "chatter", "lost_frames", "backlog"}
LASTING = (*sorted(WITHOUT_FRAMES), "frozen", "saturated", "always_stale")
FAULTS = (*LASTING, "cut", "torn", "tick_backwards", "tick_wrap", "calibration_needed")
IDLE_S = 0.05


@dataclass(eq=False)
class Fault:
    kind: str
    from_s: float
    until_s: float


class EmulatedRadar:
    def __init__(
        self,
        scene="calm",
        *,
        model="a121",
        transport="tcp",
        protocol="exploration",
        speed=1.0,
        port=0,
        haste=1.0,
    ):
        """`haste` is the real frame rate over the set one: a real A111's is 1.02."""
        a111_server = A111ModuleServer if protocol == "module" else A111Server
        self.server = A121Server() if model == "a121" else a111_server()
        self.speed = speed
        self.scene_s = 0.0
        self.frames_sent = 0
        self.connected = False
        self._port = TcpPort(port) if transport == "tcp" else PtyPort()
        self.spec = f"{model}:{self._port.address}"
        self._view = View(scene)
        self._haste = haste
        self._faults = []
        self.plugged = False
        self._tick_offset = 123_456_789
        self._stale_session = None
        self._held = bytearray()
        self._iq = None
        self._delayed = False
        self._random = np.random.default_rng(0)
        self._closing = threading.Event()
        self._failure = None
        self._thread = threading.Thread(target=self._run, name="emulated radar", daemon=True)

    def __enter__(self):
        self._plug("unplugged" not in self._active())
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()
        self._port.close()
        if self._failure:
            raise self._failure

    def inject(self, kind, at_s=None, for_s=math.inf):
        assert kind in FAULTS, f"{kind} is none of {FAULTS}"
        at_s = self.scene_s if at_s is None else at_s
        if kind == "tick_wrap":
            self._tick_offset = -round(at_s * TICKS_PER_S)
        else:
            self._faults.append(Fault(kind, at_s, at_s + for_s))

    def mend(self):
        """End the lasting faults that have begun."""
        for fault in list(self._faults):
            if fault.kind in LASTING and fault.from_s <= self.scene_s:
                fault.until_s = -math.inf

    def show(self, scene):
        self._view = View(scene, self.scene_s)

    def _run(self):
        try:
            self._serve()
        except Exception as failure:
            self._failure = failure
            self._port.unplug()

    def _serve(self):
        due_s = time.monotonic()
        while not self._closing.is_set():
            self._plug("unplugged" not in self._active())
            blocked = self.server.streaming and self._port.unsent
            received = self._port.exchange(
                IDLE_S if blocked else min(IDLE_S, max(0, due_s - time.monotonic()))
            )
            self.connected = received is not None
            active = self._active()
            if received is None:
                self.server.reset()
                self._held.clear()
            elif received and "garbage" in active:
                self._port.unsent += self._random.bytes(600)
            elif received and "silent" not in active:
                self._port.unsent += self.server.receive(received)
            now_s = time.monotonic()
            if now_s < due_s or (self.server.streaming and self._port.unsent):
                continue
            if not (self.server.streaming or self.scene_s):
                due_s = now_s + IDLE_S
                continue
            period_s = 1 / (self.server.setup.frame_rate_hz * self._haste)
            flowing = self.server.streaming and not active & WITHOUT_FRAMES
            if self.server.streaming:
                self._send_frame(active)
            self._delayed = "lost_frames" in active
            self.scene_s = round(self.scene_s + period_s, 9)
            # After a stall it catches up on a second at most.
            due_s = max(due_s, now_s - 1) + period_s / (self.speed if flowing else 1)

    def _active(self):
        return {fault.kind for fault in list(self._faults) if fault.from_s <= self.scene_s < fault.until_s}

    def _happens(self, kind):
        due = [fault for fault in list(self._faults) if fault.kind == kind and fault.from_s <= self.scene_s]
        if due:
            self._faults.remove(due[0])
        return bool(due)

    def _plug(self, plugged):
        if plugged != self.plugged:
            self.plugged = False
            (self._port.plug if plugged else self._port.unplug)()
            self.plugged = plugged

    def _send_frame(self, active):
        setup = replace(self.server.setup, frame_rate_hz=self.server.setup.frame_rate_hz * self._haste)
        seen = self._view.frame(setup, self.scene_s)
        if seen is None or active & {"silent", "lost_frames"}:
            return
        iq, clipped = seen
        if self._stale_session not in (None, self.server.sessions):
            iq = iq * np.exp(3j)  # Nothing promises that a new calibration keeps the phase.
        if "frozen" not in active or self._iq is None:
            self._iq = iq * 1000 if "saturated" in active else iq
        if self._happens("tick_backwards"):
            self._tick_offset -= 3 * TICKS_PER_S
        if self._happens("calibration_needed"):
            self._stale_session = self.server.sessions
        flags = Flags(
            tick=(round(self.scene_s * TICKS_PER_S) + self._tick_offset) % 2**32,
            saturated=clipped or "saturated" in active,
            delayed=self._delayed,
            stale=self._stale_session == self.server.sessions or "always_stale" in active,
        )
        frame = self.server.frame(self._iq, flags)
        if self._happens("cut"):
            self._port.unsent += frame[: len(frame) // 2]
            self._port.flush()
            self._plug(False)
            self.server.reset()
        elif self._happens("torn"):
            self._port.unsent += frame[:-400] + frame[-397:]
        elif "garbage" in active:
            self._port.unsent += self._random.bytes(len(frame))
        elif "chatter" in active:
            self._port.unsent += self.server.log("WARNING", "Sensor interrupt timeout")
        elif "backlog" in active:
            self._held += frame
        else:
            self._port.unsent += self._held + frame
            self._held.clear()
            self._port.flush()
            self.frames_sent += 1
