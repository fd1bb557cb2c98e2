import math
import subprocess
import sys

import pytest

from hw.live import SensorConfig, open_live
from hw.live.address import Address, parse_address
from hw.source import BadSourceError


@pytest.mark.parametrize(
    ("spec", "address"),
    [
        ("a121", Address("a121")),
        ("A111", Address("a111")),
        ("a121:/dev/ttyUSB0", Address("a121", device="/dev/ttyUSB0")),
        ("a121:///dev/ttyUSB0", Address("a121", device="/dev/ttyUSB0")),
        (
            "a111:/dev/serial/by-path/usb-0:1.2:1.0",
            Address("a111", device="/dev/serial/by-path/usb-0:1.2:1.0"),
        ),
        ("a121://bedroom", Address("a121", host="bedroom", port=6110)),
        ("a111://[::1]:7000/", Address("a111", host="::1", port=7000)),
    ],
)
def test_addresses(spec, address):
    assert parse_address(spec) == address


@pytest.mark.parametrize(
    "spec",
    [
        "a121:",
        "a121://",
        "a121:bedroom",
        "a121://h:0",
        "a121://h:99999",
        "a121://h:x",
        "a121://[",
        "a121:/a\0",
    ],
)
def test_a_wrong_address_is_told_the_right_forms(spec):
    with pytest.raises(BadSourceError, match=r"write a121, a121:/dev/ttyUSB0 or a121://HOST"):
        open_live(spec, SensorConfig())


def test_a_password_in_the_address_is_not_repeated():
    with pytest.raises(BadSourceError) as refusal:
        open_live("a121://me:hunter2@bedroom:x", SensorConfig())
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("spec", "sensor", "reason"),
    [
        ("a121", {"range_min_m": 2}, "from 2 to 1.5 m"),
        ("a121", {"range_max_m": math.nan}, "within 0 to 5.1 m"),
        ("a121", {"range_max_m": 0.4}, "3 range points, and 4 are needed"),
        ("a121", {"step": 5}, "divisor or a multiple of 24"),
        ("a121", {"step": 1}, "16 sweeps of 481 points"),
        ("a121", {"profile": 6}, "profile.*1 to 5"),
        ("a121", {"hwaas": 0}, "hwaas.*1 to 511"),
        ("a121", {"gain": 0.6}, "gain.*whole number from 0 to 23"),
        ("a121", {"frame_rate_hz": 2}, "frame_rate_hz to 5 to 100"),
        ("a121", {"frame_rate_hz": 9.9, "sweeps": 7}, "raise frame_rate_hz to 10, or sweeps to 8"),
        ("a111", {"frame_rate_hz": 9.9}, "frame_rate_hz to 10 to 100"),
        ("a121", {"baud_rate": 9600}, "choose 115200 to"),
        ("a121:/dev/ttyUSB0", {"baud_rate": 115200}, "need 300800 baud"),
        ("a111", {"range_min_m": 0}, "within 0.06 to 7 m"),
        ("a111", {"step": 24}, "choose 1, 2 or 4"),
        ("a111", {"step": 1}, "covers 0.87 m, not 1.20 m"),
        ("a111", {"sweeps": 16}, "one sweep"),
        ("a111", {"gain": 16}, "choose 0 to 1"),
        ("a111", {"hwaas": 64}, "1 to 63"),
    ],
)
def test_what_a_radar_cannot_do_is_refused_before_it_is_touched(spec, sensor, reason):
    with pytest.raises(BadSourceError, match=reason):
        open_live(spec, SensorConfig(**sensor))


def test_opening_does_not_import_the_vendors_package():
    code = "import sys, hw.live as live; live.open_live('a121', live.SensorConfig()); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "hw.live.source" in modules
    assert "acconeer" not in modules


@pytest.mark.parametrize(
    ("spec", "frame_rate_hz", "sweeps"), [("a121", 5, 8), ("a121", 10, 1), ("a111", 10, None)]
)
def test_the_leanest_set_ups_are_taken(spec, frame_rate_hz, sweeps):
    assert open_live(spec, SensorConfig(frame_rate_hz=frame_rate_hz, sweeps=sweeps)).live
