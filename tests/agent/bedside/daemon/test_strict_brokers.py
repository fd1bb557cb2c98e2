"""The real daemon on brokers that hang up, lack something, or replay old commands."""

import pytest

from agent.bedside.storage import StoredMessage
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until

EAGER = """
from agent.bedside.daemon import refusals
refusals.RETRY_S = refusals.COSTLY_RETRY_S = refusals.SETTLE_S = 0.2
agent.common.mqtt.connection.LAST_RETRY_S = 0.2
agent.bedside.daemon.health.NEWS_PERIOD_S = 0.1
"""
DISCOVERY = "homeassistant/device/bed/config"


@pytest.fixture
def backlog(store_messages):
    """Stored messages from an earlier run, with an alarm behind the others."""
    messages = [
        StoredMessage(seq, name, f'{{"seq": {seq}}}')
        for seq, name in enumerate(["finding", "event", "alarm"], 1)
    ]
    store_messages(messages)


def problem(subscriber, text):
    return subscriber.wait_for("health", lambda message: text in "".join(message["problems"]))


def availability(subscriber):
    return [message.text for message in subscriber.on("availability")]


@pytest.mark.parametrize(
    ("habits", "topic"),
    [
        ({"max_bytes": 10_000, "mqtt5": True}, DISCOVERY),
        ({"denied": ("/event", "/state")}, "breathwatch/bed/event"),
    ],
    ids=["too large", "denied"],
)
def test_what_costs_the_connection_is_set_aside_named_and_retried_at_no_cost(
    backlog, start_broker, start_daemon, habits, topic
):
    broker = start_broker(kind=StrictBroker, **habits)
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, patch=EAGER, publish_interval_s=1)
    subscriber.wait_for("alarm", seq=3)
    problem(subscriber, f"{topic} (it hangs up")
    if broker.denied:
        problem(subscriber, "bed/state (it hangs up")
    daemon.wait_for_log(topic)
    before, tries = availability(subscriber), broker.hung_up_on.count(topic)
    wait_until(lambda: broker.hung_up_on.count(topic) > tries, "another try")
    broker.denied, broker.max_bytes = (), 2**28
    subscriber.wait_for(topic)
    assert availability(subscriber) == before
    assert before[-1] == "online"
    wait_until(lambda: not subscriber.on("health")[-1]["problems"], "health to be clear")


def test_denied_new_topics_cost_nothing_else(backlog, start_broker, start_daemon):
    broker = start_broker(kind=StrictBroker, denied=("/finding", "/signal"))
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, patch=EAGER)
    assert problem(subscriber, "bed/finding")["backlog"] == 0
    assert [message["seq"] for message in (*subscriber.on("event")[:1], *subscriber.on("alarm"))] == [2, 3]
    broker.publish(daemon.topic("command"), {"command": "aim"})
    problem(subscriber, "bed/signal")
    broker.denied = ()
    subscriber.wait_for("finding", seq=1)
    subscriber.wait_for("signal")
    assert availability(subscriber) == ["online"]


def test_with_one_connection_to_a_login_a_topic_is_retried_on_the_link(backlog, start_broker, start_daemon):
    broker = start_broker(kind=StrictBroker, denied=("/finding",), takes_id="bed-1".__eq__)
    subscriber = broker.subscribe()
    start_daemon(broker, patch=EAGER, client_id="bed-1")
    subscriber.wait_for("alarm", seq=3)
    problem(subscriber, "bed/finding")
    broker.denied = ()
    subscriber.wait_for("finding", seq=1)


@pytest.mark.parametrize(("denied", "other"), [("alarms", "alarm"), ("alarm", "alarms")])
def test_either_alarm_topic_gets_through_without_the_other_and_neither_is_set_aside(
    backlog, start_broker, start_daemon, denied, other
):
    broker = start_broker(kind=StrictBroker, denied=(f"/{denied}",))
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, patch=EAGER)
    daemon.wait_for_log(f"bed/{denied} (it hangs up")
    subscriber.wait_for(other)
    broker.denied = ()
    subscriber.wait_for(denied)
    wait_until(
        lambda: {daemon.topic("alarms"), daemon.topic("health")} <= set(broker.retained()), "retaining"
    )


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"extra": "retain_available false\nmax_qos 0"}, "no retained messages"),
        ({"extra": "max_packet_size 10240"}, "its limit is 10240"),
        ({"kind": StrictBroker, "retains": False}, "no retained messages"),
        ({"kind": StrictBroker, "retains": None}, "no retained messages"),
    ],
    ids=[
        "no retain or QoS 1",
        "small packets",
        "hangs up on a retained will",
        "hangs up on a retained message",
    ],
)
def test_where_the_broker_lacks_something_alarms_get_through_with_a_warning(
    backlog, start_broker, start_daemon, options, warning
):
    broker = start_broker(**options)
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, patch=EAGER)
    problem(subscriber, warning)
    daemon.wait_for_log(warning)
    subscriber.wait_for("alarm", seq=3)
    subscriber.wait_for("alarms")
    assert daemon.stop() == 0
    wait_until(lambda: availability(subscriber)[-2:] == ["online", "offline"], "the goodbye")


def test_a_replayed_reset_clears_nothing_and_a_fresh_one_does(stored_apnea, start_broker, start_daemon):
    broker = start_broker(kind=StrictBroker, replays=b'{"command": "reset"}')
    subscriber = broker.subscribe()
    daemon = start_daemon(broker, "sim:empty", speed=0.1)
    daemon.wait_for_log("has replayed it")
    broker.drop_links()
    wait_until(lambda: daemon.log.count("has replayed it") == 2, "the second replay")
    assert "Got a command" not in daemon.log
    subscriber.publish(daemon.topic("command"), broker.replays)
    subscriber.wait_for("alarm", kind="apnea", state="cleared", reason="reset")
