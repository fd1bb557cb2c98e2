"""A bare `a121`. The host's device lists are stood in for, and the USB pipe leads to the emulated radar."""

import contextlib
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial.tools.list_ports
import usb.core
from acconeer.exptool._core.communication import comm_devices
from acconeer.exptool._core.communication.comm_devices import USBDevice
from acconeer.exptool._core.communication.links.usb_link import PyUsbCdc
from serial.tools.list_ports_common import ListPortInfo

from hw.live import SensorConfig, links, open_live
from hw.source import SourceError
from tests.support.emulator import EmulatedRadar


@pytest.fixture
def host(monkeypatch):
    host = SimpleNamespace(usb=[], serial=[])
    monkeypatch.setattr(comm_devices, "get_usb_devices", lambda: host.usb)
    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda: host.serial)
    monkeypatch.setattr(links, "RESET_S", 0.01)
    return host


def port(device, product, interface=None):
    info = ListPortInfo(str(device), skip_link_detection=True)
    info.product, info.interface = product, interface
    return info


def board(**fields):
    return USBDevice(vid=0x0483, pid=0xA449, name="XC120", **fields)


def first_block(spec="a121"):
    with contextlib.closing(open_live(spec, SensorConfig()).blocks()) as blocks:
        return next(blocks)


@pytest.mark.parametrize("model", ["a121", "a111"])
def test_the_radars_port_is_found_among_others(host, tmp_path, model):
    with EmulatedRadar(model=model, transport="pty", speed=50) as radar:
        host.serial += [
            port(tmp_path / "zigbee", "Sonoff Zigbee 3.0 USB Dongle"),
            port(tmp_path / "debug", "Acconeer XE125", "Standard Com Port"),
            port(radar.spec.partition(":")[2], "Acconeer XE125", "Enhanced Com Port"),
        ]
        assert first_block(model).setup.model == model


@pytest.mark.parametrize(
    ("boards", "products", "line"),
    [
        ([], [], "No A121 radar was found: plug it in"),
        ([], ["USB Serial"], r"plain serial port \(.*/0\), name that, as in a121:/"),
        ([], ["XB122", "XB122"], "Several radars"),
        ([], ["XB122 Bootloader"], "in its bootloader"),
        ([board(unflashed=True)], [], "has no firmware"),
        ([board(accessible=False)], [], "in use, or this user may not open it.*udev rule"),
        ([board(), board()], [], "2 radars are on USB"),
    ],
)
def test_why_no_radar_was_found(host, tmp_path, boards, products, line):
    host.usb += boards
    host.serial += [port(tmp_path / str(n), product) for n, product in enumerate(products)]
    with pytest.raises(SourceError, match=line):
        first_block()


@pytest.mark.parametrize(
    ("model", "product", "interface", "line"),
    [
        ("a121", "Acconeer XE125", "Standard Com Port", "Standard port.*-if00"),
        ("a121", "Acconeer XE125", "Enhanced Com Port", "does not answer: flash"),
        ("a111", "Acconeer XE132", "Enhanced Com Port", "XM132 at .* has no IQ service"),
    ],
)
def test_a_silent_port_is_explained_by_its_names(host, monkeypatch, model, product, interface, line):
    monkeypatch.setattr(links.Link, "expect", lambda link: setattr(link, "_patience_s", 0.1))
    with EmulatedRadar(model=model, transport="pty") as radar:
        radar.inject("silent")
        # The user names a link, and the list has the device behind it.
        host.serial.append(port(Path(radar.spec.partition(":")[2]).resolve(), product, interface))
        with pytest.raises(SourceError, match=line):
            first_block(radar.spec)


@pytest.mark.parametrize("protocol", ["exploration", "module"])
def test_a_nameless_board_without_the_iq_service_is_not_sent_for_new_firmware(host, protocol):
    with EmulatedRadar(model="a111", transport="pty", protocol=protocol) as radar:
        radar.server.has_iq = False
        with pytest.raises(SourceError, match="has no IQ service, whatever its firmware"):
            next(open_live(radar.spec, SensorConfig(a111_protocol=protocol)).blocks())


def test_a_port_that_vanishes_while_it_is_listed_is_a_source_error(host, monkeypatch):
    monkeypatch.setattr(serial.tools.list_ports, "comports", lambda: int(None, 16))
    with pytest.raises(SourceError, match="can't be listed"):
        first_block()


class UsbPipe:
    """A pyusb device's bulk transfers, carried to the emulator's socket."""

    def __init__(self, spec):
        self.socket = socket.create_connection(("127.0.0.1", int(spec.rpartition(":")[2])))

    def read(self, endpoint, size, timeout):
        self.socket.settimeout(timeout / 1000)
        try:
            if data := self.socket.recv(size):
                return data
        except TimeoutError:
            raise usb.core.USBTimeoutError("Operation timed out") from None
        raise usb.core.USBError("No such device")

    def write(self, endpoint, data):
        self.socket.sendall(data)

    def ctrl_transfer(self, *_, **__):
        pass


def test_a_usb_board_is_read_until_it_is_unplugged(host, monkeypatch):
    def open_pipe(cdc):
        cdc._dev = UsbPipe(radar.spec)
        cdc._cdc_data_in_ep = SimpleNamespace(bEndpointAddress=0x81, wMaxPacketSize=512)

    def close_pipe(cdc):
        if cdc._dev:
            cdc._dev.socket.close()
            cdc._dev = None

    monkeypatch.setattr(PyUsbCdc, "open", open_pipe)
    monkeypatch.setattr(PyUsbCdc, "disconnect", close_pipe)
    host.usb.append(board())
    blocks = []
    with EmulatedRadar(speed=50) as radar:
        radar.inject("unplugged", at_s=2.3)
        with pytest.raises(SourceError, match="A121 at USB board XC120 was disconnected"):
            blocks.extend(open_live("a121", SensorConfig()).blocks())
    assert blocks[-1].t_s[-1] == pytest.approx(2, abs=0.06)
