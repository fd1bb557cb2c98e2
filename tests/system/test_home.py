"""`deploy/install --home`, from an empty machine to an alarm that is heard."""

import re

import pytest

from hw.simulator import Scene
from tests.support.phones import SECRET
from tests.system.bedside import HOUR_S
from tests.system.home import ADDRESS, BED_PIN, PAGE, PAGE_PIN, Home
from tests.system.image import CLONE, has_release, released_clone
from tests.system.machine import eventually

pytestmark = pytest.mark.timeout(1500)

UNITS = ("breathwatch", "breathwatch-serve", "breathwatch-mosquitto")


@pytest.fixture
def home(booted):
    return Home(*booted)


def test_one_command_and_its_link_lead_to_an_alarm_that_sounds(home):
    machine = home.machine
    machine.run(f"{CLONE}/deploy/install --purge; apt-get purge -y -qq mosquitto; rm -rf /etc/mosquitto")
    home.name_the_radar()
    print(said := home.install())
    listening = {row.split()[3] for row in machine.run("ss -Hltn").splitlines()}
    assert listening == {"127.0.0.1:8751", "0.0.0.0:8750"}
    assert "not authorised" in machine.run("mosquitto_sub -h 127.0.0.1 -p 8751 -t '#' -W 9", status=5)
    assert home.visit(f"{PAGE}/api/beds")[0] == "401"

    before = home.snapshot()
    assert re.findall(r"https://\S+", home.install()) == re.findall(r"https://\S+", said)
    link = home.make_admin(said)
    assert "welcome" not in home.install()
    assert home.snapshot() == before
    machine.run("mv /root/cookies /root/kept")
    assert 'name="again"' not in home.visit(link)[2]
    machine.run("mv /root/kept /root/cookies")

    home.wait_for_bed(condition="ok", status="breathing")
    device = home.bed()["device"]
    bed = f"/beds/{device}"
    home.press(f"{bed}/aim")
    eventually(lambda: "Good" in home.visit(f"{PAGE}{bed}/signal")[2], "a good signal")
    home.press(f"{bed}/name", name="Nursery")
    home.press("/contacts/add", name="Parent", url=home.start_phone())
    home.press("/contacts/test", name="Parent")
    home.message("Breathwatch: test")
    assert not home.has_sounded()
    assert "testing its speaker" in home.press(f"{bed}/test")
    eventually(home.has_sounded, "the speaker's test")
    home.wait_for_quiet()

    home.radar.show(Scene().breathe(20).pause(HOUR_S))
    eventually(home.has_sounded, "the speaker")
    assert f"https://{machine.run('hostname')}.local:8750{bed}" in home.message("Nursery: No breathing")
    home.wait_for_bed(condition="high_alarm")
    machine.run(f"breathwatch acknowledge {device} --config /etc/breathwatch/nurse.toml")
    home.wait_for_bed(condition="acknowledged")
    home.message("Acknowledged: Nursery: No breathing")
    eventually(lambda: machine.ask("find /var/lib/breathwatch -name '*.h5'"), "a clip of the alarm")

    home.radar.show(Scene().breathe(60).leave().empty(HOUR_S))
    home.wait_for_bed(condition="ok", status="breathing")
    home.wait_for_quiet()
    home.wait_for_bed(status="empty")
    assert not home.has_sounded()
    home.radar.inject("silent")
    eventually(home.has_sounded, "the speaker to tell of the radar")
    home.message("Nursery: Radar fault")
    home.radar.mend()
    home.message("Ended: Nursery: Radar fault")

    assert "confirms" in home.press(f"{bed}/settings", preset="infant", was_preset="adult")
    check_up = machine.ask("breathwatch doctor --config /etc/breathwatch/breathwatch.toml --duration 5")
    assert {"daemon", "radar", "speaker"} <= set(re.findall(r"(?m)^ *ok +(\w+)", check_up)), check_up

    assert [machine.unit(unit, "NRestarts") for unit in UNITS] == ["0"] * 3
    journal = machine.run("journalctl --all --output=export --output-fields=MESSAGE,_CMDLINE")
    secrets = [*machine.run("cat /etc/breathwatch/*_password").split(), link.partition("key=")[2], SECRET]
    assert len(secrets) == 5
    assert [secret for secret in secrets if secret in journal] == []
    assert machine.run("find /var/lib/breathwatch-serve ! -user breathwatch-serve") == ""


