"""Users and their roles, whether there is a login at all, and the invitation for the first admin."""

from __future__ import annotations

import contextlib
import secrets
import sqlite3
import unicodedata
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from agent.common.errors import CommandError, InputError
from agent.ward.web.store.database import (
    cause_of,
    hand_over,
    is_damage,
    make_folder,
    open_to_read,
    open_to_write,
)
from agent.ward.web.store.saved import SavedFile

FILE = "accounts.db"
VERSION = 1
SCHEMA = """
CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, hash TEXT NOT NULL);
CREATE TABLE sessions (digest TEXT PRIMARY KEY, name TEXT NOT NULL, hash TEXT NOT NULL, used REAL NOT NULL)
"""
PASSWORD_CHARS = range(10, 257)
MAX_NAME_CHARS = 64
LOGIN_FILE = "login"
"""It says `on` or `off`. Being a file of its own, it outlasts whatever befalls the list of users."""
INVITATION_FILE = "invitation.json"
INVITATION_VERSION = 1
INVITATION_S = 24 * 3600
WELCOME_PATH = "/welcome"

# OWASP's first choice for a small machine. The library's default takes 64 MiB for each attempt.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class Role(IntEnum):
    """Each may do all that the one before may."""

    VIEWER = 1
    NURSE = 2
    ADMIN = 3


class User(NamedTuple):
    name: str
    role: Role
    hash: str


def canonical(name: str) -> str:
    """A phone's keyboard adds a capital and a space unasked."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def is_right(user: User | None, password: str) -> bool:
    """It takes as long for a user who doesn't exist."""
    password = unicodedata.normalize("NFKC", password)
    try:
        return _HASHER.verify(user.hash, password) if user else not _HASHER.hash(password)
    except (VerificationError, InvalidHashError):
        return False


class Accounts:
    """Every method raises `CommandError` if the file can't be used."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._users: dict[str, User] = {}
        self._read_at: object = None
        self._switch = folder / LOGIN_FILE
        self._was_on = False
        self._invitation = SavedFile(folder / INVITATION_FILE, str, INVITATION_VERSION)

    def login_is_on(self) -> bool:
        """Once there has been a login, only `turn_login_off` ends it."""
        with self._failing_plainly():
            position = self._switch.read_bytes().strip() if self._switch.exists() else None
            if position != b"on" and self.users():
                with contextlib.suppress(CommandError):
                    self._turn_login("on")
                self._was_on = True
            else:
                self._was_on = self._was_on or self.path.exists() if position is None else position != b"off"
            return self._was_on

    def turn_login_off(self) -> None:
        if self.users():
            raise InputError(
                f"There are still users in {self.path}. Remove them first, with `breathwatch users remove`."
            )
        self._turn_login("off")
        self._withdraw_invitation()

    def invite(self) -> str | None:
        """The key with which one person may become the first admin, or None if there is an admin."""
        if self._has_admin():
            return None
        self._turn_login("on")
        if not (key := self._invited()):
            with self._failing_plainly():
                self._invitation.write(self._invitation.encode(key := secrets.token_urlsafe(16)))
        return key

    def is_invited(self, key: str) -> bool:
        known = None if self._has_admin() else self._invited()
        return known is not None and secrets.compare_digest(key.encode(errors="replace"), known.encode())

    def users(self) -> dict[str, User]:
        """As the file has them now, so that the command `users` needs no restart."""
        with self._failing_plainly():
            try:
                found = self.path.stat()
            except (FileNotFoundError, NotADirectoryError):
                return {}
            if (stamp := (found.st_ino, found.st_mtime_ns, found.st_size)) != self._read_at:
                self._users = {
                    name: User(name, Role[role.upper()], hashed)
                    for name, role, hashed in self.rows("SELECT * FROM users ORDER BY name")
                }
                self._read_at = stamp
            return self._users

    def put(self, name: str, role: Role, password: str) -> None:
        name, password = canonical(name), unicodedata.normalize("NFKC", password)
        if not (0 < len(name) <= MAX_NAME_CHARS and name.isprintable() and ":" not in name):
            raise InputError(f"A user's name has 1 to {MAX_NAME_CHARS} printable characters, and no colon.")
        if len(password) not in PASSWORD_CHARS or not password.isprintable():
            raise InputError(
                f"A password has {PASSWORD_CHARS[0]} to {PASSWORD_CHARS[-1]} printable characters. "
                "A few words make a good one."
            )
        self.change(
            "INSERT OR REPLACE INTO users VALUES (?, ?, ?)", name, role.name.lower(), _HASHER.hash(password)
        )
        self._turn_login("on")
        if role is Role.ADMIN:
            self._withdraw_invitation()

    def remove(self, name: str) -> None:
        if canonical(name) not in self.users():
            raise InputError(
                f"There is no user '{name}' in {self.path}. `breathwatch users list` shows them."
            )
        self._turn_login("on")
        self.change("DELETE FROM users WHERE name = ?", canonical(name))

    def rows(self, sql: str) -> list[tuple[str, ...]]:
        with self._failing_plainly():
            if not self.path.exists() or not self.path.stat().st_size:
                return []
            with contextlib.closing(open_to_read(self.path, VERSION)) as database:
                return database.execute(sql).fetchall()

    def change(self, sql: str, *values: object) -> None:
        with (
            self._failing_plainly(),
            contextlib.closing(open_to_write(self.path, SCHEMA, VERSION)) as database,
        ):
            database.execute(sql, values)
            database.commit()
        self._read_at = None

    def _has_admin(self) -> bool:
        return any(user.role is Role.ADMIN for user in self.users().values())

    def _invited(self) -> str | None:
        found = self._invitation.read()
        return found[0] if found and found[1].likely_s < INVITATION_S else None

    def _withdraw_invitation(self) -> None:
        with self._failing_plainly():
            self._invitation.path.unlink(missing_ok=True)

    def _turn_login(self, position: str) -> None:
        with self._failing_plainly():
            if not self._switch.exists() or self._switch.read_bytes().strip() != position.encode():
                make_folder(self._switch.parent)
                self._switch.write_text(f"{position}\n")
                hand_over(self._switch)

    @contextlib.contextmanager
    def _failing_plainly(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            remedy = "Move it away, and add the users again" if is_damage(error) else "Check it and its owner"
            raise CommandError(
                f"Can't use the list of users {self.path}: {cause_of(error)}. {remedy}."
            ) from None
