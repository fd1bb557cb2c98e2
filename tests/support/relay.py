"""The network between one client and a broker, so that it can fail while the broker serves everyone else."""

import contextlib
import selectors
import socket
import threading

from tests.support.broker import free_port


class Relay:
    """A TCP relay on loopback. While `frozen`, what is sent vanishes and nobody is told, as on dead Wi-Fi.

    A connection that has lost bytes stays dead, so its client has to notice and make a new one.
    """

    def __init__(self, broker):
        self.frozen = False
        self._target = ("127.0.0.1", broker.port)
        self._server = socket.create_server(("127.0.0.1", free_port()))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._server, selectors.EVENT_READ)
        self._peers = {}
        self._dead = set()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="relay")

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()
        for sock in (self._server, *self._peers):
            sock.close()
        self._selector.close()

    @property
    def has_lost_bytes(self):
        """On a connection that is still open at one end."""
        return any(sock in self._peers for sock in list(self._dead))

    def _run(self):
        while not self._closing:
            for key, _ in self._selector.select(0.1):
                if key.fileobj is self._server:
                    self._accept()
                elif key.fileobj in self._peers:
                    self._forward(key.fileobj)

    def _accept(self):
        client = self._server.accept()[0]
        try:
            broker = socket.create_connection(self._target)
        except OSError:
            client.close()
            return
        self._peers |= {client: broker, broker: client}
        for sock in (client, broker):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(sock, selectors.EVENT_READ)

    def _forward(self, sock):
        peer, data = self._peers[sock], b""
        with contextlib.suppress(OSError):
            data = sock.recv(65536)
        if self.frozen:
            self._dead |= {sock, peer}
        if not data:
            for end in [sock] if sock in self._dead else [sock, peer]:
                self._selector.unregister(end)
                del self._peers[end]
                end.close()
        elif sock not in self._dead:
            with contextlib.suppress(OSError):
                peer.sendall(data)
