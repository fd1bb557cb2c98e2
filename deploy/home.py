"""The settings, logins and certificate of `deploy/install --home`, which runs this in the installed release.

home.py check ROOT    Changes nothing, and fails if the box can't be set up without harm to something else.
home.py write ROOT    Makes what is missing, and keeps what is there. Safe to repeat after an interruption.
home.py hosts ROOT    Prints the names and addresses that the page has on the home network.
"""

import ipaddress
import json
import os
import re
import secrets
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from agent.common.errors import InputError
from agent.common.settings import load_settings
from agent.common.settings.file import read_toml
from agent.common.settings.identity import default_device_id
from agent.common.text import decode, read_secret

SHIPPED = Path(__file__).resolve().parent
PORT = 8751
"""As in mosquitto/home.conf. 1883 is left to whatever broker this host has, or gets later."""
BROKER = f"mqtt://127.0.0.1:{PORT}"
DEFAULT_BROKER_PORT = 1883
PAGE_PORT = 8750
STAFF = {"web": "serve_broker_password", "nurse": "nurse_broker_password"}
CLIPS_MB = 500
CERTIFICATE_DAYS = 825
"""The most that Apple's devices accept."""
RENEWAL_DAYS = 30
FOUND = "  # Found by deploy/install --home."
NO_SPEAKER = "# No speaker was found. Plug one in, and run deploy/install --home again."
_ESTABLISHED, _LISTENING = "01", "0A"


class Socket(NamedTuple):
    port: int
    peer_port: int
    is_from_elsewhere: bool
    state: str
    uid: int


