"""Upgrading a released version in the middle of an alarm."""

import pytest

from tests.system.bedside import BED, SETTINGS
from tests.system.image import CLONE, RELEASES, has_release, released_clone
from tests.system.machine import eventually

pytestmark = pytest.mark.timeout(1500)

# The new release runs for long enough to open the old one's state and write to it.
CRASHES_SOON = "[Service]\nRuntimeMaxSec=6\nKillSignal=SIGKILL\n"


@pytest.mark.parametrize("version", RELEASES)
def test_a_failed_upgrade_and_then_a_good_one_keep_the_alarm_the_settings_and_the_night(bedside, version):
    if not has_release(version):
        pytest.skip("this clone lacks the released commit: git fetch --unshallow")
    machine = bedside.machine
    clone, has_page = released_clone(version), version != "1.0.0"
    machine.run(f"{CLONE}/deploy/install --purge; {clone}/deploy/install")
    bedside.set_up_bed()
    ended = []
    if has_page:
        # The broker is upgraded last, so its ACL denies the topics that are new.
        machine.run(
            f"cp {clone}/deploy/mosquitto/breathwatch.acl /etc/mosquitto; systemctl restart mosquitto"
        )
        bedside.set_up_serve(clone)
        eventually(lambda: BED in bedside.served("/api/beds"), "the page to show the bed")
        ended.append(bedside.stop_breathing()["id"])
        bedside.breathe_again()
    bedside.publish("admin", "config/set", '{"apnea_alarm_s": 15}', retain=True)
    eventually(lambda: bedside.retained("config").get("values", {}).get("apnea_alarm_s") == 15, "the setting")
    alarm = bedside.stop_breathing()
    eventually(
        lambda: bedside.retained("summary").get("alarm_counts", {}).get("apnea") == len(ended) + 1,
        "the night",
    )
    night = bedside.retained("summary")

    def installed():
        return machine.run("readlink /opt/breathwatch/current; cat /etc/systemd/system/breathwatch*.service")

    def check_that_all_is_kept():
        machine.run("systemctl start mosquitto")
        kept = eventually(bedside.apnea, "the bed to tell the broker of its alarm")
        assert (kept["id"], kept["since"]) == (alarm["id"], alarm["since"])
        assert eventually(lambda: bedside.retained("config"), "the settings")["values"]["apnea_alarm_s"] == 15
        assert machine.run("cat /etc/breathwatch/breathwatch.toml") == SETTINGS.strip()
        summary = eventually(lambda: bedside.retained("summary"), "the night")
        assert (summary["since"], summary["alarm_counts"]["apnea"]) == (night["since"], len(ended) + 1)
        assert summary["in_bed_s"] >= night["in_bed_s"]
        assert eventually(lambda: bedside.retained("health"), "the health")["storage"] == "ok"
        bedside.wait_for_status("Bed: paused")
        if has_page:
            eventually(lambda: set(bedside.served_apneas()) == {*ended, alarm["id"]}, "the whole history")

    released = installed()
    machine.run(
        f"cp -r {CLONE} /srv/faulty; cat >> /srv/faulty/deploy/systemd/breathwatch.service",
        stdin=CRASHES_SOON,
    )
    bedside.wipe_broker()
    said = machine.run("/srv/faulty/deploy/install", status=1)
    assert "does not stay up" in said
    assert installed() == released
    check_that_all_is_kept()

    bedside.wipe_broker()
    machine.run(f"{CLONE}/deploy/install")
    assert installed() != released
    running = machine.run(f"cat /proc/{machine.unit('breathwatch', 'MainPID')}/cmdline")
    assert machine.run("realpath /opt/breathwatch/current") in running
    check_that_all_is_kept()
    bedside.breathe_again()
    assert bedside.stop_breathing()["id"] != alarm["id"]
