"""Accepting browsers' connections, so that those which stall never keep another out.

uvicorn's own limit refuses the newcomer, counts no unfinished TLS handshake, and waits for a request for
ever. Here the connection that has kept us waiting longest gives up its place.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import time
from asyncio import sslproto
from collections.abc import Iterator

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agent.ward.web.certificate import Certificate

MAX_CONNECTIONS = 500
"""Half of the 1,024 files that a process may usually have open."""
NEWCOMERS_SHARE = 0.1
"""Of the places, those that requests under way can't take, such as the long polls of pages that have gone."""
STALLED_S = 60.0
SWEEP_S = 5.0
TLS_BUFFER_BYTES = 32 * 1024
"""Two TLS records. asyncio's own 256 KiB for each connection would come to 125 MiB."""


class Peer:
    def __init__(self, link: socket.socket) -> None:
        self.link = link
        self.is_awaited, self.since = True, time.monotonic()
        """Whether we wait for the peer, or the peer for us, and since when."""
        self.opening: asyncio.Task[None] | None = None

    def turn(self, *, is_awaited: bool) -> None:
        self.is_awaited, self.since = is_awaited, time.monotonic()

    @contextlib.contextmanager
    def awaited(self) -> Iterator[None]:
        self.turn(is_awaited=True)
        try:
            yield
        finally:
            self.turn(is_awaited=False)


def timing_peers(app: ASGIApp) -> ASGIApp:
    async def timed(scope: Scope, receive: Receive, send: Send) -> None:
        peer: Peer = scope["state"]["peer"]
        has_body = False

        async def timed_receive() -> Message:
            nonlocal has_body
            # After the body, a view listens only to learn that its reader has gone.
            with contextlib.nullcontext() if has_body else peer.awaited():
                message = await receive()
            has_body = not message.get("more_body")
            return message

        async def timed_send(message: Message) -> None:
            with peer.awaited():
                await send(message)

        peer.turn(is_awaited=False)
        try:
            await app(scope, timed_receive, timed_send)
        finally:
            peer.turn(is_awaited=True)

    return timed


class Connections:
    """The server's application must be wrapped in `timing_peers`."""

    def __init__(self, listener: socket.socket, certificate: Certificate | None, server: uvicorn.Server):
        self._listener = listener
        self._certificate = certificate
        self._server = server
        self._peers: list[Peer] = []
        sslproto.SSLProtocol.max_size = TLS_BUFFER_BYTES

    async def accept(self) -> None:
        self._listener.setblocking(False)
        while True:
            try:
                link, _ = self._listener.accept()
            except BlockingIOError:
                await self._until_readable()
                continue
            except OSError:  # No file or memory is left, or the peer has gone already.
                self._trim(len(self._peers) - 1)
                await asyncio.sleep(0.05)
                continue
            if self._server.should_exit:
                link.close()
                continue
            link.setblocking(False)
            self._peers.append(peer := Peer(link))
            peer.opening = asyncio.create_task(self._open(peer))
            if len(self._peers) > MAX_CONNECTIONS:
                self._trim(MAX_CONNECTIONS)
            await asyncio.sleep(0)

    async def sweep(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            self._trim(MAX_CONNECTIONS)

    async def _until_readable(self) -> None:
        """asyncio's `sock_accept` logs a traceback if a connection comes just as it is cancelled."""
        loop, readable = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._listener, readable.set)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(self._listener)

    async def _open(self, peer: Peer) -> None:
        config = self._server.config

        def protocol() -> asyncio.Protocol:
            state = {"server_state": self._server.server_state, "app_state": {"peer": peer}}
            return config.http_protocol_class(config=config, **state)  # type: ignore[call-arg]

        tls = self._certificate.context() if self._certificate else None
        with contextlib.suppress(OSError):  # A failed handshake, which asyncio has closed.
            await asyncio.get_running_loop().connect_accepted_socket(protocol, peer.link, ssl=tls)

    def _trim(self, room: int) -> None:
        peers = [peer for peer in self._peers if peer.link.fileno() >= 0]
        peers.sort(key=lambda peer: peer.since, reverse=True)
        stalled_before, room = time.monotonic() - STALLED_S, max(room, 0)
        served = [peer for peer in peers if not peer.is_awaited]
        awaited = [peer for peer in peers if peer.is_awaited and peer.since > stalled_before]
        sure = int(room * (1 - NEWCOMERS_SHARE))
        self._peers = [*served[:sure], *awaited, *served[sure:]][:room]
        for peer in set(peers).difference(self._peers):
            # It works at any stage: asyncio sees the end of the stream, and closes the socket itself.
            with contextlib.suppress(OSError):
                peer.link.shutdown(socket.SHUT_RDWR)
