"""`breathwatch watch` as a process, on a real broker."""

import contextlib
import os
import pty
import select
import subprocess
import termios

from agent.cli import main
from agent.ward import watching
from tests.agent.ward.payloads import alarm, alarms, alive, state
from tests.agent.ward.watcher import Watcher
from tests.support.daemon import BREATHWATCH, ROOT
from tests.support.strict import StrictBroker
from tests.support.waiting import wait_until


def send(client, *messages):
    for message in messages:
        client.publish(message.topic.of(message.device), message.to_json(), retain=message.topic.retain)


def test_json_tells_of_beds_alarms_silence_and_its_own_broker(start_broker):
    broker = start_broker()
    beds = broker.subscribe("nothing")
    send(beds, alarms(2, alarm(1, id="before", device="early"), device="early"))
    with Watcher("--broker", broker.url) as watch:
        watch.wait_for(type="broker", connected=True)
        watch.wait_for(type="alarm", device="early", id="before", state="raised", active=True)

        beds.publish("breathwatch/bed/alarm", b"\xff" * 100_000)
        beds.publish(f"breathwatch/{'x' * 5000}/alive", b"{}")
        send(beds, alive(), state(14.2), alarm(1), alarm(1), alarm(3, "cleared"))
        beds.publish("breathwatch/bed/availability", "offline")
        watch.wait_for(type="silent", device="bed", reason="offline")
        assert [line["state"] for line in watch.having(type="alarm", device="bed")] == ["raised", "cleared"]
        assert watch.having(type="bed", condition="ok", rate_bpm=14.2, status="breathing")
        assert {line["device"] for line in watch.having()} == {None, "early", "bed"}

        broker.kill()
        watch.wait_for(type="broker", connected=False)
        send(broker.start().subscribe("nothing"), alarms(6, alarm(5, id="during")))
        watch.wait_for(type="alarm", id="during")
        watch.process.terminate()
        assert watch.process.wait(60) == 0


def test_it_waits_for_a_broker_and_watches_only_the_named_beds(broker):
    broker.stop()
    with Watcher("--broker", broker.url, "mine", "unheard") as watch:
        assert "Cannot reach" in watch.wait_for(type="broker", connected=False)["reason"]
        beds = broker.start().subscribe("nothing")
        send(beds, *(alarms(2, alarm(1, device=name), device=name) for name in ("other", "mine")))
        watch.wait_for(type="alarm", device="mine")
        assert {line["device"] for line in watch.having(type="bed")} == {"mine", "unheard"}


def test_a_subscription_that_is_refused_at_first_is_told_and_then_works(tmp_path):
    with StrictBroker(tmp_path, refusals=5) as broker, Watcher("--broker", broker.url) as watch:
        assert "refuses a subscription" in watch.wait_for(type="broker", connected=False)["reason"]
        watch.wait_for(type="broker", connected=True)
        send(broker.subscribe("nothing"), alive(), alarm(1))
        watch.wait_for(type="bed", condition="ok")
        watch.wait_for(type="alarm", state="raised")


def test_it_ends_if_it_is_never_let_subscribe(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(watching, "REFUSED_S", 0.3)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with StrictBroker(tmp_path, refusals=1000) as broker:
        assert main(["watch", "--broker", broker.url]) == 1
    assert "check its ACL" in capsys.readouterr().err


def test_it_says_what_a_broker_lacks_and_works(start_broker):
    broker = start_broker(extra="retain_available false\nmax_qos 0")
    with Watcher("--broker", broker.url) as watch:
        no_retain, no_qos = watch.wait_for(type="broker", connected=True)["warnings"]
        assert "retained" in no_retain
        assert "QoS 0" in no_qos
        bed = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "breathwatch/bed/alarm"]
        subprocess.run([*bed, "-m", alarm(1).to_json()], check=True)
        watch.wait_for(type="alarm", state="raised")


def test_a_stall_of_six_seconds_rings_nothing(tmp_path):
    with StrictBroker(tmp_path) as broker, Watcher("--broker", broker.url) as watch:
        watch.wait_for(type="broker", connected=True)
        broker.stall(6)
        send(broker.subscribe("nothing"), alive())
        watch.wait_for(type="bed", condition="ok")
        assert len(watch.having(type="broker")) == 1


class Terminal(contextlib.ExitStack):
    def __init__(self, *flags):
        super().__init__()
        self.output = b""
        self.outer, self.inner = pty.openpty()
        self.callback(os.close, self.outer)
        self.callback(os.close, self.inner)
        self.mode_before = termios.tcgetattr(self.inner)
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), self.inner)
        size = {"COLUMNS": "80", "LINES": "24"}
        self.process = subprocess.Popen([*BREATHWATCH, *flags], cwd=ROOT, env=os.environ | size, **streams)
        self.callback(self.process.wait)
        self.callback(self.process.kill)

    def wait_for(self, *texts):
        """What came, once all the texts have."""
        start = len(self.output)

        def arrived():
            while select.select([self.outer], [], [], 0)[0]:
                self.output += os.read(self.outer, 65536)
            return all(text.encode() in self.output[start:] for text in texts)

        wait_until(arrived, f"{texts} on the terminal")
        return self.output[start:]


def test_the_table_rings_pages_and_gives_the_terminal_back(broker):
    beds = broker.subscribe("nothing")
    for n in range(30):
        beds.publish(f"breathwatch/bed-{n:02}/availability", "online", retain=True)
    with Terminal("watch", "--broker", broker.url) as terminal:
        assert b"\a" not in terminal.wait_for("30 beds", "Not shown: 10 waiting")
        os.write(terminal.outer, b" ")
        terminal.wait_for("bed-29")

        hostile = {"seq": 1, "id": "a", "kind": "\x1b]0;title\x1b\\", "state": "raised"}
        beds.publish("breathwatch/bed-07/alarm", hostile)
        assert b"\x1b]" not in terminal.wait_for("\a", "\x1b[1;7;31mbed-07", r"\x1b]0;title")
        beds.publish("breathwatch/bed-08/availability", "offline")
        terminal.wait_for("\a", "\x1b[1;7;31mbed-08")
        broker.kill()
        terminal.wait_for("\a", "\x1b[1;7;31mNO BROKER")

        os.write(terminal.outer, b"q")
        terminal.wait_for("\x1b[?1049l")
        assert terminal.process.wait(60) == 0
        assert termios.tcgetattr(terminal.inner) == terminal.mode_before
