"""Three real NATS servers from the shipped config, with only names, paths and ports filled in."""

import contextlib
import ssl
import subprocess
import sys
from pathlib import Path

from tests.support.broker import free_port
from tests.support.certificates import Authority
from tests.support.nats import Nats, NatsCluster

SHIPPED = Path(__file__).resolve().parents[2] / "deploy" / "nats"


def run_logins(*args):
    command = [sys.executable, SHIPPED / "logins.py", *args]
    return subprocess.run(command, capture_output=True, text=True, check=False)


class ProductionCluster(NatsCluster):
    """`passwords` has one for each of `users`, and for `probe`, as whom the nodes are asked for a login."""

    def __init__(self, folder, users):
        folder.mkdir(parents=True, exist_ok=True)
        self.authority = Authority(folder)
        self.authority.issue("node", "DNS:localhost,IP:127.0.0.1")
        self.ca_file = self.authority.cert
        self.tls = ssl.create_default_context(cafile=self.ca_file)
        made = run_logins(folder / "logins.conf", "probe", *users)
        assert made.returncode == 0, made.stderr
        self.passwords = dict(map(str.split, made.stdout.splitlines()))

        self.route_ports = [free_port() for _ in range(3)]
        shared = (SHIPPED / "nats.conf").read_text().replace("/etc/nats", str(folder))
        for n, port in enumerate(self.route_ports, 1):
            shared = shared.replace(f"node-{n}.example.org:6222", f"localhost:{port}")
        self.nodes = [Nats(folder / f"node-{n}") for n in (1, 2, 3)]
        for node, route_port in zip(self.nodes, self.route_ports, strict=True):
            config = shared.replace("node-1", node.folder.name).replace("/var/lib/nats", str(node.folder))
            ports = {"127.0.0.1:4222": free_port(), "0.0.0.0:6222": route_port, "0.0.0.0:8883": node.port}
            for address, port in ports.items():
                assert address in config
                config = config.replace(address, f"127.0.0.1:{port}")
            node.config = folder / f"{node.folder.name}.conf"
            node.config.write_text(config)
            node.url = f"mqtts://127.0.0.1:{node.port}"
            node.login = self.login("probe")

    def login(self, user):
        """The options of a `Subscriber`."""
        return {"username": user, "password": self.passwords[user], "tls": self.tls}

    def env_of(self, user):
        """What a breathwatch command needs to log in."""
        settings = {"USERNAME": user, "PASSWORD": self.passwords[user], "CA_FILE": str(self.ca_file)}
        return {f"BREATHWATCH_{key}": value for key, value in settings.items()}

    def node_of(self, client):
        """The node that a `Daemon` or a `Watcher` has a connection to, as Linux tells it, or None."""
        files = set()
        for path in Path(f"/proc/{client.process.pid}/fd").iterdir():
            with contextlib.suppress(OSError):
                files.add(path.readlink().name)
        rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines()[1:])
        ports = {int(row[2][-4:], 16) for row in rows if f"socket:[{row[9]}]" in files}
        return next((node for node in self.nodes if node.port in ports), None)
