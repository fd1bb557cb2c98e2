"""The systemd units, judged by systemd itself, and the udev rule."""

import json
import re
import shutil
import subprocess
from fnmatch import fnmatchcase
from pathlib import Path

import pytest

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"
UNITS = ["breathwatch.service", "breathwatch@.service"]
EVERY_UNIT = sorted(path.name for path in (DEPLOY / "systemd").glob("*.service"))
OWN_TO_AN_INSTANCE = {
    "Description",
    "ExecStart",
    "ExecStopPost",
    "StateDirectory",
    "LoadCredential",
    "SyslogIdentifier",
}


def directives(unit):
    lines = (DEPLOY / "systemd" / unit).read_text().splitlines()
    return [tuple(line.split("=", 1)) for line in lines if re.match(r"\w+=", line)]


def analyze(*args):
    return subprocess.run(["systemd-analyze", *map(str, args)], capture_output=True, text=True)


@pytest.mark.parametrize("unit", EVERY_UNIT)
def test_systemd_finds_no_fault(unit, tmp_path):
    # It also checks that the program exists.
    text = (DEPLOY / "systemd" / unit).read_text()
    (tmp_path / unit).write_text(
        re.sub(r"/opt/\S+/breathwatch(?= )|/usr/\S*bin/\S+", shutil.which("true"), text)
    )
    result = analyze("verify", "--recursive-errors=no", tmp_path / unit)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("unit", EVERY_UNIT)
def test_exposure_is_2_or_less(unit):
    result = analyze("security", "--offline=true", DEPLOY / "systemd" / unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


@pytest.mark.parametrize("unit", [UNITS[0], "breathwatch-serve.service"])
def test_the_hardening_leaves_the_devices_and_the_network_in_sight(unit):
    result = analyze("security", "--offline=true", "--json=short", DEPLOY / "systemd" / unit)
    locked = {row["json_field"]: row["set"] for row in json.loads(result.stdout)}
    needed = [
        "PrivateDevices",
        "PrivateUsers",
        "ProtectClock",
        "DeviceAllow",
        "PrivateNetwork",
        "IPAddressDeny",
    ]
    needed += [f"RestrictAddressFamilies_AF_{family}" for family in ("UNIX", "INET_INET6")]
    needed += ["RestrictAddressFamilies_AF_NETLINK"] * (unit == UNITS[0])
    assert [name for name in needed if locked[name]] == []
    assert locked["UserOrDynamicUser"]
    groups = set(dict(directives(unit))["SupplementaryGroups"].split())
    assert groups == {"audio", "gpio"} | ({"dialout"} if unit == UNITS[0] else set())


@pytest.mark.parametrize("unit", [*UNITS, "breathwatch-serve.service"])
def test_whatever_ends_a_service_drops_the_relay_of_its_own_settings(unit):
    found = dict(directives(unit))
    program, config = re.match(r"(\S+) \w+ (--config \S+)", found["ExecStart"]).groups()
    assert found["ExecStopPost"] == f"-{program} drop-relay {config}"


def test_the_web_page_shares_no_user_password_or_state_with_a_bed():
    bed, page = dict(directives(UNITS[0])), dict(directives("breathwatch-serve.service"))
    assert all(bed[key] != page[key] for key in ("User", "LoadCredential", "StateDirectory"))


@pytest.mark.parametrize("name", [UNITS[0], "breathwatch-serve.service"])
def test_it_is_supervised_and_restarted_for_ever(name):
    unit = dict(directives(name))
    assert (unit["Type"], unit["Restart"], unit["StartLimitIntervalSec"]) == ("notify", "always", "0")
    assert int(unit["WatchdogSec"]) > 0
    assert "network-online" not in unit["After"]


def test_an_instance_differs_only_in_having_its_own_config_password_state_and_id():
    single, template = directives(UNITS[0]), directives(UNITS[1])
    different = [theirs for ours, theirs in zip(single, template, strict=True) if ours != theirs]
    assert {key for key, _ in different} == OWN_TO_AN_INSTANCE
    assert all("%i" in value for _, value in different)
    words = dict(template)["ExecStart"].split()
    assert all("%i" in words[words.index(flag) + 1] for flag in ("--config", "--state-dir", "--device-id"))
    assert words[words.index("--state-dir") + 1] == f"%S/{dict(template)['StateDirectory']}"


def rule_matches(**device):
    rules = (DEPLOY / "udev" / "60-breathwatch.rules").read_text().splitlines()
    return any(
        all(
            any(fnmatchcase(device.get(key, ""), pattern) for pattern in patterns.split("|"))
            for key, patterns in re.findall(r'ATTRS\{(\w+)\}=="([^"]*)"', rule)
        )
        for rule in rules
        if rule.endswith('GOTO="breathwatch_radar"')
    )


def test_the_udev_rule_covers_every_board_that_the_vendors_client_knows_and_no_modem():
    from acconeer.exptool._core.communication.comm_devices import _USB_IDS

    assert [
        board
        for board in _USB_IDS
        if not rule_matches(idVendor=f"{board[0]:04x}", idProduct=f"{board[1]:04x}")
    ] == []
    assert rule_matches(idVendor="10c4", idProduct="ea70", product="Acconeer XE125")
    assert not rule_matches(idVendor="10c4", idProduct="ea60", product="CP2102 USB to UART Bridge Controller")
    assert not rule_matches(idVendor="12d1", idProduct="1506", product="Mobile modem")
