import json
import time
from concurrent.futures import Future
from datetime import UTC, datetime

import pytest
from structlog.testing import capture_logs

from agent.bedside.daemon import refusals
from agent.bedside.daemon.publisher import WINDOW, Publisher
from agent.bedside.storage import Outbox
from agent.common import topics
from agent.common.messages import Alarm, Alarms, Event
from agent.common.mqtt import NotConnectedError, RefusedError
from agent.common.mqtt.limits import Limits

NOW = datetime(2026, 1, 1, tzinfo=UTC)


class RecordingLink:
    """Answers only when the test says so, which no real broker lets a test decide."""

    mqtt5, closed, limits, opened_at = True, False, Limits(), 0.0
    taken = unanswered = frozenset()

    def __init__(self):
        self.seqs = []
        self._waiting = []

    def publish(self, topic, payload, *, qos=1, retain=False):
        self.seqs.append(json.loads(payload)["seq"])
        self._waiting.append(Future())
        return self._waiting[-1]

    def answer(self, error=None):
        while self._waiting:
            attempt = self._waiting.pop(0)
            attempt.set_exception(error) if error else attempt.set_result(None)


def event(seq):
    return Event(device="bed", time=NOW, seq=seq, id=str(seq), kind="pause", since=NOW, duration_s=12)


def connect(publisher, seq):
    link = RecordingLink()
    publisher.use(link)
    publisher.send(0)
    publisher.post(Alarms(device="bed", time=NOW, seq=seq, active=[]), 0)
    publisher.send(0)
    return link


@pytest.fixture
def publisher():
    return Publisher("bed", Outbox(), lambda: None)


def test_nothing_goes_before_the_disk_has_it(publisher):
    link = connect(publisher, seq=1)
    publisher.post(event(2), revision=5)
    publisher.post(event(3), revision=6)
    publisher.send(4)
    assert link.seqs == [1]
    publisher.send(5)
    assert link.seqs == [1, 2]


def test_an_alarm_is_logged_once_the_disk_has_it_with_or_without_a_broker(publisher):
    fields = {"kind": "apnea", "priority": "high", "state": "raised", "since": NOW, "reason": None}
    with capture_logs() as entries:
        publisher.post(Alarm(device="bed", time=NOW, seq=1, id="a", **fields), revision=5)
        publisher.send(4)
        assert entries == []
        publisher.send(5)
    assert [(entry["event"], entry["id"]) for entry in entries] == [("Alarm raised.", "a")]


def test_unanswered_reports_leave_room_in_flight_and_hold_up_no_alarms(publisher):
    link = connect(publisher, seq=1)
    link.answer()
    publisher.collect_answers()
    for number in range(100, 200):
        publisher.retain(topics.CONFIG, json.dumps({"seq": number}))
        publisher.send(0)
    publisher.post(event(2), 0)
    publisher.post(Alarms(device="bed", time=NOW, seq=3, active=[]), 0)
    for _ in range(2):
        publisher.send(0)
        link.answer()
        publisher.collect_answers()
    assert link.seqs == [1, 100, 2, 3, 199]
    assert publisher.idle


def test_what_a_dead_link_did_not_get_acknowledged_goes_again_after_alarms(publisher):
    link = connect(publisher, seq=1)
    for seq in range(2, 100):
        publisher.post(event(seq), 0)
    publisher.send(0)
    assert link.seqs == list(range(1, 2 + WINDOW))
    link.answer(NotConnectedError())
    assert not publisher.collect_answers()
    assert connect(publisher, seq=100).seqs == [100, *range(2, 2 + WINDOW)]


def test_after_a_refusal_only_the_oldest_is_tried_until_it_is_taken(publisher, monkeypatch):
    monkeypatch.setattr(refusals, "RETRY_S", 0)
    link = connect(publisher, seq=1)
    link.answer()
    for seq in (2, 3):
        publisher.post(event(seq), 0)
    for error in (RefusedError("event", "no"), RefusedError("event", "no"), None, None):
        publisher.send(0)
        link.answer(error)
        publisher.collect_answers()
    assert link.seqs == [1, 2, 3, 2, 2, 3]
    assert publisher.idle
    assert not publisher.refusals


def test_a_cluster_gets_one_message_at_a_time():
    publisher = Publisher("bed", Outbox(), lambda: None, on_cluster=True)
    link = connect(publisher, seq=1)
    for seq in (2, 3):
        publisher.post(event(seq), 0)
    for expected in ([1, 2], [1, 2, 3]):
        publisher.send(0)
        assert link.seqs == expected
        link.answer()
        publisher.collect_answers()


@pytest.mark.parametrize(("on_cluster", "repeats"), [(True, [10, 20, 40, 80, 110, 120, 140]), (False, [])])
def test_only_a_cluster_gets_each_list_of_alarms_again_and_ever_more_rarely(monkeypatch, on_cluster, repeats):
    now = 0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    publisher = Publisher("bed", Outbox(), lambda: None, on_cluster=on_cluster)
    link = connect(publisher, seq=1)
    sent = {}
    for now in range(150):
        if now == 100:
            publisher.post(Alarms(device="bed", time=NOW, seq=2, active=[]), 0)
        publisher.send(0)
        link.answer()
        publisher.collect_answers()
        if link.seqs:
            sent[now], link.seqs = link.seqs, []
    assert sent == {at: [1 if at < 100 else 2] for at in (0, 100, *repeats)}
