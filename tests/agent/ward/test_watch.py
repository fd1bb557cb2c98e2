"""`breathwatch watch` as a process, on a real broker."""

import contextlib
import os
import pty
import select
import subprocess
import termios

from tests.agent.ward.payloads import alarm, alarms, alive, state
from tests.agent.ward.watcher import Watcher
from tests.support.daemon import BREATHWATCH, ROOT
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
