"""The byte links under acconeer-exptool's clients.

The vendor's own spin for ever when a peer closes in mid-frame, time out by the wall clock, poll a serial port
100 times a second or from a child process, and can't be interrupted. These keep their interface.
"""

from __future__ import annotations

import contextlib
import errno
import os
import select
import socket
import threading
import time

import serial
import usb.core
from acconeer.exptool._core.communication import links as vendor
from acconeer.exptool._core.communication.links.usb_link import PyUsbCdc, UsbPortError

from hw.source import SourceError

SLICE_S = 0.2
"""The longest wait between two looks at whether to stop."""

MAX_MESSAGE_BYTES = 65_536
"""Four times the largest frame."""

RESET_S = 1.0
"""A break restarts the exploration server on a board, and the vendor gives it this long."""

CLOSING_S = 0.3


class SilenceError(vendor.LinkError):  # type: ignore[misc]
    """The answer did not come in time."""


class LinkLostError(vendor.LinkError):  # type: ignore[misc]
    """The other end is gone."""


class StoppedError(Exception):
    """The source was told to stop."""


class Link(vendor.BufferedLink):  # type: ignore[misc]
    """Each answer or frame has `timeout` to arrive, however many other bytes come meanwhile."""

    def __init__(self, name: str, stopping: threading.Event) -> None:
        vendor.BufferedLink.__init__(self)
        self.name = name
        self._stopping = stopping
        self._closing = False
        self._buffer = bytearray()
        self._timeout_left_s = 0.0

    def expect(self) -> None:
        """Start the time for the next answer or frame."""
        self._timeout_left_s = CLOSING_S if self._closing else self.timeout

    def begin_closing(self) -> None:
        """Leave a moment to end the session, even when told to stop."""
        self._closing = True

    def send(self, data: bytes) -> None:
        self.expect()
        try:
            self._write(data)
        except serial.SerialTimeoutException as error:
            raise SilenceError from error
        except OSError as error:
            raise LinkLostError from error

    def recv(self, num_bytes: int) -> bytearray:
        if not 0 <= num_bytes <= MAX_MESSAGE_BYTES:
            raise ValueError(f"a message of {num_bytes} bytes")
        while len(self._buffer) < num_bytes:
            self._fill()
        data = self._buffer[:num_bytes]
        del self._buffer[:num_bytes]
        return data

    def recv_until(self, byte_sequence: bytes) -> bytearray:
        while (found := self._buffer.find(byte_sequence)) < 0:
            if len(self._buffer) > MAX_MESSAGE_BYTES:
                self._buffer.clear()
                raise SilenceError
            self._fill()
        return self.recv(found + len(byte_sequence))

    def _fill(self) -> None:
        if self._stopping.is_set() and not self._closing:
            raise StoppedError
        if self._timeout_left_s <= 0:
            raise SilenceError
        began_s = time.monotonic()
        try:
            self._buffer += self._read()
        except OSError as error:
            raise LinkLostError from error
        # Time in which this process was held up is not the radar's silence, and a flood of chatter is.
        self._timeout_left_s -= min(max(time.monotonic() - began_s, 0.002), 2 * SLICE_S)

    def _let_restart(self) -> None:
        """Wait out the restart after a break, dropping what was sent before it."""
        self._timeout_left_s = RESET_S
        while self._timeout_left_s > 0:
            self._fill()
            self._buffer.clear()

    def _update_timeout(self) -> None:
        """Nothing to pass on: `expect` reads it."""

    def _read(self) -> bytes:
        """What arrives within `SLICE_S`."""
        raise NotImplementedError

    def _write(self, data: bytes) -> None:
        raise NotImplementedError


