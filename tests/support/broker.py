"""A real Mosquitto on loopback, and a subscriber that records what it is sent."""

import getpass
import json
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from paho.mqtt import client as paho

from tests.support.waiting import wait_until

TEST_CONFIG = Path(__file__).resolve().parents[2] / "deploy" / "mosquitto" / "test.conf"

_held_ports = []


def free_port():
    """A loopback port that refuses connections until a server with SO_REUSEADDR listens on it.

    It stays bound, so that no parallel test is given it while its server is down.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    _held_ports.append(holder)
    return holder.getsockname()[1]


class Mosquitto:
    """A broker from `config` (a path, or the text), with each listener moved to a free loopback port.

    `ports` maps the config's ports to the real ones; `port` and `url` are the first listener's. `extra` is
    appended. With `persistent`, sessions and retained messages outlive `kill`.
    """

    def __init__(self, folder, config=TEST_CONFIG, *, extra="", persistent=False):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.ports = {}
        self._process = None
        self._subscribers = []
        text = (config.read_text() if isinstance(config, Path) else config) + f"\n{extra}\n"
        text = re.sub(r"(?m)^listener +(\d+).*$", self._move_listener, text)
        # Started by root it would become the user mosquitto, who cannot read a test's folder.
        text += f"user {getpass.getuser()}\n"
        if persistent:
            text += f"persistence true\npersistence_location {self.folder}/\n"
            text += "autosave_interval 1\nautosave_on_changes true\n"
        (self.folder / "mosquitto.conf").write_text(text)
        self.port = next(iter(self.ports.values()))
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def _move_listener(self, match):
        self.ports[int(match[1])] = free_port()
        return f"listener {self.ports[int(match[1])]} 127.0.0.1"

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text(errors="replace")

    def start(self):
        """Also starts it again after `stop` or `kill`, on the same ports."""
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
        assert program, "Mosquitto is not installed: `make test` installs it"
        with (self.folder / "mosquitto.log").open("ab") as log:
            command = [program, "-c", str(self.folder / "mosquitto.conf")]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._listening, "Mosquitto to listen")
        return self

    def _listening(self):
        assert self._process.poll() is None, f"Mosquitto ended:\n{self.log}"
        try:
            for port in self.ports.values():
                socket.create_connection(("127.0.0.1", port), timeout=5).close()
        except OSError:
            return False
        return True

    def stop(self):
        self.thaw()
        self._process.terminate()
        self._process.wait()

    def kill(self):
        self._process.kill()
        self._process.wait()

    def freeze(self):
        """Its sockets stay open, and nothing answers."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    def reload(self):
        """Make it read its ACL and passwords again."""
        self._process.send_signal(signal.SIGHUP)

    def close(self):
        if self._process:
            self.kill()
        for subscriber in self._subscribers:
            subscriber.hang_up()
        for subscriber in self._subscribers:
            subscriber.close()

    def subscribe(self, *filters, port=None, **options):
        """A `Subscriber` (to everything, by default) that is closed with the broker."""
        subscriber = Subscriber(port or self.port, *(filters or ["#"]), **options)
        self._subscribers.append(subscriber)
        return subscriber

    def publish(self, topic, payload, *, retain=False, **options):
        """Publish at QoS 1 from a client of its own. Anything but bytes and text goes as JSON."""
        with Subscriber(self.port, **options) as client:
            client.publish(topic, payload, retain=retain)

    def retained(self, topic_filter="#", **options):
        """What the broker retains now, as {topic: Message}."""
        marker = f"marker/{secrets.token_hex(4)}"
        with Subscriber(self.port, topic_filter, marker, **options) as client:
            client.publish(marker, b"end")
            client.wait_for(marker)
            return {message.topic: message for message in client.messages if message.retain}


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    qos: int
    retain: bool
    at: float
    """time.monotonic() on arrival."""

    @property
    def text(self):
        return self.payload.decode()

    @property
    def json(self):
        return json.loads(self.payload)

    def __getitem__(self, key):
        return self.json[key]


class Subscriber:
    """Records every message, and reconnects by itself. A `session` name makes its session persistent.

    Wherever a method takes a topic, its last levels will do: `alarm` matches `breathwatch/bed/alarm`.
    """

    def __init__(
        self, port, *filters, session=None, username=None, password=None, tls=None, host="127.0.0.1"
    ):
        self.messages = []
        self._filters = filters
        self._ready = threading.Event()
        self._client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id=session or "", clean_session=session is None
        )
        if username:
            self._client.username_pw_set(username, password)
        if tls:
            self._client.tls_set_context(tls)
        self._client.reconnect_delay_set(0.05, 0.2)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = lambda *_: self._ready.set()
        self._client.on_disconnect = lambda *_: self._ready.clear()
        self._client.on_message = lambda _, __, m: self.messages.append(
            Message(m.topic, m.payload, m.qos, bool(m.retain), time.monotonic())
        )
        self._client.connect(host, port)
        self._client.loop_start()
        try:
            self.wait_connected()
        except AssertionError:
            self.close()
            raise

    def _on_connect(self, client, _data, _flags, reason, _properties):
        if reason.is_failure:
            return
        if self._filters:
            client.subscribe([(topic_filter, 1) for topic_filter in self._filters])
        else:
            self._ready.set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def hang_up(self):
        self._client.disconnect()

    def close(self):
        self.hang_up()
        self._client.loop_stop()

    def wait_connected(self):
        assert self._ready.wait(60), "the broker did not let the subscriber in"

    def publish(self, topic, payload, *, retain=False, wait=True):
        if not isinstance(payload, bytes | str):
            payload = json.dumps(payload)
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        if wait:
            sent.wait_for_publish(60)
            assert sent.is_published(), f"the broker did not acknowledge {topic}"

    def on(self, topic, *, since=0):
        """The messages on a topic so far. `since` is an earlier `len(subscriber.messages)`."""
        return [
            m
            for m in self.messages[since:]
            if m.topic == topic or (m.topic.endswith(f"/{topic}") and "breathwatch/" in m.topic)
        ]

    def wait_for(self, topic, condition=None, /, *, since=0, timeout_s=60, **fields):
        """The first message on a topic that meets the condition and has these JSON fields."""

        def matches(message):
            if fields and not (message.payload and fields.items() <= message.json.items()):
                return False
            return condition is None or condition(message)

        return wait_until(
            lambda: next(filter(matches, self.on(topic, since=since)), None),
            f"a message on {topic} {fields or ''}",
            timeout_s,
        )
