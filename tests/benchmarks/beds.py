"""Thousands of simulated beds in one thread. Each has its own connection, and sends what the daemon does."""

import heapq
import itertools
import random
import select
import socket
import ssl
import time

from agent.common import topics
from agent.common.mqtt.limits import KEEPALIVE_S
from agent.common.mqtt.link import PING_S
from agent.common.settings import Tuning
from tests.agent.ward.payloads import alarm, alarms, alive, state
from tests.support import packets

HEALTH_INTERVAL_S = 60
HEALTH = b'{"padding": "%b"}' % (b"x" * 400)
"""Nothing here reads it, so only its size is the daemon's."""
_CONNACK, _PUBACK, _SUBACK = 0x20, 0x40, 0x90


class Loop:
    """Timers and readers. An action gets the time that it was due, so a late loop hides no delay."""

    def __init__(self):
        self.worst_lag_s = 0
        self._timers, self._readers = [], {}
        self._order = itertools.count()
        self._poll = select.epoll()

    def at(self, when, action, every_s=None):
        heapq.heappush(self._timers, (when, next(self._order), action, every_s))

    def every(self, interval_s, action):
        self.at(time.monotonic() + random.uniform(0, interval_s), action, interval_s)

    def read(self, file, action):
        self._readers[file.fileno()] = action
        self._poll.register(file, select.EPOLLIN)

    def close(self, file):
        self._poll.unregister(file)
        file.close()

    def turn(self, rest_s=0.005):
        now = time.monotonic()
        while self._timers and self._timers[0][0] <= now:
            due, _, action, every_s = heapq.heappop(self._timers)
            self.worst_lag_s = max(self.worst_lag_s, now - due)
            action(due)
            if every_s:
                self.at(due + every_s, action, every_s)
        for descriptor, _ in self._poll.poll(0):
            self._readers[descriptor]()
        time.sleep(rest_s)

    def run_until(self, condition, what, timeout_s):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, f"no time is left for {what}"
            self.turn()


class Bed:
    """It logs in at once, and is `settled` when the broker has answered all that it sent."""

    def __init__(self, name, loop, port, *, tls=None, on_cluster=False, **login):
        self.name = name
        self.sent_at = {}
        self.died_at = None
        self.thrown_off = False
        self._loop = loop
        self._on_cluster = on_cluster
        self._retained = {}
        self._received = b""
        self._unanswered = 1
        self._packet_ids = itertools.cycle(range(1, 100))
        self._prepare([])

        self._sock = socket.create_connection(("127.0.0.1", port))
        self._sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sock.setblocking(False)
        if tls:
            self._sock = tls.wrap_socket(
                self._sock, server_hostname="127.0.0.1", do_handshake_on_connect=False
            )
        loop.read(self._sock, self._read)
        will = topics.AVAILABILITY.of(name), topics.OFFLINE
        self._login = packets.connect(name, will=will, keepalive_s=KEEPALIVE_S, **login)
        self._read()

    @property
    def settled(self):
        return not self._unanswered or self.thrown_off

    def _begin(self):
        own = topics.ALARMS, topics.HEALTH, topics.AVAILABILITY, topics.COMMAND
        filters = *topics.settings_filters(self.name), *(topic.of(self.name) for topic in own)
        # The daemon sends a packet for each, which would make only the logins slower.
        self._unanswered += 1
        self._write(packets.subscribe(filters, next(self._packet_ids)))
        self._retain(topics.ALARMS, alarms(0, device=self.name).to_json().encode())
        self._retain(topics.AVAILABILITY, topics.ONLINE.encode())
        self._loop.every(PING_S, lambda _: self._write(packets.PING))

    def start_reporting(self):
        self._loop.every(topics.ALIVE_INTERVAL_S, self._say_alive)
        self._loop.every(Tuning().publish_interval_s, self._say_state)
        self._loop.every(HEALTH_INTERVAL_S, lambda _: self._send(topics.HEALTH, HEALTH))

    def keep_time(self):
        """Its routine messages are made once, to save CPU. `serve` would take their age for a wrong clock."""
        self._loop.every(5, lambda _: self._prepare(self._kinds))

    def _prepare(self, kinds):
        """Making each payload anew would cost more than the broker spends on it."""
        self._kinds = kinds
        self._alive = alive(kinds=kinds, device=self.name).to_json().encode()
        rates = [round(random.uniform(12, 18), 1) for _ in range(2)]
        self._states = itertools.cycle([state(r, kinds, device=self.name).to_json().encode() for r in rates])

    def _say_alive(self, _):
        self._send(topics.ALIVE, self._alive)

    def _say_state(self, _):
        self._send(topics.STATE, next(self._states))

    def change_alarm(self, to, due):
        seq = 1 + 2 * len(self.sent_at)
        change = alarm(seq, to, device=self.name)
        active = [change] if to == "raised" else []
        self.sent_at[to] = due
        self._send(topics.ALARM, change.to_json().encode())
        self._retain(topics.ALARMS, alarms(seq + 1, *active, device=self.name).to_json().encode())
        self._prepare([each.kind for each in active])
        self._say_state(due)

    def hang(self, due):
        """The worst case: straight after a sign of life, and the keep-alive goes on."""
        self._say_alive(due)
        self.died_at = due

    def drop(self, due):
        self.died_at = due
        self.close()

    def close(self):
        if self._sock:
            self._loop.close(self._sock)
            self._sock = None

    def _retain(self, topic, payload):
        self._retained[topic.name] = payload
        self._send(topic, payload)
        posted_at = time.monotonic()

        def repeat(due):
            if self._retained[topic.name] is payload:
                self._send(topic, payload)
                self._loop.at(2 * due - posted_at, repeat)

        if self._on_cluster:
            self._loop.at(posted_at + topics.ALIVE_INTERVAL_S, repeat)

    def _send(self, topic, payload):
        if self.died_at is None:
            self._unanswered += topic.qos
            packet_id = topic.qos and next(self._packet_ids)
            self._write(
                packets.publish(topic.of(self.name), payload, retain=topic.retain, packet_id=packet_id)
            )

    def _write(self, packet):
        try:
            if self._sock:
                self._sock.sendall(packet)
        except OSError:
            self._lose()

    def _lose(self):
        self.thrown_off = True
        self.close()

    def _read(self):
        try:
            if self._login:  # Under TLS, this takes the handshake a step further until it is done.
                self._sock.sendall(self._login)
                self._login = None
            data = self._sock.recv(65536)
        except (ssl.SSLWantReadError, BlockingIOError):
            return
        except OSError:
            data = b""
        if not data:
            self._lose()
        whole, self._received = packets.split(self._received + data)
        for packet in whole:
            self._unanswered -= packet[0] in (_CONNACK, _PUBACK, _SUBACK)
            if packet == packets.WELCOME:
                self._begin()