def test_the_relay_drops_for_a_stall_a_death_an_alarm_and_a_power_cut(home):
    machine = home.machine
    home.name_the_radar()
    home.make_admin(home.install())
    home.wire_relay("breathwatch", "breathwatch.toml", BED_PIN)
    home.wire_relay("breathwatch-serve", "serve.toml", PAGE_PIN)

    for unit, pin in (("breathwatch", BED_PIN), ("breathwatch-serve", PAGE_PIN)):
        # Held back from starting again, so that it is not the next process that drops the relay.
        machine.write(f"/etc/systemd/system/{unit}.service.d/late.conf", "[Service]\nRestartSec=1h\n")
        machine.run("systemctl daemon-reload")
        for signal in ("USR1", "STOP", "KILL"):
            home.wait_for_relay(pin, held=True)
            process = machine.unit(unit, "MainPID")
            machine.run(f"kill -{signal} {process}")
            home.wait_for_relay(pin, held=False)
            if signal == "USR1":
                assert machine.unit(unit, "MainPID") == process, "only the watchdog dropped it"
            eventually(lambda unit=unit: machine.unit(unit, "SubState") == "auto-restart", "the watchdog")
            assert home.levels(pin).endswith("0")
            machine.run(f"systemctl restart {unit}")

    home.wait_for_bed(condition="ok", status="breathing")
    for pin in (BED_PIN, PAGE_PIN):
        home.wait_for_relay(pin, held=True)
    home.radar.show(Scene().breathe(20).pause(HOUR_S))
    home.wait_for_bed(condition="high_alarm")
    for pin in (BED_PIN, PAGE_PIN):
        home.wait_for_relay(pin, held=False)

    # With no power the coil lets go by itself. What is left to show is that the boot does not take it back.
    machine.cut_power()
    eventually(home.has_sounded, "the speaker to sound again")
    home.wait_for_bed(condition="high_alarm")
    assert "1" not in home.levels(BED_PIN)
    home.radar.show("calm")
    for pin in (BED_PIN, PAGE_PIN):
        home.wait_for_relay(pin, held=True)


def test_a_box_of_1_1_0_becomes_a_home_in_an_alarm_and_anothers_broker_is_left_alone(home):
    if not has_release("1.1.0"):
        pytest.skip("this clone lacks the released commit: git fetch --unshallow")
    machine = home.machine
    machine.write("/etc/mosquitto/conf.d/lamps.conf", "listener 1883\nallow_anonymous true\n")
    machine.run(f"{CLONE}/deploy/install --purge")
    home.name_the_radar()
    machine.run(f"systemctl restart mosquitto; {released_clone('1.1.0')}/deploy/install --serve")
    machine.run(f"mosquitto_pub -h {ADDRESS} -t lamp -m on -r")
    eventually(lambda: "breathing" in machine.unit("breathwatch", "StatusText"), "the sleeper to be seen")
    home.radar.show(Scene().breathe(20).pause(HOUR_S))
    listed = "mosquitto_sub -v -t breathwatch/+/alarms -C 1 -W 2"
    device, alarm = eventually(
        lambda: re.search(r'breathwatch/(\S+)/alarms .*?"id": ?"([^"]+)"', machine.ask(listed)), "an apnea"
    ).groups()
    history = f"/api/beds/{device}/alarms"
    eventually(lambda: alarm in home.visit(f"http://127.0.0.1:8750{history}")[2], "the old page to have it")
    machine.run(f"{CLONE}/deploy/install")

    machine.run("systemd-run --unit=receiver --property=Type=exec mosquitto_sub -t 'breathwatch/#'")
    before = home.snapshot()
    assert "would hear no more alarms" in home.install(status=1)
    assert home.snapshot() == before

    def their_broker():
        files = "find /etc/mosquitto -type f -exec sha256sum {} +"
        return machine.run(f"{files}; systemctl show mosquitto -p InvocationID -p UnitFileState")

    theirs = their_broker()
    machine.run("systemctl stop receiver")
    home.make_admin(home.install())
    assert their_broker() == theirs
    assert machine.run(f"mosquitto_sub -h {ADDRESS} -t lamp -C 1 -W 9") == "on"
    home.wait_for_bed(condition="high_alarm")
    eventually(home.has_sounded, "the speaker")
    assert alarm in home.visit(f"{PAGE}{history}")[2]
