"""From the beds' messages to the contacts' messages and the server's sound, on a clock that a test turns."""

import json
import random
import time
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import pytest

from agent.common.messages import KINDS, Priority
from agent.ward.calls.alerts import Alerts
from agent.ward.calls.escalation import Escalation
from agent.ward.calls.wording import Wording
from agent.ward.web.overview import Overview

APNEA = "bed: No breathing"


class Sent(NamedTuple):
    at: float
    title: str
    body: str
    link: str
    is_urgent: bool


class Ward:
    """The nurse is called at once, and the one in charge after 60 s. Times count from the first alarm."""

    def __init__(self, monkeypatch):
        self.now = -30.0
        self.date_ahead_s = self.bed_ahead_s = 0
        self.delays = {"nurse": 0, "charge": 60}
        self.sent = {contact: [] for contact in self.delays}
        self.failing = set()
        self.living = {"bed": 0}
        self.sounds = set()
        self._active, self._seq = {}, 0
        monkeypatch.setattr(time, "monotonic", lambda: 5000 + self.now)
        monkeypatch.setattr(time, "time", lambda: 1.8e9 + self.now + self.date_ahead_s)
        self.start([], 0)
        self.until(0)

    def start(self, incidents, down_s):
        self.overview, self.escalation = Overview([], []), Escalation()
        for incident in incidents:
            self.escalation.restore(incident, down_s, time.monotonic())
        self.alerts = Alerts(self.overview, self.escalation, down_s, lambda: None)
        self.alerts.update(time.monotonic())
        self.overview.broker_changed(None)

    def kill(self, down_s):
        incidents = [each.shifted(-time.monotonic()) for each in self.escalation]
        self.now += down_s
        self.start(incidents, down_s)

    def stamp(self, at):
        return datetime.fromtimestamp(1.8e9 + at + self.bed_ahead_s, UTC).isoformat()

    def say(self, name, device="bed", retained=False, **keys):
        payload = json.dumps({"time": self.stamp(self.now)} | keys).encode()
        self.overview.receive(f"breathwatch/{device}/{name}", payload, retained=retained)

    def alarm(self, state="raised", id="a", kind="apnea", device="bed", at=None, topic="alarm", **keys):
        self._seq, at = self._seq + 1, self.now if at is None else at
        keys = {"seq": self._seq, "id": id, "kind": kind, "priority": KINDS[kind][0], "state": state} | keys
        keys = {"time": self.stamp(at), "since": self.stamp(at - 20)} | keys
        self._active[device, kind] = keys
        if state == "cleared":
            del self._active[device, kind]
        if topic == "alarm":
            self.say("alarm", device, **{"reason": "breathing" if state == "cleared" else None} | keys)
        else:
            self.list_alarms(device)

    def list_alarms(self, device="bed", retained=False):
        active = [keys for (own, _), keys in self._active.items() if own == device]
        self.say("alarms", device, retained, seq=self._seq, active=active)

    def until(self, end):
        while self.now < end:
            for device, offset_s in self.living.items() if self.overview.connected else ():
                if self.now % 10 == offset_s:
                    kinds = [kind for own, kind in self._active if own == device]
                    self.say("alive", device, status="breathing", alarms=kinds)
            self.overview.tick()
            self.alerts.update(now := time.monotonic())
            self.sound = self.alerts.priority(now)
            self.sounds.add(self.sound)
            for contact in self.delays.keys() - self.failing:
                if owed := self.escalation.owed(contact, self.delays[contact], lambda _: True, now):
                    message = Wording(self.overview.name_of, "/", now, time.time()).message(owed)
                    self.sent[contact].append(Sent(self.now, *message))
                    self.escalation.told(contact, owed, now)
            self.now += 0.5
        return self

    def told(self, contact):
        return [(each.at, each.title) for each in self.sent[contact]]


@pytest.fixture
def ward(monkeypatch):
    return Ward(monkeypatch)


