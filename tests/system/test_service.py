"""The installed services, inside their sandboxes, under a booted systemd."""

import json
import re

import pytest

from tests.support.outside import ROOT
from tests.system.bedside import BED, PASSWORD
from tests.system.image import CLONE
from tests.system.machine import eventually

# The first test also waits for the image.
pytestmark = pytest.mark.timeout(1500)


def served_condition(bedside):
    beds = json.loads(bedside.served("/api/beds") or "{}").get("beds", [])
    return {bed["device"]: bed["condition"] for bed in beds}.get(BED)


def test_an_apnea_reaches_serve_and_outlasts_a_reboot(bedside):
    machine = bedside.machine
    bedside.set_up_bed()
    bedside.set_up_serve()
    eventually(lambda: served_condition(bedside) == "ok", "the page to show a watched bed")
    alarm = bedside.stop_breathing()
    eventually(lambda: served_condition(bedside) == "high_alarm", "the page to show the alarm")
    eventually(lambda: bedside.served_apneas() == [alarm["id"]], "the alarm to be in the history")
    # A file that the installer left out of the release would show only here.
    for asset in re.findall(r'(?:src|href)="(/[^"]+\.(?:js|css))', page := bedside.served("/")):
        assert bedside.served(asset), asset
    assert BED in page

    bedside.wipe_broker()
    machine.reboot()
    kept = eventually(bedside.apnea, "the bed to tell the broker of its alarm")
    assert (kept["id"], kept["since"]) == (alarm["id"], alarm["since"])
    eventually(lambda: served_condition(bedside) == "high_alarm", "the page to show the alarm again")
    bedside.wait_for_status("Bed: paused")
    assert bedside.served_apneas() == [alarm["id"]]
    bedside.breathe_again()
    eventually(lambda: served_condition(bedside) == "ok", "the page to show that it is over")

    assert [machine.unit(unit, "NRestarts") for unit in ("breathwatch", "breathwatch-serve")] == ["0", "0"]
    assert PASSWORD not in machine.run("journalctl --all --output=export --output-fields=MESSAGE,_CMDLINE")


def test_a_hung_daemon_is_restarted_and_watches_again(bedside):
    machine = bedside.machine
    bedside.set_up_bed()
    hung = machine.unit("breathwatch", "MainPID")
    status = machine.run(f"cat /proc/{hung}/status")
    assert re.search(r"Seccomp:\s+2", status)
    assert re.search(r"CapBnd:\s+0+\n", status)
    assert machine.run(f"stat -c %U /proc/{hung}") == "breathwatch"

    machine.run(f"kill -STOP {hung}")
    eventually(lambda: machine.unit("breathwatch", "MainPID") not in (hung, "0"), "a new daemon")
    assert "Watchdog timeout" in machine.run("journalctl -u breathwatch")
    bedside.wait_for_status("Bed: breathing")
    bedside.stop_breathing()
    assert machine.unit("breathwatch", "NRestarts") == "1"


def test_the_check_up_in_getting_started_sees_the_sleeper_and_leaves_the_service_running(bedside):
    machine = bedside.machine
    bedside.set_up_bed()
    eventually(lambda: bedside.retained("health"), "the bed to reach the broker")
    daemon = machine.unit("breathwatch", "MainPID")
    (check_up,) = re.findall(
        r"(?m)^sudo (breathwatch doctor .*)", (ROOT / "docs/getting-started.md").read_text()
    )
    said = machine.run(f"{check_up} --duration 5")
    assert re.search(r"ok +daemon", said), said
    assert "breathing" in said
    assert machine.unit("breathwatch", "MainPID") == daemon
    assert machine.run("find /var/lib/breathwatch ! -user breathwatch") == ""


def test_a_second_bed_reads_the_vendors_server_through_its_unit(bedside):
    """The emulator stands in for Acconeer's program, which is not ours to ship."""
    machine = bedside.machine
    machine.write(
        "/usr/local/bin/acc_exploration_server_a121",
        f"#!/bin/sh\ncd {CLONE}\n"
        "exec /opt/breathwatch/current/bin/python -m tests.support.emulator --port 6110 --speed 2\n",
    )
    machine.run("""
        chmod 755 /usr/local/bin/acc_exploration_server_a121
        for group in spi gpio i2c; do groupadd --force --system $group; done
        cp /opt/breathwatch/current/deploy/systemd/acconeer-server@.service /etc/systemd/system/
        systemctl enable --now acconeer-server@a121
        mkdir /etc/breathwatch/room-13
        echo 'source = "a121://localhost"' > /etc/breathwatch/room-13/breathwatch.toml
        systemctl enable --now breathwatch@room-13
    """)
    bedside.wait_for_status("Bed: breathing", "breathwatch@room-13")


def test_systemd_rates_each_units_exposure_at_2_or_less(bedside):
    for unit in ("breathwatch", "breathwatch@room-13", "breathwatch-serve", "breathwatch-mosquitto"):
        bedside.machine.run(f"systemd-analyze security --threshold=20 {unit}.service")


def test_a_care_homes_mosquitto_takes_more_than_1024_clients(bedside):
    crowd = """
import resource, socket, ssl
resource.setrlimit(resource.RLIMIT_NOFILE, (4096, 4096))
tls = ssl.create_default_context(cafile='/root/ca.crt')
print(len([tls.wrap_socket(socket.create_connection(('localhost', 8883), 20), server_hostname='localhost')
           for _ in range(1100)]))
"""
    assert bedside.machine.run("python3 -", stdin=crowd) == "1100"
