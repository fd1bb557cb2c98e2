"""Who is called, and after how long. A contact's URL is a secret, and no error repeats it."""

from __future__ import annotations

import contextlib
import json
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from agent.common.errors import CommandError, InputError
from agent.common.text import one_line, unquoted
from agent.ward.calls import services
from agent.ward.web.store.database import cause_of, is_damage, open_to_read, open_to_write

FILE = "contacts.db"
VERSION = 1
SCHEMA = """
CREATE TABLE contacts (
    key TEXT PRIMARY KEY, name TEXT NOT NULL, url TEXT NOT NULL, service TEXT NOT NULL,
    after_s INTEGER NOT NULL, groups TEXT NOT NULL, urgent_only INTEGER NOT NULL,
    id TEXT NOT NULL, tests INTEGER NOT NULL DEFAULT 0
)
"""
MAX_NAME_CHARS = 64
MAX_AFTER_S = 86400


@dataclass(frozen=True)
class Contact:
    name: str
    url: str = field(repr=False)
    service: str = ""
    after_s: int = 0
    groups: tuple[str, ...] = ()
    """With none, every bed is theirs."""
    urgent_only: bool = False
    id: str = ""
    """New when a contact is replaced, since another phone has heard nothing yet."""
    tests: int = 0
    """How many from the command line got through. Each tells a running `serve` that a failure is over."""

    @property
    def key(self) -> str:
        return key_of(self.name)


def key_of(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class Contacts:
    """Every method raises `CommandError` if the file can't be used."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._read: tuple[object, list[Contact]] = None, []

    def all(self) -> list[Contact]:
        """As the file has them now, in the order in which they are called."""
        with self._failing_plainly():
            try:
                found = self.path.stat()
            except (FileNotFoundError, NotADirectoryError):
                return []
            read_at, contacts = self._read  # Once, since another thread may make a change meanwhile.
            if (stamp := (found.st_ino, found.st_mtime_ns, found.st_size)) != read_at:
                with contextlib.closing(open_to_read(self.path, VERSION)) as database:
                    rows = database.execute("SELECT * FROM contacts ORDER BY after_s, key").fetchall()
                contacts = [
                    Contact(name, url, service, after_s, tuple(json.loads(groups)), bool(urgent), *rest)
                    for _, name, url, service, after_s, groups, urgent, *rest in rows
                ]
                self._read = stamp, contacts
            return contacts

    def named(self, name: str) -> Contact:
        if contact := next((each for each in self.all() if each.key == key_of(name)), None):
            return contact
        raise InputError(f"There is no contact '{_checked(name)}'. `breathwatch contacts list` shows them.")

    def put(
        self, name: str, url: str, after_s: int, groups: Iterable[str] = (), *, urgent_only: bool = False
    ) -> Contact:
        """It replaces one of the same name. Loading Apprise makes the first one take a second or two."""
        name, url = _checked(name), unquoted(url)
        limits = _limits(after_s, groups, urgent_only)
        row = key_of(name), name, url, services.name_of(url), *limits, secrets.token_hex(8)
        self._set_aside_if_damaged()
        self._change("INSERT OR REPLACE INTO contacts VALUES (?, ?, ?, ?, ?, ?, ?, ?, 0)", *row)
        return self.named(name)

    def limit(self, name: str, after_s: int, groups: Iterable[str], *, urgent_only: bool) -> Contact:
        """Changes when a contact is called, without the URL, which nobody can read back."""
        sql = "UPDATE contacts SET after_s = ?, groups = ?, urgent_only = ? WHERE key = ?"
        self._change(sql, *_limits(after_s, groups, urgent_only), self.named(name).key)
        return self.named(name)

    def remove(self, name: str) -> None:
        self._change("DELETE FROM contacts WHERE key = ?", self.named(name).key)

    def note_success(self, contact: Contact) -> None:
        self._change("UPDATE contacts SET tests = tests + 1 WHERE id = ?", contact.id)

    def _change(self, sql: str, *values: object) -> None:
        with self._failing_plainly():
            if not self.path.exists():
                self._create()
            with contextlib.closing(open_to_write(self.path, SCHEMA, VERSION)) as database:
                database.execute("PRAGMA secure_delete = ON")
                database.execute(sql, values)
                database.commit()
        self._read = None, []

    def _create(self) -> None:
        """Under another name first, since whoever met it half made would take it for damaged."""
        fresh = self.path.with_name(f"{FILE}.new-{secrets.token_hex(4)}")
        try:
            open_to_write(fresh, SCHEMA, VERSION).close()
            with contextlib.suppress(FileExistsError):
                self.path.hardlink_to(fresh)
        finally:
            fresh.unlink(missing_ok=True)

    def _set_aside_if_damaged(self) -> None:
        """So that an admin with no terminal can begin again."""
        try:
            self.all()
        except DamagedError:
            with self._failing_plainly():
                self.path.rename(self.path.with_name(f"{FILE}.aside-{time.time_ns()}"))

    @contextlib.contextmanager
    def _failing_plainly(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, ValueError) as error:
            if isinstance(error, ValueError) or is_damage(error):
                raise DamagedError(
                    f"The list of contacts {self.path} is damaged. Add each contact again."
                ) from None
            raise CommandError(
                f"Can't use the list of contacts {self.path}: {cause_of(error)}. "
                "Check the file and its owner."
            ) from None


class DamagedError(CommandError):
    pass


def _limits(after_s: int, groups: Iterable[str], urgent_only: bool) -> tuple[int, str, bool]:
    if not 0 <= after_s <= MAX_AFTER_S:
        raise InputError(f"A contact's delay is 0 to {MAX_AFTER_S} seconds.")
    return after_s, json.dumps(sorted({_checked(group) for group in groups})), urgent_only


def _checked(name: str) -> str:
    name = " ".join(name.split())
    if "://" in name:
        raise InputError("That name looks like a URL. Names are shown and logged, and a URL is a secret.")
    # The zero-width joiners are part of emoji and of Persian and Indic spelling.
    if not (
        0 < len(name) <= MAX_NAME_CHARS and name.replace("\u200c", "").replace("\u200d", "").isprintable()
    ):
        raise InputError(
            f"A name has 1 to {MAX_NAME_CHARS} printable characters, unlike '{one_line(name, 20)}'."
        )
    return name