class Box:
    """Paths under `root` are for this script. What it writes into files is as the services see it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.etc = root / "etc/breathwatch"
        self.bed, self.page = self.etc / "breathwatch.toml", self.etc / "serve.toml"

    def check(self) -> None:
        for config in (self.bed, self.page):
            found = settings_in(config)
            own = sorted(found.keys() & {"broker", "username", "password", "password_file", "client_id"})
            if own and found.get("broker") != BROKER:
                raise InputError(
                    f"{config} is set up for another broker, whose receivers would hear no more alarms. "
                    f"To keep it, install without --home. To leave it, first remove: {', '.join(own)}."
                )
            if found:
                load_settings(config)
        if self.device_id() in STAFF:
            raise InputError(f"The broker needs the name {self.device_id()}: change device_id in {self.bed}.")
        if any(self.root.glob("etc/systemd/system/*.wants/breathwatch@*.service")):
            raise InputError("--home is for one radar, and this host runs several: see docs/installing.md.")
        sockets = self._sockets()
        listeners = {each.port: each.uid for each in sockets if each.state == _LISTENING}
        if listeners.get(PORT, own_uid := self._id_of("breathwatch-mosquitto")) != own_uid:
            raise InputError(f"Another program listens on port {PORT}, which the broker needs: move it.")
        if self._shares_the_default_broker([each for each in sockets if each.state == _ESTABLISHED]):
            raise InputError(
                "Other programs listen to this bed on this host's broker, and would hear no more alarms. "
                "To keep that, install without --home. To leave it, first: sudo systemctl stop breathwatch"
            )

    def write(self) -> None:
        device = self.device_id()
        self._write_logins({device: "broker_password", **STAFF})
        if not (self.etc / "mosquitto.conf").exists():
            replace(self.etc / "mosquitto.conf", (SHIPPED / "mosquitto/home.conf").read_text())
        if not (nurse := self.etc / "nurse.toml").exists():
            replace(nurse, "# For commands in a terminal: sudo breathwatch watch --config THIS_FILE\n")
        add_settings(nurse, broker=BROKER, username="nurse", password_file=STAFF["nurse"])
        self._write_page()
        if "broker" not in settings_in(self.bed):
            if "speaker" not in settings_in(self.bed) and NO_SPEAKER not in text_of(self.bed):
                replace(self.bed, f"{text_of(self.bed)}\n{NO_SPEAKER}\n")
            add_settings(self.bed, broker=BROKER, username=device, device_id=device, alarm_clips_mb=CLIPS_MB)
        self._choose_speaker()

    def print_hosts(self) -> None:
        found = settings_in(self.page)
        if "web_url" not in found and str(found.get("listen")).startswith(("0.0.0.0:", "[::]:")):
            print(f"{host_name()}.local", *addresses())

    def device_id(self) -> str:
        """The default is the one that the bed has had so far, and is pinned since it is also its login."""
        return str(settings_in(self.bed).get("device_id") or default_device_id())

    def _write_logins(self, files: dict[str, str]) -> None:
        hashes = self.etc / "mosquitto.passwd"
        known = dict(line.partition(":")[::2] for line in text_of(hashes).splitlines())
        for user, name in files.items():
            path = self.etc / name
            if user in known and path.exists() and read_secret(path):
                continue
            # The old hash goes first, so that an interruption can't leave it beside the new password.
            known.pop(user, None)
            replace(hashes, _as_lines(known), 0o600)
            replace(path, f"{secrets.token_hex(16)}\n", 0o600)
            # Through a file, since a command line is public.
            replace(draft := self.etc / ".login", f"login:{read_secret(path)}\n", 0o600)
            run("mosquitto_passwd", "-U", draft)
            known[user] = draft.read_text().strip().partition(":")[2]
            draft.unlink()
            replace(hashes, _as_lines(known), 0o600)
        if (username := settings_in(self.bed).get("username")) not in (None, self.device_id()):
            text = re.sub(r"(?m)^\s*username\s*=.*", f'username = "{self.device_id()}"', text_of(self.bed))
            replace(self.bed, text)
            print(f"The bed's login has followed its device_id, from {username} to {self.device_id()}.")

    def _write_page(self) -> None:
        found, cert, key = settings_in(self.page), self.etc / "home.crt", self.etc / "home.key"
        wanted = {"broker": BROKER, "username": "web"}
        if "broker" not in found and "web_url" not in found:
            wanted["listen"] = f"0.0.0.0:{PAGE_PORT}"
            if "web_cert_file" not in found:
                wanted |= {"web_cert_file": cert.name, "web_key_file": key.name}
        if (wanted | found).get("web_cert_file") == cert.name and not (key.exists() and is_lasting(cert)):
            self._make_certificate(cert, key)
        add_settings(self.page, **wanted)

    def _make_certificate(self, cert: Path, key: Path) -> None:
        if not key.exists():
            pem = run("openssl", "genpkey", "-algorithm", "EC", "-pkeyopt", "ec_paramgen_curve:P-256")
            replace(key, pem, 0o640, self._id_of("breathwatch-serve", "group") if os.geteuid() == 0 else -1)
        host = host_name()
        names = [f"DNS:{host}.local", f"DNS:{host}", "DNS:localhost", "IP:127.0.0.1"]
        extensions = [
            f"subjectAltName={','.join([*names, *(f'IP:{address}' for address in addresses())])}",
            "basicConstraints=critical,CA:FALSE",
            "extendedKeyUsage=serverAuth",
        ]
        request = ["req", "-x509", "-key", key, "-days", CERTIFICATE_DAYS, "-subj", f"/CN={host[:57]}.local"]
        replace(cert, run("openssl", *request, *(word for each in extensions for word in ("-addext", each))))

    def _choose_speaker(self) -> None:
        """Only in place of this script's own earlier choice. A USB speaker may take over from a jack."""
        text, chosen, found = text_of(self.bed), settings_in(self.bed).get("speaker"), speakers(self.root)
        own = re.search(f"(?m)^(speaker = .*{re.escape(FOUND)}|{re.escape(NO_SPEAKER)})$", text)
        is_better = found and chosen != found[0] and (not chosen or found[0] in usb_speakers(self.root))
        if own and is_better and (not chosen or own[0].endswith(FOUND)):
            chosen = found[0]
            replace(self.bed, text.replace(own[0], f'speaker = "{chosen}"{FOUND}'))
            if self.root == Path("/"):
                turn_up(chosen)
        print(
            f"Alarms sound on the speaker {chosen}." if chosen else f"The box makes no sound.{NO_SPEAKER[1:]}"
        )

    def _shares_the_default_broker(self, connections: list[Socket]) -> bool:
        clients = {each.uid for each in connections if each.peer_port == DEFAULT_BROKER_PORT}
        is_visited = any(each.port == DEFAULT_BROKER_PORT and each.is_from_elsewhere for each in connections)
        bed, page = self._id_of("breathwatch"), self._id_of("breathwatch-serve")
        return bed in clients and (is_visited or bool(clients - {bed, page}))

    def _sockets(self) -> list[Socket]:
        sockets = []
        for table in ("tcp", "tcp6"):
            for row in map(str.split, text_of(self.root / "proc/net" / table).splitlines()[1:]):
                (host, port), (peer, peer_port) = row[1].split(":"), row[2].split(":")
                sockets.append(Socket(int(port, 16), int(peer_port, 16), host != peer, row[3], int(row[7])))
        return sockets

    def _id_of(self, name: str, table: str = "passwd") -> int:
        rows = (line.split(":") for line in text_of(self.root / "etc" / table).splitlines())
        return next((int(row[2]) for row in rows if row[0] == name), -1)


