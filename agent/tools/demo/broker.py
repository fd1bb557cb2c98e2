"""A broker inside this process, on loopback only."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future

from agent.common.errors import CommandError, how_to_install

HOST = "127.0.0.1"
STOP_TIMEOUT_S = 2.0


class _Subscriptions(dict[str, object]):
    """amqtt awaits while it walks its table of these, and drops a client if another subscribes meanwhile."""

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.keys()))


@contextlib.contextmanager
def embedded_broker() -> Iterator[str]:
    """Gives its URL."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise CommandError(
            f"The demo needs --broker with a broker of yours, or amqtt for its own. {how_to_install('demo')}"
        ) from None
    # It warns of every client that tries MQTT 5 first.
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with socket.create_server((HOST, 0)) as probe:
        address = f"{HOST}:{probe.getsockname()[1]}"
    config = {
        "listeners": {"default": {"type": "tcp", "bind": address}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    started: Future[None] = Future()
    done: Future[None] = Future()

    async def serve() -> None:
        try:
            broker = Broker(config)
            await broker.start()
            broker._subscriptions = _Subscriptions()
        except Exception as error:
            started.set_exception(CommandError(f"The demo's broker did not start ({error}). Try --broker."))
            return
        started.set_result(None)
        await asyncio.wrap_future(done)
        await broker.shutdown()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), name="broker", daemon=True)
    thread.start()
    try:
        started.result()
        yield f"mqtt://{address}"
    finally:
        done.set_result(None)
        thread.join(STOP_TIMEOUT_S)
