"""A broker that hangs up on what it objects to, as Aedes, RabbitMQ and AWS IoT do.

It is a real Mosquitto behind a proxy that reads each packet. Only `url` leads through the proxy: `subscribe`,
`publish` and `retained` go straight to Mosquitto.
"""

import asyncio
import contextlib
import threading
import time

from tests.support.broker import Mosquitto, free_port

CONNECT, PUBLISH, PUBACK, SUBSCRIBE = 1, 3, 4, 8


class StrictBroker(Mosquitto):
    """The habits are attributes, which a test may change at any time or give as arguments."""

    denied = ()
    """Endings of the topics and filters that it hangs up on."""
    ignored = ()
    """Endings of the topics and filters that it drops with no answer."""
    refusals = 0
    """How many more subscriptions it refuses in its answer. For MQTT 3.1.1."""
    max_bytes = 2**28
    mqtt5 = False
    retains = True
    """With None it takes a retained will, and hangs up only on a retained message."""
    takes_id = staticmethod(lambda _: True)
    """For MQTT 3.1.1."""
    login_s = 0
    """It checks one login at a time."""
    answer_s = 0
    """How long it takes to acknowledge a message."""
    replays = None
    """A payload for each subscriber to `command`, with no retain flag, as ioBroker sends. For MQTT 3.1.1."""
    stalled_until = 0

    def __init__(self, folder, *, extra="", persistent=False, **habits):
        super().__init__(folder, extra=extra, persistent=persistent)
        assert all(hasattr(self, name) for name in habits), habits
        vars(self).update(habits)
        self.hung_up_on = []
        self.most_in_flight = 0
        self._clients = set()
        front = free_port()
        self.url = f"mqtt://127.0.0.1:{front}"
        self._loop = asyncio.new_event_loop()
        self._one_login = asyncio.Lock()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, "127.0.0.1", front))
        self._thread = threading.Thread(target=self._loop.run_forever, name="strict broker")
        self._thread.start()

    def drop_links(self):
        for client in list(self._clients):
            self._loop.call_soon_threadsafe(client.close)

    def stall(self, duration_s):
        """Hold back every packet for a while, both ways, and lose none."""
        self.stalled_until = time.monotonic() + duration_s

    def close(self):
        async def end():
            self._server.close()
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        super().close()
        asyncio.run_coroutine_threadsafe(end(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _serve(self, from_client, client):
        in_flight = 0

        async def upward():
            nonlocal in_flight
            while True:
                first, body, raw = await self._read(from_client)
                if await self._admit(first, body, client):
                    in_flight += first >> 4 == PUBLISH and bool(first & 6)
                    self.most_in_flight = max(self.most_in_flight, in_flight)
                    broker.write(raw)

        def acknowledge(raw):
            nonlocal in_flight
            in_flight -= 1
            client.write(raw)

        async def downward():
            while True:
                first, _, raw = await self._read(from_broker)
                if first >> 4 == PUBACK:
                    self._loop.call_later(self.answer_s, acknowledge, raw)
                else:
                    client.write(raw)

        self._clients.add(client)
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(client):
            from_broker, broker = await asyncio.open_connection("127.0.0.1", self.port)
            with contextlib.closing(broker):
                pumps = [asyncio.create_task(pump()) for pump in (upward, downward)]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
                for pump in pumps:
                    pump.cancel()
                await asyncio.gather(*pumps, return_exceptions=True)
        self._clients.discard(client)

    async def _read(self, stream):
        raw, size = await stream.readexactly(1), 0
        while len(raw) == 1 or raw[-1] & 128:
            raw += await stream.readexactly(1)
            size |= (raw[-1] & 127) << 7 * (len(raw) - 2)
        body = await stream.readexactly(size)
        if (left_s := self.stalled_until - time.monotonic()) > 0:
            await asyncio.sleep(left_s)
        return raw[0], body, raw + body

    async def _admit(self, first, body, client):
        """Whether the packet goes on to Mosquitto. Raising hangs up."""
        if first >> 4 == CONNECT:
            async with self._one_login:
                await asyncio.sleep(self.login_s)
            refusal = 1 if body[6] == 5 and not self.mqtt5 else 0 if self.takes_id(_text(body[10:])) else 2
            if refusal:
                client.write(bytes([0x20, 2, 0, refusal]))
            if refusal or (body[7] & 0x20 and self.retains is False):
                raise EOFError
        elif first >> 4 == PUBLISH:
            topic = _text(body)
            if topic.endswith(self.denied) or len(body) > self.max_bytes or (first & 1 and not self.retains):
                self.hung_up_on.append(topic)
                raise EOFError
            return not topic.endswith(self.ignored)
        elif first >> 4 == SUBSCRIBE:
            name = _text(body[3 if self.mqtt5 else 2 :])
            if name.endswith(self.denied):
                self.hung_up_on.append(name)
                raise EOFError
            if name.endswith(self.ignored):
                return False
            if self.refusals:
                self.refusals -= 1
                client.write(b"\x90\x03" + body[:2] + b"\x80")
                return False
            if self.replays and name.endswith("/command"):
                old = len(name).to_bytes(2) + name.encode() + self.replays
                self._loop.call_later(0.2, client.write, bytes([0x30, len(old)]) + old)
        return True


def _text(data):
    return data[2 : 2 + int.from_bytes(data[:2])].decode(errors="replace")
