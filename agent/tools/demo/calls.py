"""The demo's two contacts, whose phones are the terminal. No call leaves this computer."""

from __future__ import annotations

import contextlib
import json
import os
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import click

from agent.common.messages import Alarm, AlarmState
from agent.common.text import one_line
from agent.tools.demo.broker import HOST
from agent.ward.calls.contacts import Contacts
from agent.ward.calls.escalation import Alert, Escalation
from agent.ward.calls.wording import Wording

FIRST, SECOND = "Night nurse", "Nurse in charge"
AFTER_S = {FIRST: 0, SECOND: 20}


class Calls:
    """The escalation on the scene's time. A whole `serve` would leave a session on the user's broker."""

    def __init__(self) -> None:
        self._escalation = Escalation()
        self._raised_s: dict[str, float] = {}

    def follow(self, alarm: Alarm, scene_s: float) -> None:
        raised_s = self._raised_s.setdefault(alarm.id, scene_s)
        is_unanswered = alarm.state is AlarmState.RAISED
        alert = Alert(
            alarm.device, alarm.kind, raised_s, raised_s, alarm.id, calls=is_unanswered, by=alarm.by
        )
        if alarm.state is AlarmState.CLEARED:
            self._escalation.cleared(alert, scene_s, alarm.reason, scene_s)
        else:
            self._escalation.stands(alert, scene_s)

    def due(self, scene_s: float) -> Iterator[str]:
        """A line for each message that a phone gets now."""
        for contact, after_s in AFTER_S.items():
            if owed := self._escalation.owed(contact, after_s, lambda _: True, scene_s):
                message = Wording(lambda _: "Room 1", "", scene_s, time.time()).message(owed)
                self._escalation.told(contact, owed, scene_s)
                yield _on_phone(contact, message.title)


@contextlib.contextmanager
def contacts_in(folder: Path) -> Iterator[None]:
    """Gives the `serve` of that folder the two contacts, and prints what it sends them."""
    os.environ["no_proxy"] = HOST
    with ThreadingHTTPServer((HOST, 0), _Phone) as server:
        for number, (contact, after_s) in enumerate(AFTER_S.items()):
            url = f"json://{HOST}:{server.server_port}/{number}"
            Contacts(folder).put(contact, url, after_s, urgent_only=True)
        threading.Thread(target=server.serve_forever, name="phones", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class _Phone(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        try:
            contact = list(AFTER_S)[int(self.path.strip("/"))]
            title = str(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["title"])
        except (ValueError, LookupError, TypeError):
            self.send_error(HTTPStatus.BAD_REQUEST)
            return
        click.echo(f"  {time.strftime('%H:%M:%S')}  {_on_phone(contact, title)}")
        self.send_response(HTTPStatus.OK)
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def _on_phone(contact: str, title: str) -> str:
    return click.style(f'To the {contact.lower()}: "{one_line(title, 100)}"', fg="magenta")