def speakers(root: Path) -> list[str]:
    """The likeliest first, by names that outlast a change of the cards' numbers. HDMI leads nowhere here."""
    has_default = re.search(r"(?m)^\s*(pcm\.!default|defaults\.pcm\.card)", text_of(root / "etc/asound.conf"))
    cards = sorted(
        _cards(root), key=lambda card: (not (card / "usbid").exists(), "Headphones" in _name(card))
    )
    return ["default"] * bool(has_default) + [_name(card) for card in cards]


def usb_speakers(root: Path) -> list[str]:
    return [_name(card) for card in _cards(root) if (card / "usbid").exists()]


def _cards(root: Path) -> list[Path]:
    playing = sorted(root.glob("proc/asound/card[0-9]*/pcm0p/info"))
    return [
        info.parents[1] for info in playing if "hdmi" not in (text_of(info) + _name(info.parents[1])).lower()
    ]


def _name(card: Path) -> str:
    return f"plughw:CARD={text_of(card / 'id').strip()}"


def turn_up(speaker: str) -> None:
    """A card may start out muted or faint, and `volume` is a share of whatever the card gives."""
    if card := speaker.partition("CARD=")[2]:
        for control in ("Master", "PCM", "Speaker", "Headphone"):
            subprocess.run(["amixer", "-c", card, "sset", control, "100%", "unmute"], capture_output=True)
        subprocess.run(["alsactl", "store"], capture_output=True)


def host_name() -> str:
    return re.sub(r"[^a-z0-9-]", "-", socket.gethostname().partition(".")[0].lower()) or "localhost"


def addresses() -> list[str]:
    """This box's IPv4 addresses on its networks."""
    listed = subprocess.run(["hostname", "-I"], capture_output=True, text=True).stdout.split()
    return [address for address in listed if ipaddress.ip_address(address).version == 4]


def is_lasting(cert: Path) -> bool:
    command = ["openssl", "x509", "-in", str(cert), "-checkend", str(RENEWAL_DAYS * 86400)]
    return subprocess.run(command, capture_output=True).returncode == 0


def settings_in(config: Path) -> dict[str, Any]:
    return read_toml(config) if config.exists() else {}


def add_settings(config: Path, **wanted: object) -> None:
    """Those that are not set yet, each in place of its example, so that nobody comes to set it twice."""
    text, found = text_of(config), settings_in(config)
    for key in [key for key in wanted if key not in found]:
        line = f"{key} = {json.dumps(wanted[key])}"
        text, count = re.subn(f"(?m)^#{key} = .*", line, text, count=1)
        text = text if count else f"{text.rstrip()}\n{line}\n"
    if wanted.keys() - found.keys():
        replace(config, text)


def text_of(path: Path) -> str:
    return re.sub(r"\r+\n|\r", "\n", decode(path.read_bytes())) if path.exists() else ""


def replace(path: Path, text: str, mode: int = 0o644, gid: int = -1) -> None:
    """Whole or not at all, also in a power cut. A file that is there keeps its mode and its group."""
    path = path.resolve()
    if path.exists() and mode != 0o600:
        mode, gid = path.stat().st_mode, path.stat().st_gid
    draft = path.with_name(f".{path.name}.new")
    with os.fdopen(
        os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8"
    ) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    os.chown(draft, -1, gid)
    draft.chmod(mode)
    draft.replace(path)


def run(*command: object) -> str:
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if result.returncode:
        raise InputError(f"{command[0]} failed: {' '.join(result.stderr.split())}")
    return result.stdout


def _as_lines(logins: dict[str, str]) -> str:
    return "".join(f"{user}:{hashed}\n" for user, hashed in logins.items())


def main(step: str, root: str) -> None:
    box = Box(Path(root))
    try:
        {"check": box.check, "write": box.write, "hosts": box.print_hosts}[step]()
    except (InputError, OSError, UnicodeError) as error:
        sys.exit(f"install: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
