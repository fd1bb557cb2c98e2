"""A connection to brokers that limit, delay or deny."""

import base64
import contextlib
import hashlib
import re
import socket

import pytest

from agent.common.mqtt import (
    Broker,
    BrokerError,
    Cause,
    Connection,
    RefusedError,
    Will,
    link,
    login,
    subscriptions,
)
from agent.common.mqtt import connection as reconnecting
from tests.support.broker import free_port
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until


def test_no_more_is_in_flight_than_the_broker_announces(start_broker):
    broker = start_broker(kind=StrictBroker, mqtt5=True, answer_s=0.05, extra="max_inflight_messages 3")
    with Connection(Broker.parse(broker.url)) as connection:
        for sent in [connection.publish("a", "x") for _ in range(12)]:
            sent.result(60)
    assert broker.most_in_flight == 3


def test_a_message_that_is_never_answered_counts_as_refused(start_broker, monkeypatch):
    monkeypatch.setattr(link, "PING_S", 0.1)
    monkeypatch.setattr(link, "UNANSWERED_S", 0.2)
    broker = start_broker(kind=StrictBroker, ignored=("a",))
    with (
        Connection(Broker.parse(broker.url)) as connection,
        pytest.raises(RefusedError, match="never answers"),
    ):
        connection.publish("a", "x").result(60)


@pytest.mark.parametrize("mqtt5", [True, False])
def test_a_login_slower_than_the_wait_gets_in_and_those_given_up_fire_no_will(
    start_broker, connect, monkeypatch, mqtt5
):
    monkeypatch.setattr(reconnecting, "LOGIN_S", 0.3)
    monkeypatch.setattr(login, "FIRST_ANSWER_S", 0.1)
    broker = start_broker(kind=StrictBroker, mqtt5=mqtt5, login_s=0.5)
    subscriber = broker.subscribe()
    connection = connect(broker.url, will=Will("availability", b"offline"))
    assert wait_until(lambda: connection.link, "the connection").mqtt5 == mqtt5
    connection.publish("end", "end")
    subscriber.wait_for("end")
    assert not subscriber.on("availability")


def test_only_a_named_client_id_is_used_as_it_is_and_a_made_up_one_is_shortened_at_need(start_broker):
    broker = start_broker(kind=StrictBroker, takes_id=lambda name: name.isalnum() and len(name) <= 23)
    with Connection(Broker.parse(broker.url), client_id="breathwatch-bed-0123456789abcdef") as connection:
        assert len(connection.link.client_id) == 23
    prescribed = Broker.parse(broker.url, client_id="ward-1")
    with pytest.raises(BrokerError, match="Set client_id"), Connection(prescribed, client_id="ward-1"):
        pass
    broker.takes_id = lambda name: name.startswith("ward-")
    with Connection(prescribed) as connection:
        assert connection.link.client_id != "ward-1"


@pytest.mark.parametrize(
    "habits",
    [{"refusals": 1}, {"denied": ("a",)}, {"ignored": ("a",)}],
    ids=["refused", "hung up on", "ignored"],
)
def test_a_denied_subscription_costs_no_other_and_is_retried(start_broker, connect, monkeypatch, habits):
    monkeypatch.setattr(reconnecting, "FIRST_RECHECK_S", 0.1)
    monkeypatch.setattr(reconnecting, "LOGIN_S", 1)
    monkeypatch.setattr(subscriptions, "QUICK_RETRY_S", 0.1)
    monkeypatch.setattr(subscriptions, "SLOW_RETRY_S", 0.1)
    monkeypatch.setattr(link, "PING_S", 0.2)
    broker = start_broker(kind=StrictBroker, **habits)
    refused, granted, received = [], [], []
    connection = connect(
        broker.url,
        subscriptions=["a", "b"],
        on_connect=lambda link: refused.append(link.refused_filters),
        on_subscribe=lambda _, name: granted.append(name),
        on_message=received.append,
    )
    assert wait_until(lambda: refused, "the connection")[0] == ["a"]
    assert granted[0] == "b"
    broker.denied = broker.ignored = ()
    wait_until(lambda: "a" in granted and connection.link, "the retry")
    assert connection.link.refused_filters == []
    broker.publish("a", "at last")
    wait_until(lambda: received, "the message")


