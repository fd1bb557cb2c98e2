"""The device id: what one may look like, and the default."""

from __future__ import annotations

import hashlib
import re
import socket
from pathlib import Path

from agent.common.topics import EVERY_DEVICE

# What MQTT topics, ACL patterns, file names and Home Assistant's discovery topic all take.
_DEVICE_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def check_device_id(device_id: str) -> str:
    if not _DEVICE_ID.fullmatch(device_id):
        raise ValueError("must be 1 to 64 of a-z, A-Z, 0-9, - and _, starting with a letter or digit")
    if device_id.lower() == EVERY_DEVICE:
        raise ValueError(f"must be something other than '{EVERY_DEVICE}', which stands for every device")
    return device_id


def default_device_id(root: Path = Path("/")) -> str:
    """The host name, and a mark of the hardware: cloned cards share the name and the machine id."""
    host = re.sub(r"[^a-z0-9]+", "-", socket.gethostname().partition(".")[0].lower())[:40].strip("-")
    hardware = _board_serial(root) or _read(root / "etc/machine-id") + _built_in_mac(root)
    # Hashed, since the id is public and a machine id should not be.
    mark = hashlib.sha256(f"breathwatch {hardware}".encode()).hexdigest()[:8]
    return f"{host or 'bed'}-{mark}"


def _board_serial(root: Path) -> str:
    serial = _read(root / "sys/firmware/devicetree/base/serial-number")
    if not serial and (line := re.search(r"^Serial\s*:\s*(\w+)", _read(root / "proc/cpuinfo"), re.MULTILINE)):
        serial = line[1]
    return serial if serial.strip("0") else ""


def _built_in_mac(root: Path) -> str:
    """Of the network hardware that can't be unplugged, and whose address is burnt in."""
    return min(
        (
            _read(device.parent / "address")
            for device in root.glob("sys/class/net/*/device")
            if "/usb" not in str(device.resolve()) and _read(device.parent / "addr_assign_type") == "0"
        ),
        default="",
    )


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip("\0 \n")
    except OSError:
        return ""