def test_each_is_called_after_their_delay_and_hears_who_answered_and_when_it_ended(ward):
    ward.alarm()
    assert ward.until(70).sound is Priority.HIGH
    ward.alarm("acknowledged", by="ida")
    assert ward.until(100).sound is None
    ward.alarm("cleared")
    ward.until(1000)
    follow_ups = [(71, f"Acknowledged: {APNEA}"), (101, f"Ended: {APNEA}")]
    assert ward.told("nurse") == [(0, APNEA), (30, APNEA), *follow_ups]
    assert ward.told("charge") == [(60, APNEA), *follow_ups]
    call, answer, end = ward.sent["charge"]
    assert f"since {datetime.fromtimestamp(1.8e9 - 20):%H:%M} (80 s)" in call.body
    assert (call.link, call.is_urgent, answer.is_urgent, end.is_urgent) == ("/beds/bed", True, False, False)
    assert "Acknowledged by ida" in answer.body
    assert "Breathed again" in end.body
    assert not ward.escalation.incidents


def test_calls_repeat_ever_more_slowly_up_to_a_limit(ward):
    ward.alarm()
    times = [each.at for each in ward.until(5500).sent["nurse"]]
    assert [later - earlier for earlier, later in pairwise(times)] == [30, 60, 120, 240, 480, 960, 1800, 1800]


def test_an_answer_in_time_spares_the_next_and_a_reminder_begins_anew(ward):
    ward.alarm()
    ward.until(10).alarm("acknowledged", via="button")
    ward.until(130).alarm("acknowledged", topic="alarms", reminding=True, reminders=1)
    assert ward.until(195).sound is Priority.HIGH
    ward.alarm("acknowledged", topic="alarms", reminders=1, by="bo")
    assert ward.until(300).sound is None
    assert "by the bed's button" in ward.sent["nurse"][1].body
    assert ward.told("nurse")[2] == (130, f"Reminder: {APNEA}")
    assert ward.told("charge") == [(190, f"Reminder: {APNEA}"), (196, f"Acknowledged: {APNEA}")]
    assert "by bo" in ward.sent["charge"][1].body


def test_an_alarm_between_gasps_goes_on_with_its_escalation(ward):
    for number in range(8):
        ward.until(35 * number).alarm(id=f"a{number}")
        ward.until(35 * number + 10).alarm("cleared", id=f"a{number}")
    ward.until(500)
    assert ward.told("charge")[0] == (70, APNEA)
    assert ward.told("nurse")[:3] == [(0, APNEA), (11, f"Ended: {APNEA}"), (35, APNEA)]
    assert [at for at, title in ward.told("nurse")[3:]] == [105, 245, 375]
    assert ward.told("nurse")[-1][1] == ward.told("charge")[-1][1] == f"Ended: {APNEA}"

    ward.alarm(id="much later")
    assert (ward.until(570).told("nurse")[6], ward.told("charge")[-1]) == ((500, APNEA), (560, APNEA))


def test_a_new_alarm_after_a_reset_calls_at_once_and_keeps_the_delays(ward):
    ward.alarm()
    ward.until(50).alarm("cleared", reason="reset", by="ida")
    ward.until(70).alarm(id="b")
    ward.until(140)
    assert "Reset by ida" in ward.sent["nurse"][2].body
    assert (ward.told("nurse")[3], ward.told("charge")) == ((70, APNEA), [(130, APNEA)])


def test_seventy_beds_that_fall_silent_together_are_one_message_and_hold_up_no_alarm(ward):
    floor = {f"room-{number}": number % 20 / 2 for number in range(70)}
    ward.living |= floor
    ward.until(20).living = {"bed": 0}
    ward.until(40).alarm()
    ward.until(41).alarm("cleared")
    assert ward.until(70).sound is Priority.HIGH
    assert [title for _, title in ward.told("nurse")] == [APNEA, f"Ended: {APNEA}", "70 beds: Not watched"]
    assert (ward.told("nurse")[0][0], ward.sent["nurse"][2].link) == (40, "/")
    assert ward.sent["nurse"][2].body.endswith("room-68, room-69")
    ward.until(110).living |= floor
    ward.until(200)
    assert [title for _, title in ward.told("charge")] == [
        "70 beds: Not watched",
        "Ended: 70 beds: Not watched",
    ]


