"""A booted machine in a home: an address on its network, a radar, a speaker and pins."""

import json
import re
import shlex
import time

from tests.system.bedside import PORT
from tests.system.image import CLONE
from tests.system.machine import eventually

ADDRESS = "192.0.2.10"
"""On a link whose both ends are inside the machine."""
PAGE = f"https://{ADDRESS}:8750"
ADMIN = {"name": "parent", "password": "correct horse battery", "again": "correct horse battery"}
BED_PIN, PAGE_PIN = 17, 27
# Under /dev and for their groups alone, so that the services reach them only as they would the real ones.
DEVICES = f"""
f /dev/snd/speaker 0660 root audio
f /dev/gpio/GPIO{BED_PIN} 0660 root gpio
f /dev/gpio/GPIO{PAGE_PIN} 0660 root gpio
"""
ALSA = 'pcm.!default { type file; slave.pcm { type null }; file "/dev/snd/speaker"; format "raw" }\n'
SET_UP = f"""
[Service]
Type=oneshot
ExecStart=ip link add home type veth peer name router
ExecStart=ip address add {ADDRESS}/24 dev home
ExecStart=ip link set home up
ExecStart=ip link set router up
# Room for all that the speaker plays.
ExecStart=mount -o remount,size=500M /dev
[Install]
WantedBy=multi-user.target
"""
WITH_PINS = """
[Service]
Environment=PYTHONPATH=/srv/pins GPIOZERO_PIN_FACTORY=mock GPIOZERO_MOCK_PIN_CLASS=lasting
"""


class Home:
    def __init__(self, machine, radar):
        self.machine, self.radar = machine, radar
        machine.write("/etc/systemd/system/home-set-up.service", SET_UP)
        machine.write("/etc/tmpfiles.d/devices.conf", DEVICES)
        machine.write("/etc/asound.conf", ALSA)
        machine.run("systemctl enable --now home-set-up; systemd-tmpfiles --create devices.conf")

    def name_the_radar(self):
        """A radar on USB is found by itself, and a pseudo-terminal is not."""
        self.machine.run(f"""
            mkdir -p /etc/breathwatch
            cp {CLONE}/deploy/breathwatch.toml /etc/breathwatch
            echo 'source = "a121:{PORT}"' >> /etc/breathwatch/breathwatch.toml
        """)

    def install(self, status=0):
        return self.machine.run(f"{CLONE}/deploy/install --home", status=status)

    def make_admin(self, said):
        (link,) = re.findall(rf"{PAGE}\S+", said)
        status, url, _ = self.visit(link, **ADMIN)
        assert (status, url) == ("200", f"{PAGE}/setup")
        return link

    def visit(self, url, /, **form):
        """The status, the last URL and the page."""
        words = shlex.join([url, *(f"{key}={value}" for key, value in form.items())])
        return f"{self.machine.ask(f'python3 {CLONE}/tests/system/browser.py {words}')}\n\n".split("\n", 2)

    def press(self, action, **form):
        """A button of the first-run page. Returns the answer, which must be a good one."""
        status, _, body = self.visit(f"{PAGE}/setup", action=f"{PAGE}{action}", **form)
        assert status == "200", body
        return json.loads(body)["message"]

    def start_phone(self):
        """Returns its Apprise URL."""
        self.machine.run(
            f"systemd-run -p WorkingDirectory={CLONE} -p StandardOutput=file:/root/phone "
            "python3 -m tests.system.phone"
        )
        return eventually(lambda: self.machine.ask("cat /root/phone"), "the phone")

    def message(self, title):
        """The text of the first one with this title, once the phone has it."""

        def found():
            messages = map(json.loads, self.machine.run("cat /root/phone").splitlines()[1:])
            return next((each["message"] for each in messages if each["title"] == title), None)

        return eventually(found, f"the message '{title}'")

    def bed(self):
        status, _, body = self.visit(f"{PAGE}/api/beds")
        return next(iter(json.loads(body)["beds"]), {}) if status == "200" else {}

    def wait_for_bed(self, **fields):
        eventually(lambda: fields.items() <= self.bed().items(), f"the page to show {fields}")

    def has_sounded(self):
        """Since this was last asked. The speaker's checks write only silence."""
        return self.machine.run("tr -d '\\0' < /dev/snd/speaker | wc -c; : > /dev/snd/speaker") != "0"

    def wait_for_quiet(self):
        """For longer than the gap between two bursts."""
        eventually(lambda: time.sleep(5) or not self.has_sounded(), "the sound to end")

    def wire_relay(self, unit, config, pin):
        self.machine.run(f"""
            mkdir -p /srv/pins/pins-1.dist-info /etc/systemd/system/{unit}.service.d
            cp {CLONE}/tests/system/lasting_pins.py /srv/pins
            cd /srv/pins/pins-1.dist-info
            printf 'Name: pins\\nVersion: 1\\n' > METADATA
            printf '[gpiozero_mock_pin_classes]\\nlasting = lasting_pins:LastingPin\\n' > entry_points.txt
            echo 'relay_pin = {pin}' >> /etc/breathwatch/{config}
        """)
        self.machine.write(f"/etc/systemd/system/{unit}.service.d/pins.conf", WITH_PINS)
        self.machine.run(f"systemctl daemon-reload; systemctl restart {unit}")

    def levels(self, pin):
        """Each level that the pin has been given since the boot, as text: 1 holds the relay."""
        return self.machine.run(f"cat /dev/gpio/GPIO{pin}")

    def wait_for_relay(self, pin, *, held):
        eventually(lambda: self.levels(pin).endswith(str(int(held))), f"the relay to be {held=}")

    def snapshot(self):
        """What a second install must leave as it is: files, and the processes that run."""
        return self.machine.run("""
            find /etc /opt/breathwatch/current/deploy -type f -exec sha256sum {} + | sort
            find /etc /opt/breathwatch /usr/local/bin -maxdepth 4 -type l -printf '%p %l\\n' | sort
            systemctl show --property=InvocationID 'breathwatch*' mosquitto
        """)
