"""The shipped NATS config and its logins, on three real servers."""

import json
import socket
import ssl

import pytest

from agent.cli import main
from agent.common.mqtt import Broker, BrokerError, Cause, Connection
from tests.agent.ward.watcher import Watcher
from tests.deploy.nats_cluster import ProductionCluster, run_logins
from tests.deploy.test_acl import COMMANDS, EVERY_TOPIC, SETTINGS, outgoing
from tests.support.broker import free_port
from tests.support.daemon import Daemon
from tests.support.waiting import wait_until

USERS = ("bed-1", "bed-2", "watch", "nurse", "web", "homeassistant")


def test_rights_and_logins_hold_and_a_bed_outlasts_its_node(tmp_path, monkeypatch):
    """One test, since a cluster takes seconds to elect its leaders."""
    with ProductionCluster(tmp_path / "cluster", USERS) as cluster:
        check_rights(cluster)
        check_strangers(cluster)
        check_a_node_kill(cluster, tmp_path, monkeypatch)


def check_rights(cluster):
    first, second, third = cluster.nodes
    everything = first.subscribe("breathwatch/#", "homeassistant/#", **cluster.login("homeassistant"))
    second.publish("breathwatch/bed-2/summary", "bed-2", retain=True, **cluster.login("bed-2"))
    prying = "#", "breathwatch/+/summary", "breathwatch/bed-2/#", "$MQTT/#", "$SYS/#"
    own = "breathwatch/bed-1/#", "breathwatch/all/config/set"
    bed = third.subscribe(*prying, *own, **cluster.login("bed-1"))

    # NATS acknowledges what it denies, so only a listener can tell.
    for user in ("bed-1", "bed-2", "watch", "nurse", "web"):
        with second.subscribe("nothing", **cluster.login(user)) as client:
            for topic in EVERY_TOPIC:
                client.publish(topic, user, wait=False)
            client.publish("other", "once this is acknowledged, so is the rest")
    for last in ("breathwatch/bed-1/event", "homeassistant/device/bed-1/config"):
        bed.publish(last, "last")
        everything.wait_for(last, lambda message: message.text == "last")
    bed.wait_for("event", lambda message: message.text == "last")

    def written_by(user):
        return {message.topic for message in everything.messages if message.text == user}

    assert written_by("bed-1") == outgoing("bed-1")
    assert written_by("watch") == set()
    assert written_by("nurse") == COMMANDS
    assert written_by("web") == COMMANDS | SETTINGS
    bed.wait_for("breathwatch/all/config/set")
    others = {message.topic for message in bed.messages if not message.topic.startswith("breathwatch/bed-1/")}
    assert others == {"breathwatch/all/config/set"}
    assert bed.on("command")
    bed.close()
    everything.close()


def check_strangers(cluster):
    node = cluster.nodes[0]
    for login in ({}, {"username": "bed-1", "password": cluster.passwords["bed-2"]}):
        with (
            pytest.raises(BrokerError) as refusal,
            Connection(Broker.parse(node.url, ca_file=cluster.ca_file, **login)),
        ):
            pass
        assert refusal.value.cause is Cause.CREDENTIALS

    tls = ssl.create_default_context(cafile=cluster.ca_file)
    tls.load_cert_chain(*cluster.authority.issue("bed-1", "DNS:bed-1"))
    with (
        socket.create_connection(("127.0.0.1", cluster.route_ports[0]), 60) as tcp,
        tls.wrap_socket(tcp, server_hostname="localhost") as route,
        route.makefile("rb") as answers,
    ):
        route.sendall(b'CONNECT {"verbose": false, "cluster": "breathwatch"}\r\nPING\r\n')
        assert b"Authorization Violation" in next(line for line in answers if not line.startswith(b"INFO"))


def check_a_node_kill(cluster, tmp_path, monkeypatch):
    no_radar = f"a121://127.0.0.1:{free_port()}"
    with (
        Watcher("--broker", cluster.url, "bed-1", env=cluster.env_of("watch")) as watch,
        Daemon(tmp_path / "state", cluster.url, no_radar, device="bed-1", env=cluster.env_of("bed-1")) as bed,
    ):
        watch.wait_for(type="alarm", kind="sensor_fault", state="raised")
        wait_until(lambda: cluster.node_of(bed), "the bed's node").kill()
        for name, value in cluster.env_of("nurse").items():
            monkeypatch.setenv(name, value)
        # Until the cluster has its leaders again, a command may fail, and says so.
        wait_until(lambda: main(["acknowledge", "bed-1", "--broker", cluster.url]) == 0, "an acknowledgement")
        watch.wait_for(type="alarm", kind="sensor_fault", state="acknowledged")


def logins_in(path):
    return {login["user"]: login for login in json.loads(path.read_text())["users"]}


def test_logins_are_added_and_removed_and_known_ones_keep_their_password(tmp_path):
    path = tmp_path / "logins.conf"
    password = run_logins(path, "bed-1", "nurse").stdout.split()[1]
    before = logins_in(path)
    assert password not in path.read_text()
    assert run_logins(path, "bed-1", "bed-2").stdout.split()[::2] == ["bed-2"]
    assert run_logins(path, "--remove", "nurse").returncode == 0
    assert list(logins_in(path)) == ["bed-1", "bed-2"]
    assert logins_in(path)["bed-1"] == before["bed-1"]


@pytest.mark.parametrize(
    ("args", "complaint"),
    [
        (["bed-2", "*"], "no device id"),
        (["all"], "no device id"),
        (["--remove", "bde"], "no login bde"),
        (["--remove", "bed-1"], "let anyone in"),
        (["--acl", "deny.acl"], "line 2"),
        (["--acl", "missing.acl"], "Nothing was changed"),
    ],
)
def test_a_mistake_changes_no_login(tmp_path, monkeypatch, args, complaint):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deny.acl").write_text("user nurse\ntopic deny breathwatch/bed-1/#\n")
    run_logins("logins.conf", "bed-1")
    before = logins_in(tmp_path / "logins.conf")
    result = run_logins("logins.conf", *args)
    assert (result.returncode != 0, result.stdout) == (True, "")
    assert complaint in result.stderr
    assert logins_in(tmp_path / "logins.conf") == before
