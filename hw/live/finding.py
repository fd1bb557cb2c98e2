"""From an address to a link, which for a bare `a121` or `a111` means finding the radar."""

from __future__ import annotations

import contextlib
import os
import threading

import serial.tools.list_ports
import usb.core
from acconeer.exptool._core.communication import comm_devices

from hw.live.address import Address
from hw.live.config import SensorConfig
from hw.live.links import Link, SerialLink, TcpLink, UsbLink
from hw.source import SourceError


def link_to(address: Address, sensor: SensorConfig, stopping: threading.Event) -> Link:
    """The link is not yet connected."""
    if address.host:
        return TcpLink(address.host, address.port, stopping)
    if not address.device and address.model == "a121" and (link := _find_on_usb(stopping)):
        return link
    explores = address.model == "a121" or sensor.a111_protocol == "exploration"
    return SerialLink(
        address.device or _find_serial_port(address.model),
        stopping,
        # The module server knows neither flow control nor the break.
        flow_control=sensor.flow_control and explores,
        reset=explores,
    )


def usb_names(device: str) -> tuple[str, str]:
    """The product and the interface that a serial port belongs to. Empty where they are not known."""
    with contextlib.suppress(OSError, TypeError, ValueError):
        for port in serial.tools.list_ports.comports():
            if os.path.realpath(port.device) == os.path.realpath(device):
                return port.product or "", port.interface or ""
    return "", ""


def _find_on_usb(stopping: threading.Event) -> UsbLink | None:
    # The vendor remembers for good that a board could not be opened.
    comm_devices._UsbDeviceFinder.device_cache.clear()
    try:
        boards = comm_devices.get_usb_devices()
    except (usb.core.NoBackendError, usb.core.USBError):
        return None
    if not boards:
        return None
    if len(boards) > 1:
        raise SourceError(
            f"{len(boards)} radars are on USB: leave one plugged in, or name a serial one as a121:/dev/..."
        )
    board = boards[0]
    name = f"USB board {board.name}"
    if board.unflashed:
        raise SourceError(f"The {name} has no firmware: flash Acconeer's exploration server onto it")
    # Opening resets the board, which would take it from a program that is using it.
    if not board.accessible:
        raise SourceError(
            f"The {name} is in use, or this user may not open it: stop the other program, "
            "or install the udev rule and plug the radar in again"
        )
    return UsbLink(name, board.vid, board.pid, board.serial, stopping)


def _find_serial_port(model: str) -> str:
    """Only ports that name an Acconeer board are taken: a break would upset some other device."""
    try:
        ports = comm_devices.get_serial_devices()
    except (OSError, TypeError, ValueError) as error:
        # pyserial trips over a port that is unplugged while it is being listed.
        raise SourceError(
            f"The serial ports can't be listed: try again, or name one as {model}:/dev/..."
        ) from error
    boards = [port for port in ports if port.name]
    if len(boards) > 1:
        names = ", ".join(sorted(board.port for board in boards))
        raise SourceError(
            f"Several radars are plugged in ({names}): name one, as in {model}:{boards[0].port}"
        )
    if boards and boards[0].unflashed:
        raise SourceError(
            f"The board at {boards[0].port} is in its bootloader: flash Acconeer's exploration server onto it"
        )
    if boards:
        return str(boards[0].port)
    if ports:
        names = ", ".join(sorted(port.port for port in ports))
        raise SourceError(
            f"No {model.upper()} radar was found: plug it in, or if it is on a plain serial port ({names}), "
            f"name that, as in {model}:{ports[0].port}"
        )
    raise SourceError(
        f"No {model.upper()} radar was found: plug it in with a cable that carries data, "
        "or use the source sim to try without one"
    )
