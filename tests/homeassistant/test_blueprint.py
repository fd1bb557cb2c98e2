"""The blueprint, in a real Home Assistant core."""

import time
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from agent.bedside.homeassistant import HomeAssistant
from agent.common.messages import KINDS, Alarm, Alarms, State
from tests.homeassistant.home import DEPLOY
from tests.homeassistant.test_device import APNEA, DEVICE, STANDBY, UNTIL, assert_critical
from tests.support.waiting import wait_until


class ScriptedBed:
    """Sends Home Assistant what a daemon would, for whichever alarms a test names."""

    def __init__(self, broker, home):
        self._sender, self._home = broker.subscribe("none"), home
        self._seq = 0
        announcer = HomeAssistant(DEVICE, name=None, prefix="homeassistant", remote_config=True)
        announcer.connected()
        self._sender.publish(*announcer.due(0, self._state)[0][:2], retain=True)
        self.plug("online")
        wait_until(lambda: self.show() or home.state(APNEA) == "off", "Home Assistant to subscribe")

    def plug(self, availability):
        self._sender.publish(f"breathwatch/{DEVICE}/availability", availability, retain=True)

    def _state(self, status="breathing", alarms=(), **fields):
        unknown = dict.fromkeys(("present", "rate_bpm", "confidence", "distance_m", "pause_s"))
        return State(device=DEVICE, time=datetime.now(UTC), status=status, alarms=alarms, **unknown | fields)

    def show(self, *kinds, status="breathing", standby_s=None, ahead_s=0, state="raised", reminding=False):
        self._home.ask("settle")
        self._seq += 1
        now = datetime.now(UTC) + timedelta(seconds=ahead_s)
        until = standby_s and now + timedelta(seconds=standby_s)
        stamp = {"device": DEVICE, "time": now, "seq": self._seq}
        told = {"state": state, "reminding": reminding, "since": now, "reason": None}
        active = [Alarm(**stamp, **told, id=kind, kind=kind, priority=KINDS[kind][0]) for kind in kinds]
        alarms = Alarms(**stamp, active=active, standby_until=until)
        self._sender.publish(f"breathwatch/{DEVICE}/alarms", alarms.to_json(), retain=True)
        copy = self._state(status, kinds, standby_until=until)
        self._sender.publish(f"breathwatch/{DEVICE}/homeassistant", copy.to_json())


@pytest.fixture
def start(broker, start_home):
    def start(**inputs):
        home = start_home(apnea_sensor=APNEA, **inputs)
        return home, ScriptedBed(broker, home)

    return start


def wait_for_rest(home):
    wait_until(lambda: home.attributes("automation.alert")["current"] == 0, "the automation to end")


def wait_for_more(home, title, than=0):
    return wait_until(lambda: home.notifications(title)[than:], f"notification {than + 1} of {title!r}")


def gaps_s(notifications):
    return [b["at"] - a["at"] for a, b in pairwise(notifications)]


def test_a_phone_must_be_named(start_home):
    inputs = start_home().ask("read_yaml", DEPLOY / "blueprint.yaml")["blueprint"]["input"]
    assert {name for name, each in inputs.items() if "default" not in each} == {
        "apnea_sensor",
        "notify_action",
    }


def test_each_alarm_rings_until_acknowledged_and_again_at_a_reminder(start):
    home, bed = start(repeat_s=0.3, repeat_silent_s=0.1, other_alarms=["rate_low", "bed_exit"], silent_s=600)
    tags = set()
    for kind, title in (
        ("apnea", "Apnea alarm"),
        ("long_movement", "Long movement"),
        ("signal_lost", "Signal lost"),
        ("rate_low", "Rate low"),
        ("bed_exit", "Bed exit"),
    ):
        bed.show(kind)
        wait_for_more(home, title, than=1)
        first, second = home.notifications(title)[:2]
        assert first["title"] == f"{title}: {DEVICE}"
        assert_critical(first)
        assert first["data"]["tag"] == second["data"]["tag"]
        tags.add(first["data"]["tag"])
        bed.show(kind, state="acknowledged")
        wait_for_rest(home)
        if KINDS[kind][0] == "high":
            before = len(home.notifications(title))
            bed.show(kind, state="acknowledged", reminding=True)
            wait_for_more(home, title, than=before)
    assert len(tags) == 5
    bed.show("rate_high")
    home.wait_for("binary_sensor.bed_12_rate_high", "on")
    wait_for_rest(home)
    assert not home.notifications("Rate high")


