"""Making the calls that are owed. Each contact has one message on its way at most, and waits for no other."""

from __future__ import annotations

import asyncio
import functools
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from agent.common.attention import SILENT
from agent.common.errors import CommandError
from agent.ward.calls import services, threads
from agent.ward.calls.contacts import Contact, Contacts
from agent.ward.calls.escalation import NO_BED, Escalation, Incident, Notification, Phase
from agent.ward.calls.wording import Wording, test_message
from agent.ward.web.overview import Banner, Overview
from agent.ward.web.store import writes
from agent.ward.web.store.recorder import Recorder
from agent.ward.web.store.saved import SavedFile

log = structlog.get_logger()

FILE = "calls.json"
VERSION = 1
RETRY_S = (2, 4, 8, 15)
SAVE_S = 30.0
"""While an alarm calls. After a kill, the file's age tells whether its incidents can be trusted."""
SENT = "sent"


@dataclass
class Saved:
    incidents: list[Incident] = field(default_factory=list)
    """Their times count from the moment of saving."""
    failures: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By the contact's id: their count of tests at the time, and the cause."""


@dataclass
class Delivery:
    """To one contact."""

    known_since: float
    sending: asyncio.Task[None] | None = None
    tries: int = 0
    retry_at: float = 0.0
    failed: set[object] = field(default_factory=set)
    """What has been tried in vain, and is on record as that."""


async def send_test(contact: Contact, page: str) -> str | None:
    """Why it failed, or None."""
    return await _send(contact, test_message(contact.name, page))


class Dispatcher:
    """It belongs to the event loop. With a disk that fails, it goes on from memory."""

    def __init__(self, folder: Path, page: str, overview: Overview, recorder: Recorder) -> None:
        self.contacts = Contacts(folder)
        self.escalation = Escalation()
        self._page, self._overview, self._recorder = page, overview, recorder
        self._file = SavedFile(folder / FILE, Saved, VERSION)
        self._disk = ThreadPoolExecutor(1, thread_name_prefix="calls")
        self._saving: Future[None] | None = None
        self.known: list[Contact] = []
        self._problem: str | None = None
        self._deliveries: dict[str, Delivery] = {}
        saved, age = self._file.read() or (Saved(), None)
        self.down_s = age.likely_s if age else 0.0
        """At most. Nothing is saved while nothing happens."""
        self._failures = saved.failures
        self._saved_at = -math.inf
        for incident in saved.incidents:
            self.escalation.restore(incident, self.down_s, time.monotonic())
        self.escalation.is_dirty = True
        self._read_contacts(-math.inf)

    @property
    def is_able(self) -> bool:
        """As far as is known, a call would reach someone, if there is anyone to call."""
        return not (self._problem or (self.known and all(map(self.failure_of, self.known))))

    def failure_of(self, contact: Contact) -> str | None:
        tests, cause = self._failures.get(contact.id, (None, None))
        return cause if tests == contact.tests else None

    def banners(self) -> list[Banner]:
        advice = "This stays until a call gets through, or an admin's test under Contacts."
        found = [Banner("Phones may not be called.", self._problem)] if self._problem else []
        return found + [
            Banner(f"Calls to {contact.name} fail.", f"{failure[0].upper()}{failure[1:]}. {advice}")
            for contact in self.known
            if (failure := self.failure_of(contact))
        ]

    async def test(self, contact: Contact) -> str | None:
        failure = await send_test(contact, self._page)
        self._note(contact, failure)
        return failure

    def update(self, now: float) -> None:
        self._read_contacts(now)
        for contact in self.known:
            delivery = self._deliveries[contact.id]
            if delivery.sending:
                if not delivery.sending.done():
                    continue
                delivery.sending.result()
            wants = functools.partial(self._wants, contact)
            owed = self.escalation.owed(contact.id, contact.after_s, wants, now)
            if owed and (now >= delivery.retry_at or not delivery.failed.issuperset(map(_identity, owed))):
                delivery.sending = asyncio.create_task(self._call(contact, delivery, owed))
        if now - self._saved_at > SAVE_S:
            self.escalation.is_dirty |= any(
                each.alarm_id and each.phase is Phase.CALLING for each in self.escalation
            )
        if self.escalation.is_dirty and not (self._saving and not self._saving.done()):
            self._save(now)

    def close(self) -> None:
        self._save(time.monotonic())
        self._disk.shutdown()

    def _read_contacts(self, now: float) -> None:
        try:
            contacts, self._problem = self.contacts.all(), None
        except CommandError as error:  # Those that are known are still called.
            if not self._problem:
                log.error(str(error))
            self._problem = str(error)
            return
        if contacts != self.known:
            if contacts and not self.known:
                threads.start(functools.partial(services.prepare, contacts[0].url))
            self.known = contacts
            self._deliveries = {each.id: self._deliveries.get(each.id) or Delivery(now) for each in contacts}
            self._failures = {key: cause for key, cause in self._failures.items() if key in self._deliveries}

    def _wants(self, contact: Contact, incident: Incident) -> bool:
        if incident.phase is Phase.ENDED and incident.changed < self._deliveries[contact.id].known_since:
            return False
        is_theirs = incident.device == NO_BED or self._overview.is_in(incident.device, contact.groups)
        return is_theirs and (incident.is_high or not contact.urgent_only)

    def _name_of(self, device: str) -> str:
        return self._overview.name_of(device) if device in self._overview.details else device

    async def _call(self, contact: Contact, delivery: Delivery, owed: list[Notification]) -> None:
        message = Wording(self._name_of, self._page, time.monotonic(), time.time()).message(owed)
        failure = await _send(contact, message)
        self._note(contact, failure)
        if failure:
            delivery.retry_at = time.monotonic() + RETRY_S[min(delivery.tries, len(RETRY_S) - 1)]
            delivery.tries += 1
            to_record = [each for each in owed if _identity(each) not in delivery.failed]
            delivery.failed = set(map(_identity, owed))
        else:
            self.escalation.told(contact.id, owed, time.monotonic())
            log.info(
                "A contact was told.", contact=contact.name, purpose=owed[0].purpose.value, about=len(owed)
            )
            to_record, delivery.tries, delivery.retry_at, delivery.failed = owed, 0, 0.0, set()
        self._record(contact, to_record, failure or SENT)

    def _note(self, contact: Contact, failure: str | None) -> None:
        if failure == self.failure_of(contact):
            return
        self.escalation.is_dirty = True
        if failure:
            self._failures[contact.id] = contact.tests, failure
            log.error(f"A call failed: {failure}.", contact=contact.name)
        else:
            del self._failures[contact.id]

    def _record(self, contact: Contact, owed: list[Notification], outcome: str) -> None:
        rows = [
            writes.call(
                each.incident.device, each.alarm_id, time.time(), contact.name, each.purpose.value, outcome
            )
            for each in owed
            if each.alarm_id or each.incident.kind == SILENT
        ]

        def show() -> None:
            for device in {each.incident.device for each in owed} & self._overview.details.keys():
                self._overview.touch(device)

        self._recorder.add_urgent(rows, show)

    def _save(self, now: float) -> None:
        self.escalation.is_dirty, self._saved_at = False, now
        incidents = [each.shifted(-now) for each in self.escalation]
        self._saving = self._disk.submit(
            self._file.write, self._file.encode(Saved(incidents, self._failures))
        )


async def _send(contact: Contact, message: services.Message) -> str | None:
    return await threads.failure_of(functools.partial(services.send, contact.url, message))


def _identity(owed: Notification) -> object:
    return owed.incident.device, owed.incident.kind, owed.alarm_id, owed.round, owed.purpose
