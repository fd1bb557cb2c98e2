"""The emulated radar's end of a TCP connection or a serial port. Neither ever blocks."""

import contextlib
import os
import select
import shutil
import socket
import tempfile
import time
import tty
from pathlib import Path

from tests.support.waiting import wait_until


class Port:
    descriptor = None

    def __init__(self):
        self.unsent = bytearray()

    def exchange(self, wait_s):
        """Send what can be sent, and return what came within the time: None if nobody is connected."""
        if self.descriptor is None and not self._accept(wait_s):
            return None
        poller = select.poll()
        poller.register(self.descriptor, select.POLLIN | (select.POLLOUT if self.unsent else 0))
        events = sum(event for _, event in poller.poll(wait_s * 1000))
        try:
            if events & select.POLLOUT:
                self.flush()
            if not events & ~select.POLLOUT:
                return b""
            if data := os.read(self.descriptor, 65536):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self.unsent.clear()
        self._client_left(wait_s)
        return None

    def flush(self):
        with contextlib.suppress(OSError):
            del self.unsent[: os.write(self.descriptor, self.unsent)]


class TcpPort(Port):
    """Serves one client at a time, as the real server does."""

    def __init__(self, number=0):
        super().__init__()
        self.number = number
        self._listener = None
        self.unplug()

    @property
    def address(self):
        return f"//127.0.0.1:{self.number}"

    def plug(self):
        self._listener.listen()
        self._plugged = True

    def unplug(self):
        """The port stays bound, so that it refuses connections and no other test is given it."""
        self.close()
        self._listener = socket.socket()
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        wait_until(self._bind, "the port to be free again")
        self.number = self._listener.getsockname()[1]
        self._plugged = False

    def _bind(self):
        """A process that is being started holds the old socket until it has run its program."""
        with contextlib.suppress(OSError):
            self._listener.bind(("127.0.0.1", self.number))
            return True
        return False

    def close(self):
        self.unsent.clear()
        if self._listener:
            self._listener.close()
        self._client_left(0)

    def _accept(self, wait_s):
        if not select.select([self._listener] if self._plugged else [], [], [], wait_s)[0]:
            return False
        connection, _ = self._listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Left to grow, the buffer would let the scene run minutes ahead of a slow client.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32_768)
        connection.setblocking(False)
        self.descriptor = connection.detach()
        return True

    def _client_left(self, wait_s):
        if self.descriptor is not None:
            os.close(self.descriptor)
            self.descriptor = None


class PtyPort(Port):
    """A link to a pseudo-terminal, which like one in /dev/serial/by-id goes and comes with the radar."""

    def __init__(self):
        super().__init__()
        self._folder = Path(tempfile.mkdtemp(prefix="radar-"))
        self.path = self._folder / "tty"

    @property
    def address(self):
        return str(self.path)

    def plug(self):
        self.descriptor, other_end = os.openpty()
        tty.setraw(other_end)
        self.path.symlink_to(os.ttyname(other_end))
        os.close(other_end)
        os.set_blocking(self.descriptor, False)

    def unplug(self):
        self.unsent.clear()
        if self.descriptor is not None:
            self.path.unlink()
            os.close(self.descriptor)
            self.descriptor = None

    def close(self):
        self.unplug()
        shutil.rmtree(self._folder)

    def _accept(self, wait_s):
        time.sleep(wait_s)
        return False

    def _client_left(self, wait_s):
        """A pty that nobody has open reports so at once, however long it is polled."""
        time.sleep(min(wait_s, 0.01))