def test_a_silence_is_acknowledged_here_and_a_restart_of_a_bed_wakes_nobody(ward):
    ward.until(8).overview.receive("breathwatch/bed/availability", b"offline", retained=False)
    assert not ward.until(25).told("nurse")
    ward.living = {}
    ward.until(60).overview.acknowledge_silence("bed", "ida")
    assert ward.until(300).sound is None
    assert ward.told("nurse") == [(49, "bed: Not watched"), (64, "Acknowledged: bed: Not watched")]
    assert ("by ida" in ward.sent["nurse"][1].body, ward.told("charge")) == (True, [])


def test_a_bed_that_is_unplugged_on_standby_calls_at_its_end(ward):
    ward.living = {}
    ward.say("alive", status="unknown", standby_until=ward.stamp(300))
    assert (ward.until(299).told("nurse"), ward.sounds) == ([], {None})
    assert [title for _, title in ward.until(310).told("nurse")] == ["bed: Not watched"]


def test_a_lost_broker_is_one_message_and_the_button_pauses_its_sound(ward):
    ward.overview.broker_changed("gone")
    assert ward.until(35).sound is Priority.HIGH
    ward.alerts.quieten("the button", time.monotonic())
    assert (ward.until(150).sound, ward.until(160).sound) == (None, Priority.HIGH)
    ward.overview.broker_changed(None)
    assert ward.until(300).sound is None
    blind = "No bed is being watched"
    assert ward.told("nurse") == [(10, blind), (36, f"Acknowledged: {blind}"), (161, f"Ended: {blind}")]


def test_an_alarm_that_only_the_beds_state_names_is_called_for(ward):
    ward.living = {}
    ward.say("alive", status="paused", alarms=["apnea"])
    assert ward.until(5).told("nurse") == [(1, APNEA)]
    ward.alarm()
    assert len(ward.until(20).told("nurse")) == 1


@pytest.mark.parametrize(("mended_at", "titles"), [(50, [APNEA]), (200, [])])
def test_a_failed_call_is_made_up_for_unless_the_alarm_ended_long_ago(ward, mended_at, titles):
    ward.failing = {"nurse"}
    ward.alarm()
    ward.until(20).alarm("cleared")
    ward.until(mended_at).failing = set()
    assert ([each.title for each in ward.until(900).sent["nurse"]], ward.told("charge")) == (titles, [])
    assert all("Ended at" in each.body for each in ward.sent["nurse"])


@pytest.mark.parametrize("bed_ahead_s", [0, -1.7e9, 86400])
@pytest.mark.parametrize("date_step_s", [0, -86400, 86400])
def test_the_delays_outlast_a_kill_and_any_clock(ward, bed_ahead_s, date_step_s):
    ward.bed_ahead_s = bed_ahead_s
    ward.until(0.5).alarm()
    ward.until(10).date_ahead_s = date_step_s
    ward.kill(15)
    ward.list_alarms(retained=True)
    ward.until(70)
    assert (ward.told("nurse"), ward.told("charge")) == ([(0.5, APNEA), (30.5, APNEA)], [(60.5, APNEA)])
    assert "(80 s)" in ward.sent["charge"][0].body


def test_the_delays_of_an_alarm_that_came_while_the_server_was_down_count_from_then(ward):
    ward.kill(50)
    ward.alarm(at=10)
    ward.until(75)
    assert (ward.told("nurse"), ward.told("charge")) == ([(53, APNEA)], [(70, APNEA)])