def test_repeats_slow_down(start):
    home, bed = start(repeat_s=0.1, repeat_silent_s=0.2, silent_s=0)
    wait_for_rest(home)
    before = len(home.notifications("Not watched"))
    bed.plug("offline")
    wait_for_more(home, "Not watched", than=before + 5)
    repeats = home.notifications("Not watched")[before:][:6]
    assert repeats[0]["message"].startswith("Breathwatch has gone silent, so it cannot raise an apnea alarm.")
    assert gaps_s(repeats)[-1] > 0.2 * 12

    bed.show("apnea")
    bed.plug("online")
    wait_for_more(home, "Apnea alarm", than=15)
    assert gaps_s(home.notifications("Apnea alarm")[:16])[-1] > 0.1 * 24


def test_trouble_that_comes_and_goes_is_rationed_and_an_apnea_is_not(start):
    home, bed = start(silent_s=600)
    for number in range(14):
        bed.show("rate_low")
        home.wait_for("binary_sensor.bed_12_rate_low", "on")
        if number < 10:
            wait_for_more(home, "Rate low", than=number)
        bed.show()
        home.wait_for("binary_sensor.bed_12_rate_low", "off")
    for number in range(3):
        bed.show("apnea")
        wait_for_more(home, "Apnea alarm", than=number)
        bed.show()
        home.wait_for(APNEA, "off")
    assert len(home.notifications("Rate low")) == 10


def test_a_standby_excuses_an_unplugged_bed_until_its_end_whatever_the_beds_clock(start):
    home, bed = start(silent_s=1, repeat_silent_s=0.1)
    wait_for_rest(home)
    before, began = len(home.notifications("Not watched")), time.monotonic()
    bed.show(status="unknown", standby_s=15, ahead_s=86400)
    home.wait_for(STANDBY, "on")
    bed.plug("offline")
    home.wait_for(APNEA, "unavailable")
    assert datetime.fromisoformat(home.state(UNTIL)) < datetime.now(UTC) + timedelta(seconds=20)
    assert wait_for_more(home, "Not watched", than=before)[0]["at"] > began + 15


def test_a_phone_whose_action_comes_late_still_rings(start):
    home, bed = start(notify_action="notify.late")
    home.excuse("notify.late")
    home.excuse("service_not_found")
    bed.show("apnea")
    wait_until(lambda: home.attributes("automation.alert")["last_triggered"], "the first try")
    home.wait_for(APNEA, "on")
    wait_for_rest(home)
    home.ask("add_phone", "late")
    wait_until(lambda: bed.show("apnea") or home.notifications("Apnea alarm"), "the notification")


def test_not_watched_is_repeated_until_the_bed_is_watched_again(broker, start_daemon, start_home):
    daemon = start_daemon(broker, device=DEVICE, speed=4)
    home = start_home(apnea_sensor=APNEA, silent_s=1, repeat_silent_s=0.5)
    home.wait_for(APNEA, "off")
    wait_for_rest(home)
    before = len(home.notifications("Not watched"))
    daemon.kill()
    repeats = wait_for_more(home, "Not watched", than=before + 2)
    assert "gone silent" in repeats[0]["message"]
    assert_critical(repeats[0])

    daemon.start()
    home.wait_for(APNEA, "off")
    wait_for_rest(home)