def test_a_stall_of_6_s_just_before_a_ping_fires_no_will(start_broker):
    broker = start_broker(kind=StrictBroker, mqtt5=True)
    subscriber = broker.subscribe()
    with Connection(Broker.parse(broker.url), will=Will("availability", b"offline")) as connection:
        broker.stall(link.PING_S + 6)
        connection.publish("end", "end").result(60)
        subscriber.wait_for("end")
        assert not subscriber.on("availability")
    assert f"k{link.KEEPALIVE_S}" in broker.log
    assert 1.5 * link.KEEPALIVE_S + 6 < 25, "Mosquitto 2.0.11 looks only every 6 s"


def test_a_websocket_ping_gets_a_masked_pong(connect):
    port = free_port()
    with socket.create_server(("127.0.0.1", port)) as server:
        connect(f"ws://127.0.0.1:{port}")
        with server.accept()[0] as peer:
            key = re.search(rb"(?i)websocket-key: (\S+)", peer.recv(4096))[1]
            proof = base64.b64encode(hashlib.sha1(key + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11").digest())
            peer.sendall(
                b"HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n" % proof
            )
            assert peer.recv(4096)[0] == 0x82, "the CONNECT"
            peer.sendall(b"\x89\x02hi")
            pong = peer.recv(4096)
    assert pong[:2] == b"\x8a\x82"
    assert bytes(byte ^ mask for byte, mask in zip(pong[6:], pong[2:4], strict=True)) == b"hi"


@pytest.mark.parametrize("is_given_up", [True, False])
def test_the_id_of_an_unanswered_message_harms_no_other_when_ids_wrap(start_broker, monkeypatch, is_given_up):
    if is_given_up:
        monkeypatch.setattr(link, "PING_S", 0.1)
        monkeypatch.setattr(link, "UNANSWERED_S", 1)
    broker = start_broker(kind=StrictBroker, ignored=("lost",))
    subscriber = broker.subscribe()
    with Connection(Broker.parse(broker.url)) as connection:
        lost = connection.publish("lost", "x")
        connection.publish("behind it", "x").result(60)
        if is_given_up:
            lost.exception(60)
        for qos in (0, 1):
            connection.link._client._last_mid = 65535
            connection.publish(f"alarm {qos}", "x", qos=qos).result(60)
            subscriber.wait_for(f"alarm {qos}")
        assert lost.done() == is_given_up
        assert len(connection.link._client._out_messages) <= 2 - is_given_up


def test_a_lost_session_is_told_although_a_failed_attempt_made_a_new_one(start_broker, connect, monkeypatch):
    monkeypatch.setattr(reconnecting, "FIRST_RECHECK_S", 0.1)
    monkeypatch.setattr(link, "PING_S", 0.2)
    broker = start_broker(kind=StrictBroker, denied=("trace",))
    resumed = []
    connect(
        broker.url,
        client_id="serve",
        persistent=True,
        subscriptions=["alarm", "trace"],
        on_connect=lambda link: resumed.append(link.resumed),
    )
    wait_until(lambda: len(resumed) > 1, "the denied subscription to be tried again")
    assert resumed[:2] == [False, True]


def test_a_node_that_never_answers_the_tls_handshake_costs_no_more_than_the_wait():
    """paho 2.1 would wait for the keep-alive, whatever it is told."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        node = Broker.parse(f"mqtts://127.0.0.1:{server.getsockname()[1]}")
        sockets, wrap = [], node.tls.wrap_socket

        def watched(*args, **options):
            sockets.append(sock := wrap(*args, **options))
            return sock

        node.tls.wrap_socket = watched
        with contextlib.closing(link.Link(node, "bed", None, login.ignore, mqtt5=True)) as stuck:
            with pytest.raises(BrokerError) as failure:
                stuck.open(0.2)
            assert (failure.value.cause, [sock.timeout for sock in sockets]) == (Cause.NO_ANSWER, [0.2])


def test_a_disconnect_of_one_byte_tells_that_another_client_took_the_id(connect):
    """paho 2.1 would drop its reason."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        connection = connect(f"mqtt://127.0.0.1:{server.getsockname()[1]}")
        with server.accept()[0] as peer:
            peer.recv(4096)
            peer.sendall(b"\x20\x03\x00\x00\x00\xe0\x01\x8e")
            assert wait_until(lambda: connection.problems, "the problem")[0].cause is Cause.TAKEN_OVER
