"""The real `breathwatch serve` as a process, a plain HTTP client for it, and a bed that a test plays."""

import http.client
import json
import re
import subprocess
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

from agent.common.messages import Message, Receipt
from agent.ward.web.store.accounts import Accounts, Role
from agent.ward.web.store.database import folder_in
from tests.agent.ward import payloads
from tests.support.broker import free_port
from tests.support.daemon import BREATHWATCH, ROOT, patched
from tests.support.waiting import wait_until

PASSWORD = "five ducks in a row"


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Client:
    """It keeps its cookie and its CSRF token, as a browser's page does."""

    def __init__(self, port, tls=None):
        self._port, self._tls = port, tls
        self.cookie = self.csrf = ""

    def get(self, path, **headers):
        return self._ask("GET", path, None, headers)

    def post(self, path, fields=(), **headers):
        if not self.csrf:
            self.get("/")
        return self._ask("POST", path, urlencode({"csrf": self.csrf} | dict(fields), doseq=True), headers)

    def sign_in(self, name, password=PASSWORD, **headers):
        self.get("/login")
        reply = self.post("/login", {"name": name, "password": password}, **headers)
        self.get("/")
        return reply

    def _ask(self, method, path, body, headers):
        if self._tls:
            link = http.client.HTTPSConnection("127.0.0.1", self._port, timeout=60, context=self._tls)
        else:
            link = http.client.HTTPConnection("127.0.0.1", self._port, timeout=60)
        try:
            headers = {name.replace("_", "-"): value for name, value in headers.items()}
            link.request(method, path, body, {"Cookie": self.cookie} | headers)
            answer = link.getresponse()
            reply = Reply(answer.status, answer.headers, answer.read().decode(errors="replace"))
        finally:
            link.close()
        self.cookie = reply.headers.get("Set-Cookie", self.cookie).partition(";")[0]
        if found := re.search(r'csrf(?:" value)?="(\w+)"', reply.text):
            self.csrf = found[1]
        return reply


class Server(Client):
    def __init__(self, folder, broker, *flags, patch=None, tls=None):
        self.port = free_port()
        super().__init__(self.port, tls)
        self.url = f"http://127.0.0.1:{self.port}"
        self.state_dir = folder / "serve-state"
        self.folder = folder_in(self.state_dir)
        self.process = None
        self._log = folder / f"serve-{self.port}.log"
        self.command = [*(patched(patch) if patch else BREATHWATCH), "serve", "--broker", broker.url]
        self.command += ["--listen", f"127.0.0.1:{self.port}", "--state-dir", self.state_dir, *flags]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def start(self):
        """Also starts it again. It returns once the server has the broker."""
        before = len(self.log)
        with self._log.open("a") as log:
            self.process = subprocess.Popen(list(map(str, self.command)), cwd=ROOT, stderr=log)

        def connected():
            assert self.process.poll() is None, self.log
            return "Connected to the broker" in self.log[before:]

        wait_until(connected, "serve to connect")
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def add_user(self, name, role):
        Accounts(self.folder).put(name, Role[role.upper()], PASSWORD)

    def row(self, device="bed", **wanted):
        """The bed's row, once it has these values."""

        def found():
            rows = (row for row in self.get("/api/beds").json["beds"] if row["device"] == device)
            return next((row for row in rows if wanted.items() <= row.items()), None)

        return wait_until(found, f"{device} with {wanted}")

    def alarms(self, device="bed"):
        return self.get(f"/api/beds/{device}/alarms").json.get("alarms", [])


class PlayedBed:
    """It sends what it is told to, and answers nothing."""

    def __init__(self, client, device="bed"):
        self.device = device
        self._client = client

    def send(self, name, payload, *, retain=False):
        text = payload.to_json() if isinstance(payload, Message) else payload
        self._client.publish(f"breathwatch/{self.device}/{name}", text, retain=retain)

    def breathe(self, rate_bpm=14.2):
        self.send("alive", payloads.alive(device=self.device))
        self.send("state", payloads.state(rate_bpm, device=self.device))
        return self

    def alarm(self, seq, state="raised", **keys):
        self.send("alarm", payloads.alarm(seq, state, device=self.device, **keys))


class AnsweringBed(PlayedBed):
    """It lists its alarms as a daemon does, and carries out a command when the test says so."""

    def __init__(self, broker, device="bed"):
        super().__init__(broker.subscribe(f"breathwatch/{device}/command"), device)
        self._seq, self._active, self._receipts, self._standby = 0, {}, [], {}
        self._list()
        self.breathe()

    @property
    def commands(self):
        return [message.json for message in self._client.on("command")]

    def change(self, state="raised", kind="apnea", **keys):
        """The alarm's id is its kind."""
        self._seq += 1
        self._active[kind] = payloads.alarm(self._seq, state, id=kind, kind=kind, device=self.device, **keys)
        self.send("alarm", self._active.pop(kind) if state == "cleared" else self._active[kind])
        self._list()
        return self

    def answer(self):
        """The next command, once it has come."""
        command = wait_until(lambda: self.commands[len(self._receipts) :], "a command")[0]
        signed = {"by": command.get("by"), "via": command["via"]}
        if command["command"] == "acknowledge":
            self.change("acknowledged", command["id"], **signed)
        if command["command"] == "standby":
            self._standby = {f"standby_{key}": value for key, value in signed.items()}
            self._standby["standby_until"] = payloads.ahead(seconds=command["for_s"])
        if command["command"] == "resume":
            self._standby = {}
        self._seq += 1
        self._receipts.append(Receipt(seq=self._seq, time=datetime.now(UTC), done=True, **command))
        self._list()
        return command

    def _list(self):
        self._seq += 1
        keys = {"device": self.device, "receipts": self._receipts, **self._standby}
        self.send("alarms", payloads.alarms(self._seq, *self._active.values(), **keys), retain=True)


def ago(**length):
    return (datetime.now(UTC) - timedelta(**length)).isoformat()
