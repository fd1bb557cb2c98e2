"""A booted machine with a radar on a serial port and a broker of its own, set up as the manual says."""

import json

from hw.simulator import Scene
from tests.support.certificates import Authority
from tests.system.image import CLONE
from tests.system.machine import eventually

BED = "room-12"
PORT = "/dev/ttyUSB0"
PASSWORD = "correct-horse-#1"
STAFF_PORT = 8884
TLS = 'ca_file = "/etc/breathwatch/ca.crt"\nbroker = "mqtts://localhost'
SETTINGS = f'{TLS}"\nusername = "{BED}"\ndevice_id = "{BED}"\nsource = "a121:{PORT}"\n'
SERVE_SETTINGS = f'{TLS}:{STAFF_PORT}"\nusername = "web"\n'
HOUR_S = 3600


class Bedside:
    def __init__(self, machine, radar):
        self.machine, self.radar = machine, radar

    def set_up_broker(self, folder):
        authority = Authority(folder)
        for path in (authority.cert, *authority.issue("broker", "DNS:localhost")):
            self.machine.write(f"/root/{path.name}", path.read_text())
        # The service may already have reached Debian's open default broker, under its default name.
        self.wipe_broker()
        self.machine.run(f"""
            cd {CLONE}
            install -m 644 deploy/mosquitto/production.conf /etc/mosquitto/conf.d/breathwatch.conf
            install -m 640 -g mosquitto -t /etc/mosquitto deploy/mosquitto/breathwatch.acl
            install -m 640 -g mosquitto -t /etc/mosquitto/certs /root/broker.crt /root/broker.key
            install -m 640 -g mosquitto /dev/null /etc/mosquitto/breathwatch.passwd
            for user in {BED} web nurse admin; do
                mosquitto_passwd -b /etc/mosquitto/breathwatch.passwd $user '{PASSWORD}'
            done
            install -D -m 644 -t /etc/systemd/system/mosquitto.service.d deploy/mosquitto/open-files.conf
            systemctl daemon-reload
            systemctl restart mosquitto
        """)

    def set_up_bed(self):
        self.machine.write("/etc/breathwatch/breathwatch.toml", SETTINGS)
        self.machine.write("/etc/breathwatch/broker_password", f"{PASSWORD}\n")
        self.machine.run("install -m 644 /root/ca.crt /etc/breathwatch; systemctl restart breathwatch")
        self.wait_for_status("Bed: breathing")

    def set_up_serve(self, clone=CLONE):
        self.machine.run(f"{clone}/deploy/install --serve")
        self.machine.write("/etc/breathwatch/serve.toml", SERVE_SETTINGS)
        self.machine.write("/etc/breathwatch/serve_broker_password", f"{PASSWORD}\n")
        self.machine.run("systemctl restart breathwatch-serve")

    def stop_breathing(self):
        """For longer than any test. Returns the alarm, as the broker has it."""
        self.radar.show(Scene().breathe(20).pause(HOUR_S))
        return eventually(self.apnea, "an apnea alarm at the broker")

    def breathe_again(self):
        self.radar.show("calm")
        eventually(lambda: self.retained("alarms").get("active") == [], "the alarm to clear")

    def apnea(self):
        active = self.retained("alarms").get("active", [])
        return next((alarm for alarm in active if alarm["kind"] == "apnea"), None)

    def wait_for_status(self, text, unit="breathwatch"):
        eventually(lambda: text in self.machine.unit(unit, "StatusText"), f"the status line to say {text}")

    def wipe_broker(self):
        """Stop it and delete its store, so that what it has later can only have come from the bed's disk."""
        self.machine.run("systemctl stop mosquitto; rm -f /var/lib/mosquitto/mosquitto.db")

    def retained(self, topic):
        return json.loads(self.machine.ask(f"mosquitto_sub {_login('nurse', topic)} -C 1 -W 2") or "{}")

    def publish(self, user, topic, payload, *, retain=False):
        self.machine.run(f"mosquitto_pub {_login(user, topic)} -q 1 -s {'-r' * retain}", stdin=payload)

    def served(self, path):
        """What `serve` answers, or nothing while it does not."""
        fetch = f"import urllib.request as r; print(r.urlopen('http://127.0.0.1:8750{path}').read().decode())"
        return self.machine.ask(f'python3 -c "{fetch}"')

    def served_apneas(self):
        alarms = json.loads(self.served(f"/api/beds/{BED}/alarms") or "{}").get("alarms", [])
        return [alarm["id"] for alarm in alarms if alarm["kind"] == "apnea"]


def _login(user, topic):
    broker = f"-h localhost -p {STAFF_PORT} --cafile /root/ca.crt"
    return f"{broker} -u {user} -P '{PASSWORD}' -t breathwatch/{BED}/{topic}"
