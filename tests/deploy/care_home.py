"""Brokers from the shipped production and bridge configs, with only paths, ports and passwords filled in."""

import shutil
import ssl
import subprocess
from pathlib import Path

from agent.common.mqtt import Broker, Connection
from tests.support.broker import Mosquitto
from tests.support.certificates import Authority

SHIPPED = Path(__file__).resolve().parents[2] / "deploy" / "mosquitto"
BEDS = ("bed-1", "bed-2")
STAFF = ("alarm-server", "watch", "nurse", "web", "admin", "homeassistant", "ward-a")


def password_of(user):
    return f"secret-of-{user}"


def make_etc(folder):
    """What an administrator has in /etc/mosquitto after following the manual."""
    for name in ("certs", "ca_certificates"):
        (folder / name).mkdir()
    authority = Authority(folder / "certs")
    authority.issue("broker")
    shutil.copy(authority.cert, folder / "ca_certificates" / "breathwatch-ca.crt")
    shutil.copy(SHIPPED / "breathwatch.acl", folder)
    passwords = folder / "breathwatch.passwd"
    passwords.write_text("".join(f"{user}:{password_of(user)}\n" for user in BEDS + STAFF))
    passwords.chmod(0o600)
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    return folder


class ProductionBroker(Mosquitto):
    def __init__(self, folder, etc, *, bridge_to_port=None):
        self.ca_file = etc / "ca_certificates" / "breathwatch-ca.crt"
        config = f"persistence_location {folder}/\n" + (SHIPPED / "production.conf").read_text()
        if bridge_to_port:
            bridge = (SHIPPED / "bridge.conf").read_text().replace("change-me", password_of("ward-a"))
            config += bridge.replace("central.example.org:8884", f"127.0.0.1:{bridge_to_port}")
        super().__init__(folder, config.replace("/etc/mosquitto", str(etc)))

    def port_of(self, user):
        return self.ports[8883 if user in BEDS else 8884]

    def url_of(self, user):
        return f"mqtts://127.0.0.1:{self.port_of(user)}"

    def flags_of(self, user):
        """What a breathwatch command needs to log in, but for the password."""
        return [
            "--broker",
            self.url_of(user),
            "--set",
            f"username={user}",
            "--set",
            f"ca_file={self.ca_file}",
        ]

    def recorder(self, user, *filters, session=None):
        tls = ssl.create_default_context(cafile=self.ca_file)
        login = {"username": user, "password": password_of(user), "tls": tls}
        return self.subscribe(*filters, port=self.port_of(user), session=session, **login)

    def connect(self, user, *, password=None, url=None, **options):
        """An MQTT 5 connection, which is told when a message is refused."""
        login = {"username": user, "password": password or password_of(user), "ca_file": self.ca_file}
        return Connection(Broker.parse(url or self.url_of(user), **login), **options)

    def send(self, user, topic, payload, **options):
        with self.connect(user) as connection:
            connection.publish(topic, payload, **options).result(60)
