"""The firmware's side of each wire protocol: commands in, answers and frames out, all as bytes."""

import json
import struct
from dataclasses import dataclass

import numpy as np

from hw.a111 import setup_of
from hw.a121 import Geometry

TICKS_PER_S = 1_000_000
A121_BASE_STEP_M = 0.00250227400101721
A111_BASE_STEP_M = 0.000484


@dataclass
class Flags:
    tick: int
    saturated: bool
    delayed: bool
    """Frames before this one were lost."""
    stale: bool
    """The calibration is."""


class Server:
    def __init__(self):
        self.commands = []
        self.setup = None
        self.sessions = 0
        self.refusal = None
        self.baud_rate = None
        self.has_iq = True
        """An A111 board may lack the IQ service, as the XM132 does."""
        self.reset()

    def reset(self):
        self.streaming = False
        self._received = b""


class ExplorationServer(Server):
    """A line of JSON each way; a frame's line is followed by its samples."""

    model = None

    def __init__(self):
        super().__init__()
        self.system_info = {
            "rss_version": {"a121": "a121-v1.13.0", "a111": "a111-v2.15.4"}[self.model],
            "sensor": self.model,
            "sensor_count": 1,
            "ticks_per_second": TICKS_PER_S,
            "hw": "emulator",
            "max_baudrate": 2_000_000,
        }
        self.sensors = [True]

    def receive(self, data):
        *lines, self._received = (self._received + data).split(b"\n")
        return b"".join(self._answer(line) for line in lines)

    def log(self, level, text):
        return _line(status="log", level=level, timestamp=0, module="emulator", log=text)

    def _answer(self, line):
        try:
            command = json.loads(line)
        except ValueError:
            return _line(status="error", message="Invalid JSON")
        self.commands.append(command)
        match command["cmd"]:
            case "get_system_info":
                # A pty carries no break, which is what would have stopped a real board by now.
                self.streaming = False
                return _line(system_info=self.system_info)
            case "get_sensor_info":
                return _line(sensor_info=[{"connected": connected} for connected in self.sensors])
            case "set_uart_baudrate":
                self.baud_rate = command["baudrate"]
                return _line(message="set baudrate")
            case "setup" if self.refusal:
                return _line(status="error", message=self.refusal)
            case "setup":
                self.sessions += "calibration_info" not in command
                return self._set_up(command)
            case "start_streaming":
                self.streaming = True
                return _line(status="start")
            case "stop_streaming":
                self.streaming = False
                return _line(status="stop")
        return _line(status="error", message="Unknown command")

    def frame(self, iq, flags):
        samples = _samples(iq)
        return _line(result_info=[[self._result_info(flags)]], payload_size=len(samples)) + samples


class A121Server(ExplorationServer):
    model = "a121"

    def _set_up(self, command):
        entry = command["groups"][0][0]
        config = entry["config"]
        (subsweep,) = config["subsweeps"]
        points = subsweep["num_points"]
        # A real sensor makes 1,373 sweeps a second of 21 points at an HWAAS of 32.
        max_sweep_rate = 1373 * 21 * 32 / (points * subsweep["hwaas"])
        subsweep = subsweep | {"profile": f"PROFILE_{subsweep['profile']}"}
        described = config | {"subsweeps": [subsweep], "sweep_rate": config["sweep_rate"] or None}
        self.setup = Geometry.of(described, A121_BASE_STEP_M, max_sweep_rate, config["frame_rate"]).setup
        metadata = {
            "frame_data_length": points * config["sweeps_per_frame"],
            "sweep_data_length": points,
            "subsweep_data_offset": [0],
            "subsweep_data_length": [points],
            "calibration_temperature": 27,
            "base_step_length_m": A121_BASE_STEP_M,
            "max_sweep_rate": max_sweep_rate,
            "high_speed_mode": True,
        }
        calibration = {"sensor_id": entry["sensor_id"], "temperature": 27, "data": "00" * 16}
        return self.log("INFO", "Sensor calibrated") + _line(
            tick_period=0, metadata=[[metadata]], calibration_info=[calibration]
        )

    def _result_info(self, flags):
        return {
            "tick": flags.tick,
            "data_saturated": flags.saturated,
            "frame_delayed": flags.delayed,
            "calibration_needed": flags.stale,
            "temperature": 27,
        }


