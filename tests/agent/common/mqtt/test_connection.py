import select
import socket
import subprocess
import threading

import pytest
from paho.mqtt import client as paho

from agent.common.mqtt import (
    Broker,
    BrokerError,
    Cause,
    Connection,
    NotConnectedError,
    RefusedError,
    Will,
    link,
    login,
)
from agent.common.mqtt import connection as reconnecting
from agent.tools.demo.broker import embedded_broker
from tests.support.broker import Mosquitto, free_port
from tests.support.certificates import Authority
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A broker with a password, an ACL and a listener of each kind."""
    folder = tmp_path_factory.mktemp("guarded")
    authority = Authority(folder)
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", "bed", "hunter2"], check=True)
    (folder / "acl").write_text("user bed\ntopic readwrite mine/#\n")

    def tls(name, alt_names="IP:127.0.0.1"):
        cert, key = authority.issue(name, alt_names)
        return f"cafile {authority.cert}\ncertfile {cert}\nkeyfile {key}\n"

    config = (
        f"password_file {folder}/passwords\nacl_file {folder}/acl\nlistener 1883\n"
        f"listener 8883\n{tls('broker')}"
        f"listener 8884\n{tls('elsewhere', 'DNS:elsewhere.invalid')}"
        f"listener 8885\n{tls('strict')}require_certificate true\n"
        "listener 80\nprotocol websockets\nsocket_domain ipv4\n"
        f"listener 443\nprotocol websockets\nsocket_domain ipv4\n{tls('web')}"
    )
    with Mosquitto(folder, config) as broker:
        broker.authority = authority
        yield broker


def address(guarded, scheme, port, **options):
    defaults = {"username": "bed", "password": "hunter2"}
    if scheme in ("mqtts", "wss"):
        defaults["ca_file"] = guarded.authority.cert
    return Broker.parse(f"{scheme}://127.0.0.1:{guarded.ports[port]}", **defaults | options)


@pytest.mark.parametrize(("scheme", "port"), [("mqtt", 1883), ("mqtts", 8883), ("ws", 80), ("wss", 443)])
def test_every_scheme_carries_messages_both_ways(guarded, scheme, port):
    received = []
    payloads = [b"x" * 100_000, *(b"%d" % n for n in range(50))]
    broker = address(guarded, scheme, port)
    with Connection(broker, subscriptions=["mine/#"], on_message=received.append) as connection:
        assert connection.link.mqtt5
        for sent in [connection.publish("mine/a", payload) for payload in payloads]:
            sent.result(60)
        wait_until(lambda: len(received) == len(payloads), "the messages to come back")
    assert [message.payload for message in received] == payloads


def test_a_client_certificate_gets_in(guarded):
    cert, key = guarded.authority.issue("bed")
    with Connection(address(guarded, "mqtts", 8885, cert_file=cert, key_file=key)) as connection:
        assert connection.publish("mine/a", "hello").result(60) is None


@pytest.mark.parametrize(
    ("scheme", "port", "options", "cause"),
    [
        ("mqtt", 1883, {"password": "hunter3"}, Cause.CREDENTIALS),
        ("mqtt", 1883, {"username": None, "password": None}, Cause.CREDENTIALS),
        ("mqtts", 8883, {"ca_file": None}, Cause.CERTIFICATE),
        ("mqtts", 8884, {}, Cause.CERTIFICATE_NAME),
        ("mqtts", 8885, {}, Cause.CLIENT_CERTIFICATE),
        ("mqtt", 8883, {}, Cause.HUNG_UP),
    ],
)
def test_each_way_of_being_locked_out_has_its_own_line(guarded, scheme, port, options, cause):
    with pytest.raises(BrokerError) as caught, Connection(address(guarded, scheme, port, **options)):
        pass
    assert caught.value.cause is cause
    assert "hunter" not in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_missing_client_certificate_is_named_also_when_the_broker_hangs_up_first(guarded, monkeypatch):
    def after_the_hang_up(client, _client, _data, sock):
        poll = select.poll()
        poll.register(sock, select.POLLHUP)
        assert poll.poll(10_000)

    monkeypatch.setattr(paho.Client, "on_socket_open", after_the_hang_up)
    with pytest.raises(BrokerError) as caught, Connection(address(guarded, "mqtts", 8885)):
        pass
    assert caught.value.cause is Cause.CLIENT_CERTIFICATE


def test_a_refused_message_is_reported(guarded):
    with Connection(address(guarded, "mqtt", 1883)) as connection:
        with pytest.raises(RefusedError, match=r"yours/a \(Not authorized\)"):
            connection.publish("yours/a", "hello").result(60)
        assert connection.publish("mine/a", "hello").result(60) is None


def test_it_warns_once_and_queues_nothing_while_the_broker_is_away(tmp_path, connect, monkeypatch):
    attempts = []
    monkeypatch.setattr(reconnecting, "retry_delay_s", lambda failures, _: attempts.append(failures) or 0.01)
    broker = Mosquitto(tmp_path)
    connection = connect(broker.url)
    wait_until(lambda: len(attempts) > 5, "several attempts")
    assert [problem.cause for problem in connection.problems] == [Cause.UNREACHABLE]
    with pytest.raises(NotConnectedError):
        connection.publish("stale", "old", retain=True).result(0)
    with broker:
        wait_until(lambda: connection.link, "the connection")
        connection.publish("fresh", "new", retain=True).result(60)
        assert list(broker.retained()) == ["fresh"]


def test_the_back_off_is_jittered_and_leaves_time_to_be_back_in_15_s():
    delays_s = [
        reconnecting.retry_delay_s(failures, reconnecting.LAST_RETRY_S) for failures in range(5, 5000)
    ]
    assert len(set(delays_s)) > 1000
    assert max(*delays_s, reconnecting.LOGIN_S, link.PING_S + link.FROZEN_S) + reconnecting.FIRST_RETRY_S < 15
    assert reconnecting.retry_delay_s(0, reconnecting.LAST_RETRY_S) < min(delays_s)


def test_subscriptions_outlive_a_broker_restart(broker, connect):
    received, links = [], []
    connect(broker.url, subscriptions=["a"], on_message=received.append, on_connect=links.append)
    wait_until(lambda: links, "the connection")
    broker.kill()
    broker.start()
    wait_until(lambda: len(links) == 2, "the reconnection")
    broker.publish("a", "again")
    assert wait_until(lambda: received, "the message")[0].payload == b"again"
    with pytest.raises(NotConnectedError):
        links[0].publish("a", "meant for the old link").result(0)


def test_a_frozen_link_is_given_up(broker, connect, monkeypatch):
    monkeypatch.setattr(link, "PING_S", 0.2)
    monkeypatch.setattr(link, "FROZEN_S", 1)
    connection = connect(broker.url)
    first = wait_until(lambda: connection.link, "the connection")
    broker.freeze()
    with pytest.raises(NotConnectedError):
        connection.publish("a", "into the void").result(60)
    assert wait_until(lambda: connection.problems, "the warning")[0].cause is Cause.FROZEN
    broker.thaw()
    wait_until(lambda: connection.link not in (None, first), "a new link")


@pytest.mark.parametrize("frozen", [False, True])
def test_the_will_is_published_at_a_stop_even_on_a_frozen_broker(broker, frozen):
    subscriber = broker.subscribe()
    with Connection(Broker.parse(broker.url), will=Will("availability", b"offline")):
        if frozen:
            broker.freeze()
    broker.thaw()
    assert subscriber.wait_for("availability").text == "offline"


def test_a_callback_that_raises_stops_nothing(broker, connect):
    received = []
    connection = connect(
        broker.url, subscriptions=["a"], on_message=lambda m: received.append(int(m.payload))
    )
    wait_until(lambda: connection.link, "the connection")
    broker.publish("a", "not a number")
    broker.publish("a", "7")
    wait_until(lambda: received == [7], "the next message")
    assert [problem.cause for problem in connection.problems] == [Cause.INTERNAL]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_network_thread_is_replaced(broker, connect):
    def die(_):
        raise SystemExit

    connection = connect(broker.url, subscriptions=["a"], on_message=die)
    first = wait_until(lambda: connection.link, "the connection")
    broker.publish("a", "fatal")
    wait_until(lambda: connection.start() or connection.link not in (None, first), "a new thread")
    assert "found dead" in str(connection.problems[0])
    assert connection.publish("b", "alive").result(60) is None


def test_it_falls_back_to_mqtt_311_on_amqtt():
    with embedded_broker() as url:
        broker = Broker.parse(url, username="bed", password="hunter2")
        with Connection(broker, will=Will("availability", b"offline")) as connection:
            assert not connection.link.mqtt5
            assert connection.publish("a", "hello").result(60) is None


HANG_UP = b""
UNSUPPORTED = b"\x20\x02\x00\x01"
WELCOME_311 = b"\x20\x02\x00\x00"
WELCOME_5 = b"\x20\x03\x00\x00\x00"
NOT_AUTHORIZED_5 = b"\x20\x03\x00\x87\x00"


@pytest.mark.parametrize(
    ("answers", "levels"),
    [
        ([UNSUPPORTED, WELCOME_311], [5, 4]),
        ([HANG_UP, HANG_UP, WELCOME_311], [5, 5, 4]),
        ([HANG_UP, NOT_AUTHORIZED_5, WELCOME_5], [5, 5, 5]),
    ],
    ids=["refuses 5", "hangs up on 5", "hangs up once"],
)
def test_it_falls_back_only_where_it_must(answers, levels, monkeypatch):
    monkeypatch.setattr(login, "FIRST_ANSWER_S", 5)
    asked = []

    def play_broker(server):
        for answer in answers:
            with server.accept()[0] as peer:
                asked.append(peer.recv(1000).partition(b"MQTT")[2][0])
                peer.sendall(answer)
                if answer:
                    peer.recv(1000)

    port = free_port()
    with socket.create_server(("127.0.0.1", port)) as server:
        threading.Thread(target=play_broker, args=[server], daemon=True).start()
        with Connection(Broker.parse(f"mqtt://127.0.0.1:{port}")):
            assert asked == levels


def test_the_next_node_is_tried_when_one_fails(start_broker):
    first, second = start_broker(), start_broker()
    with Connection(Broker.parse(f"mqtt://127.0.0.1:{free_port()},{first.url},{second.url}")) as connection:
        assert connection.link.broker.port == first.port
        first.kill()
        wait_until(lambda: (link := connection.link) and link.broker.port == second.port, "the next node")


@pytest.mark.parametrize("mqtt5", [True, False])
def test_a_persistent_session_gets_each_message_until_it_is_acknowledged(start_broker, mqtt5):
    broker = start_broker(kind=StrictBroker, mqtt5=mqtt5)

    def visit(expected, acknowledged):
        received = []
        options = {"client_id": "server", "subscriptions": ["a", "b"], "unqueued": ["b"]}
        with Connection(
            Broker.parse(broker.url), persistent=True, on_message=received.append, **options
        ) as c:
            assert (c.link.mqtt5, c.link.resumed) == (mqtt5, bool(expected))
            wait_until(lambda: len(received) >= len(expected), "the messages")
            assert [message.payload for message in received] == expected
            for message in received[:acknowledged]:
                message.acknowledge()
        wait_until(lambda: broker.log.count("Client server disconnected") == len(visits) + 1, "the goodbye")
        visits.append(expected)

    visits = []
    visit([], 0)
    for topic, payload in (("b", "0"), ("a", "1"), ("a", "2")):
        broker.publish(topic, payload)
    visit([b"1", b"2"], acknowledged=1)
    visit([b"2"], acknowledged=1)


def test_spaces_around_a_password_are_dropped_if_the_broker_refuses_them(guarded):
    with Connection(address(guarded, "mqtt", 1883, password="hunter2 ")) as connection:
        assert connection.link.broker.password == "hunter2"
