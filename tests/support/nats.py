"""Real `nats-server` processes on loopback, as MQTT brokers: one alone, or a cluster of three."""

import shutil
import socket
import subprocess
import sys
from pathlib import Path

from tests.support import packets
from tests.support.broker import Mosquitto, free_port
from tests.support.waiting import wait_until


class Nats(Mosquitto):
    """One server, with the methods of `Mosquitto`. It speaks MQTT 3.1.1 only, and its store outlives `kill`.

    `extra` is appended to the config, and `mqtt` to its block of that name.
    """

    def __init__(self, folder, *, name="nats", extra="", mqtt=""):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.ports = {1883: self.port}
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = self.folder / "nats.conf"
        self.login = {}
        """The `username`, `password` and `tls` that `takes_logins` needs, if any."""
        self._process = None
        self._subscribers = []
        self.config.write_text(
            f'server_name: {name}\nlisten: "127.0.0.1:{free_port()}"\n'
            f'jetstream {{ store_dir: "{self.folder}" }}\n'
            f'mqtt {{\nlisten: "127.0.0.1:{self.port}"\n{mqtt}\n}}\n{extra}\n'
        )

    @property
    def log(self):
        return (self.folder / "nats.log").read_text(errors="replace")

    @property
    def pid(self):
        return self._process.pid

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def start(self):
        """Also starts it again after `stop` or `kill`. A node of a cluster listens before it takes logins."""
        program = shutil.which("nats-server", path=Path(sys.executable).parent)
        assert program, "nats-server is not installed: `make test` installs it"
        with (self.folder / "nats.log").open("ab") as log:
            self._process = subprocess.Popen([program, "-c", self.config], stdout=log, stderr=log)
        wait_until(self._listening, "NATS to listen")
        return self

    def takes_logins(self, timeout_s=1):
        login = dict(self.login)
        tls = login.pop("tls", None)
        try:
            with (
                socket.create_connection(("127.0.0.1", self.port), timeout_s) as tcp,
                tls.wrap_socket(tcp, server_hostname="127.0.0.1") if tls else tcp as sock,
            ):
                sock.sendall(packets.connect(**login))
                welcome = sock.recv(4) == packets.WELCOME
                sock.sendall(packets.GOODBYE)
        except OSError:
            return False
        return welcome


class NatsCluster:
    """Three `nodes` with no TLS and no passwords. `url` names them all, as the setting `broker` does."""

    def __init__(self, folder, *, extra="", mqtt=""):
        ports = [free_port() for _ in range(3)]
        routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports)
        self.nodes = [
            Nats(
                Path(folder) / f"node-{n}",
                name=f"node-{n}",
                extra=f'cluster {{ name: test, listen: "127.0.0.1:{port}", routes: [{routes}] }}\n{extra}',
                mqtt=f"stream_replicas: 3\n{mqtt}",
            )
            for n, port in enumerate(ports, 1)
        ]

    @property
    def url(self):
        return ",".join(node.url for node in self.nodes)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()

    def start(self):
        for node in self.nodes:
            node.start()
        self.wait_for_logins()
        return self

    def wait_for_logins(self):
        """Until each node that runs takes a login."""
        for node in self.nodes:
            if node.running:
                wait_until(node.takes_logins, f"{node.url} to take logins", 120)

    def close(self):
        for node in self.nodes:
            node.close()
