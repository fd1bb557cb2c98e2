"""A receiver that names more beds than NATS has room for, at a subscription for each bed and topic."""

import queue

import pytest

from agent.common.mqtt import Broker, Connection, subscriptions
from agent.common.mqtt.limits import NO_ROOM
from tests.agent.ward.payloads import alarm
from tests.agent.ward.watcher import Watcher
from tests.agent.ward.web.server import Server
from tests.support.nats import Nats
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until

BEDS = [f"bed-{n}" for n in range(22)]
TOPICS = [f"breathwatch/{bed}/{name}" for bed in BEDS for name in ("alarm", "event", "finding")]


class Receiver(Connection):
    def __init__(self, url, topics=TOPICS, *, persistent=True, **login):
        self.inbox = queue.SimpleQueue()
        super().__init__(
            Broker.parse(url, **login),
            client_id="receiver",
            persistent=persistent,
            subscriptions=topics,
            on_message=self.inbox.put,
        )

    def expect(self, topics, payload):
        missing = set(topics)
        while missing:
            message = self.inbox.get(timeout=60)
            message.acknowledge()
            if message.payload == payload:
                missing.discard(message.topic)


def send(broker, topics, payload, **login):
    with Connection(Broker.parse(broker.url, **login)) as sender:
        for sent in [sender.publish(topic, payload) for topic in topics]:
            sent.result(60)


@pytest.mark.parametrize("persistent", [True, False])
def test_every_bed_is_heard_and_a_session_keeps_every_beds_alarms(start_broker, persistent):
    broker = start_broker(kind=Nats)
    with Receiver(broker.url, persistent=persistent) as receiver:
        assert (receiver.link.refused_filters, receiver.link.limits.warnings) == ([], [])
        send(broker, TOPICS, b"live")
        receiver.expect(TOPICS, b"live")
    if persistent:
        send(broker, TOPICS, b"kept")
        with Receiver(broker.url) as receiver:
            receiver.expect(TOPICS, b"kept")


def test_a_session_that_an_earlier_run_filled_loses_nothing_and_makes_room(start_broker, monkeypatch):
    monkeypatch.setattr(subscriptions, "DRAIN_S", 0.5)
    broker, fitting = start_broker(kind=Nats), TOPICS[: subscriptions.QUOTA]
    with Receiver(broker.url, fitting):
        pass
    send(broker, fitting[:3], b"old")
    with Receiver(broker.url) as receiver:
        receiver.expect(fitting[:3], b"old")

        def is_queued():
            """Sent again and again, since NATS drops what comes while it changes a subscription's QoS."""
            send(broker, TOPICS[-1:], b"live")
            heard = [receiver.inbox.get() for _ in range(receiver.inbox.qsize())]
            return any(message.payload == b"live" and not is_at_qos_0(message) for message in heard)

        wait_until(is_queued, "the subscription at QoS 1")
    send(broker, TOPICS, b"kept")
    with Receiver(broker.url) as receiver:
        receiver.expect(TOPICS, b"kept")


def is_at_qos_0(message):
    return message.acknowledge is type(message).acknowledge


def test_a_login_that_may_read_only_its_own_beds_hears_them_all_and_is_warned(start_broker):
    allowed = ", ".join(f'"breathwatch.{bed}.>"' for bed in BEDS)
    users = f'users: [{{user: floor, password: p, permissions: {{subscribe: [{allowed}, "$MQTT.sub.>"]}}}}]'
    broker = start_broker(kind=Nats, extra=f"authorization {{ {users} }}")
    login = {"username": "floor", "password": "p"}
    with Receiver(broker.url, **login) as receiver:
        assert (receiver.link.refused_filters, receiver.link.limits.warnings) == ([], [NO_ROOM])
        send(broker, TOPICS, b"live", **login)
        receiver.expect(TOPICS, b"live")


def test_a_broker_that_hangs_up_on_a_wildcard_is_asked_for_each_bed(start_broker):
    broker = start_broker(kind=StrictBroker, denied=("+/alarm",))
    with Receiver(broker.url) as receiver:
        assert receiver.link.refused_filters == []
        send(broker, TOPICS, b"live")
        receiver.expect(TOPICS, b"live")


def test_serve_and_watch_show_the_last_named_beds_alarm_and_no_other_beds(start_broker, tmp_path):
    broker = start_broker(kind=Nats)
    with Watcher("--broker", broker.url, *BEDS) as watch, Server(tmp_path, broker, *BEDS) as server:
        watch.wait_for(type="broker", connected=True)
        for bed in ("elsewhere", BEDS[-1]):
            send(broker, [f"breathwatch/{bed}/alarm"], alarm(1, device=bed).to_json())
        assert watch.wait_for(type="alarm")["device"] == BEDS[-1]
        wait_until(lambda: server.alarms(BEDS[-1]), "the alarm to be in the history")
        assert {row["device"] for row in server.get("/api/beds").json["beds"]} == set(BEDS)
        assert "ACL" not in server.get("/").text + server.log