class TcpLink(Link):
    def __init__(self, host: str, port: int, stopping: threading.Event) -> None:
        super().__init__(f"[{host}]:{port}" if ":" in host else f"{host}:{port}", stopping)
        self._address = (host, port)
        self._socket: socket.socket | None = None

    def connect(self) -> None:
        try:
            candidates = socket.getaddrinfo(*self._address, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise SourceError(
                f"The radar's host {self._address[0]} is not known: check its spelling and the network"
            ) from error
        for family, kind, _, _, address in candidates:
            if not (code := self._try(family, kind, address, self.timeout / len(candidates))):
                return
        if code == errno.ECONNREFUSED:
            raise SourceError(
                f"{self.name} refused the connection: start the exploration server there, and check the port"
            )
        raise SourceError(
            f"{self.name} can't be reached ({os.strerror(code).lower()}): "
            "check the address, the network and the radar's power"
        )

    def _try(self, family: int, kind: int, address: tuple[object, ...], timeout_s: float) -> int:
        """Connect, and return 0 or the error number."""
        self.disconnect()
        try:
            self._socket = socket.socket(family, kind)
        except OSError as error:
            return error.errno or errno.EAFNOSUPPORT
        self._socket.setblocking(False)
        if (code := self._socket.connect_ex(address)) != errno.EINPROGRESS:
            return code
        while not _ready(self._socket.fileno(), select.POLLOUT):
            if self._stopping.is_set():
                raise StoppedError
            if (timeout_s := timeout_s - SLICE_S) <= 0:
                return errno.ETIMEDOUT
        return self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    def disconnect(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None

    def _read(self) -> bytes:
        assert self._socket
        return _read_some(self._socket.fileno())

    def _write(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)


class SerialLink(Link, vendor.ExploreSerialLink):  # type: ignore[misc]
    """The clients change the baud rate only on a link of the vendor's serial class."""

    def __init__(self, device: str, stopping: threading.Event, *, flow_control: bool, reset: bool) -> None:
        super().__init__(device, stopping)
        self._flow_control = flow_control
        self._reset = reset
        self._baudrate = 115_200
        self._ser: serial.Serial | None = None

    def connect(self) -> None:
        try:
            self._ser = serial.Serial(
                self.name, self._baudrate, rtscts=self._flow_control, write_timeout=1.0, exclusive=True
            )
        except OSError as error:
            raise SourceError(_why_not_opened(self.name, error.errno)) from error
        if self._reset:
            self._ser.send_break()
            self._let_restart()

    def disconnect(self) -> None:
        if self._ser:
            # Closing would wait 30 s for bytes that flow control holds back.
            with contextlib.suppress(Exception):
                self._ser.reset_output_buffer()
            self._ser.close()
            self._ser = None

    def _read(self) -> bytes:
        assert self._ser
        return _read_some(self._ser.fileno())

    def _write(self, data: bytes) -> None:
        assert self._ser
        self._ser.write(data)


class UsbLink(Link):
    def __init__(self, name: str, vid: int, pid: int, number: str | None, stopping: threading.Event) -> None:
        super().__init__(name, stopping)
        self._port = PyUsbCdc(vid=vid, pid=pid, serial=number, start=False)
        self._port.USB_MESSAGE_TIMEOUT_MS = round(SLICE_S * 1000)

    def connect(self) -> None:
        try:
            self._port.open()
            self._port.send_break()
        except (UsbPortError, usb.core.USBError) as error:
            raise SourceError(
                f"{self.name} can't be opened: install the udev rule, and plug the radar in again"
            ) from error
        self._let_restart()

    def disconnect(self) -> None:
        self._port.close()

    def _read(self) -> bytes:
        return bytes(self._port.read())

    def _write(self, data: bytes) -> None:
        self._port.write(data)


def _ready(descriptor: int, event: int) -> bool:
    poller = select.poll()
    poller.register(descriptor, event)
    return bool(poller.poll(SLICE_S * 1000))


def _read_some(descriptor: int) -> bytes:
    if not _ready(descriptor, select.POLLIN):
        return b""
    try:
        data = os.read(descriptor, MAX_MESSAGE_BYTES // 4)
    except BlockingIOError:
        return b""
    if not data:
        raise LinkLostError
    return data


def _why_not_opened(device: str, code: int | None) -> str:
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"There is no {device}: plug the radar in, or look for its name in /dev/serial/by-id"
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"No permission to open {device}: add this user to the group dialout "
            "(sudo usermod -aG dialout USER), and log in again"
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return f"{device} is in use: stop the other program, such as another Breathwatch or ModemManager"
    return f"{device} does not work as a serial port: look for the radar's name in /dev/serial/by-id"