class A111Server(ExplorationServer):
    model = "a111"

    def _set_up(self, command):
        entry = command["groups"][0][0]
        if entry.get("service") != "iq":
            return _line(status="error", message="Only the IQ service is emulated")
        if not self.has_iq:
            return _line(status="error", message="Unknown service")
        config = entry["config"]
        start_m, length_m = config["range_start"], config["range_length"]
        self.setup, step_m = _a111_setup(
            start_m, length_m, config["downsampling_factor"], config["profile"], command["update_rate"]
        )
        metadata = {
            "start_m": start_m,
            "length_m": length_m,
            "data_length": len(self.setup.ranges_m),
            "stitch_count": 0,
            "step_length_m": step_m,
        }
        return _line(metadata=[[metadata]])

    def _result_info(self, flags):
        return {
            "data_saturated": flags.saturated,
            "missed_data": flags.delayed,
            "data_quality_warning": flags.stale,
        }


class A111ModuleServer(Server):
    """Registers of 32 bits, in packets of 0xCC, length, type, content, 0xCD."""

    model = "a111"
    MODE, CONTROL, STATUS, BAUD_RATE, MAX_BAUD_RATE = 0x02, 0x03, 0x06, 0x07, 0x12
    START, LENGTH, RATE, PROFILE, STEP = 0x20, 0x21, 0x23, 0x28, 0x29
    CREATED, ACTIVATED, NO_SUCH_MODE, CREATION_FAILED = 0x1, 0x2, 0x40000, 0x80000
    IQ_MODE = 3

    def __init__(self):
        super().__init__()
        self.registers = {self.MAX_BAUD_RATE: 3_000_000}

    def receive(self, data):
        self._received += data
        answer = b""
        while (start := self._received.find(b"\xcc")) >= 0 and len(packet := self._received[start:]) >= 5:
            length, kind = struct.unpack_from("<HB", packet, 1)
            if len(packet) < length + 5:
                break
            content, self._received = packet[4 : 4 + length], packet[5 + length :]
            if kind == 0xF8:
                answer += _packet(0xF6, struct.pack("<Bi", content[0], self.registers.get(content[0], 0)))
            elif kind == 0xF9:
                self._write(*struct.unpack("<Bi", content))
                answer += _packet(0xF5, content)
            elif kind == 0xFA:
                answer += _packet(0xF7, content[:1] + b"v2.15.4")
        return answer

    def _write(self, address, value):
        registers = self.registers
        registers[address] = value
        if address == self.BAUD_RATE:
            self.baud_rate = value
        if (address, value) == (self.MODE, self.IQ_MODE) and not self.has_iq:
            registers[self.STATUS] = self.NO_SUCH_MODE
        if address != self.CONTROL:
            return
        self.streaming = value == 2
        registers[self.STATUS] = {1: self.CREATED, 2: self.CREATED | self.ACTIVATED}.get(value, 0)
        if value == 1 and self.refusal:
            registers[self.STATUS] = self.CREATION_FAILED
        elif value == 1:
            self.sessions += 1
            start_m, length_m, rate_hz = (registers[at] / 1000 for at in (self.START, self.LENGTH, self.RATE))
            self.setup, step_m = _a111_setup(
                start_m, length_m, registers[self.STEP], registers[self.PROFILE], rate_hz
            )
            registers |= {0x81: registers[self.START], 0x82: registers[self.LENGTH]}
            registers |= {0x83: len(self.setup.ranges_m), 0x85: round(step_m * 1e6)}

    def frame(self, iq, flags):
        info = struct.pack("<BiBiBi", 0xA0, flags.saturated, 0xA1, flags.delayed, 0xA3, flags.stale)
        parts = ((0xFD, info), (0xFE, _samples(iq)))
        return _packet(0xFE, b"".join(struct.pack("<BH", kind, len(part)) + part for kind, part in parts))


def _a111_setup(start_m, length_m, step, profile, rate_hz):
    step_m = A111_BASE_STEP_M * step
    session = {
        "range_start_m": start_m,
        "range_length_m": length_m,
        "data_length": int(length_m / step_m) + 1,
        "step_length_m": step_m,
    }
    return setup_of({"mode": "IQ", "profile": f"PROFILE_{profile}"}, session, rate_hz), step_m


def _line(status="ok", payload_size=0, **fields):
    return json.dumps({"status": status, "payload_size": payload_size, **fields}).encode() + b"\n"


def _packet(kind, content):
    return struct.pack("<BHB", 0xCC, len(content), kind) + content + b"\xcd"


def _samples(iq):
    parts = np.ascontiguousarray(iq, dtype=np.complex64).view(np.float32)
    return np.rint(parts).clip(-32768, 32767).astype("<i2").tobytes()