@pytest.mark.parametrize("bed_ahead_s", [0, -1.7e9, 86400])
@pytest.mark.parametrize("was_heard_to_end", [True, False])
def test_an_alarm_that_ended_long_ago_wakes_nobody(ward, bed_ahead_s, was_heard_to_end):
    ward.bed_ahead_s = bed_ahead_s
    ward.until(0.5).alarm()
    ward.until(5).kill(3600)
    ward.sounds.clear()
    ward.until(3606)
    if was_heard_to_end:
        ward.alarm("cleared", at=40)
        ward.alarm(id="b", at=900)
        ward.until(3607).alarm("cleared", id="b", at=1000)
    else:
        ward.alarm("cleared", topic="alarms")
    ward.until(3650)
    assert (ward.told("nurse"), ward.told("charge"), ward.sounds) == ([(0.5, APNEA)], [], {None})
    ward.alarm(id="c")
    assert ward.until(3720).told("charge") == [(3710, APNEA)]


def test_an_end_that_the_server_missed_is_told_without_a_time(ward):
    ward.alarm()
    ward.until(5).kill(200)
    ward.alarm("cleared", topic="alarms")
    _, end = ward.until(900).sent["nurse"]
    assert (end.body.endswith("Ended while the server was down."), end.is_urgent) == (True, False)


def test_an_alarm_that_came_and_went_during_a_short_stop_is_told(ward):
    ward.kill(40)
    ward.alarm(at=5)
    ward.alarm("cleared", at=35)
    assert (ward.until(300).told("nurse"), ward.told("charge")) == ([(40, APNEA)], [])


def test_many_alarms_at_once_make_a_short_message_with_the_worst_first(ward):
    for number in range(200):
        ward.alarm(kind="bed_exit", device=f"a{number}")
    ward.alarm(device="z\n\u202e")
    (message,) = ward.until(1).sent["nurse"]
    assert (message.title, len(message.body) < 950) == ("z  : No breathing, and 200 more", True)


@pytest.mark.parametrize(("ending", "sound"), [({}, Priority.HIGH), ({"reason": "reset"}, None)])
def test_an_alarm_that_is_over_before_the_next_round_still_sounds_unless_it_was_reset(ward, ending, sound):
    ward.alarm()
    ward.alarm("cleared", **ending)
    assert (ward.until(0.5).sound, ward.until(1).sound) == (sound, None)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_came_before_each_contact_ends_up_knowing_what_is_true(ward, seed):
    rng, alarm_id, is_calling = random.Random(seed), None, False
    for step in range(25):
        for number in range(rng.randint(1, 4)):
            ward.failing = {contact for contact in ward.delays if rng.random() < 0.3}
            act = rng.choice(["alarm", "alarm", "answer", "kill", "outage"])
            if act == "alarm" and not alarm_id:
                alarm_id, is_calling = f"{step}-{number}", True
                ward.alarm(id=alarm_id)
            elif act == "alarm":
                ward.alarm("cleared", id=alarm_id, reason=rng.choice(["breathing", "reset"]))
                alarm_id, is_calling = None, False
            elif act == "answer" and alarm_id:
                is_calling = not is_calling
                ward.alarm("acknowledged", id=alarm_id, topic="alarms", reminding=is_calling, reminders=step)
            elif act == "kill":
                ward.kill(rng.choice([2, 20, 200]))
                ward.list_alarms(retained=True)
            elif act == "outage":
                ward.overview.broker_changed("gone")
                ward.until(ward.now + rng.choice([2, 30])).overview.broker_changed(None)
            ward.until(ward.now + rng.choice([0, 0.5, 5, 40]))
        ward.failing = set()
        assert ward.until(ward.now + 10).sound is (Priority.HIGH if is_calling else None), step
        ward.until(ward.now + (55 if is_calling else 120))
        for contact, sent in ward.sent.items():
            lines = [line for each in sent for line in each.body.splitlines() if line.startswith(APNEA)]
            was_last_called = bool(lines) and not any(word in lines[-1] for word in ("Ended", "Acknowledged"))
            assert was_last_called is is_calling, (step, contact, sent[-3:])
