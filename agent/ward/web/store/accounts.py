"""Users, their roles and their sessions. Passwords and session tokens are kept only as hashes."""

from __future__ import annotations

import contextlib
import hashlib
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from agent.common.errors import CommandError, InputError
from agent.ward.web.store.database import cause_of, open_to_read, open_to_write

FILE = "accounts.db"
VERSION = 1
SCHEMA = """
CREATE TABLE users (name TEXT PRIMARY KEY, role TEXT NOT NULL, hash TEXT NOT NULL);
CREATE TABLE sessions (digest TEXT PRIMARY KEY, name TEXT NOT NULL, hash TEXT NOT NULL, used REAL NOT NULL)
"""
PASSWORD_CHARS = range(10, 257)
MAX_NAME_CHARS = 64
IDLE_S = 12 * 3600
"""A shift. An open page counts as use, so the station's screen is never signed out."""
SAVE_USE_S = 600
MAX_SESSIONS = 1000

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


@dataclass
class Session:
    name: str
    hash: str
    """The password's at the time, so that a new password ends the session."""
    used_s: float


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

    def remove(self, name: str) -> None:
        if canonical(name) not in self.users():
            raise InputError(
                f"There is no user '{name}' in {self.path}. `breathwatch users list` shows them."
            )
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

    @contextlib.contextmanager
    def _failing_plainly(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise CommandError(
                f"Can't use the list of users {self.path}: {cause_of(error)}. Check the file and its owner."
            ) from None


class Sessions:
    """They outlast a restart, so the station's screen comes back by itself. They work on a full disk too."""

    def __init__(self, accounts: Accounts, save: Callable[..., object]) -> None:
        """`save` takes what `Accounts.change` takes, and must neither block nor raise."""
        self._accounts = accounts
        self._save = save
        self._sessions = {
            digest: Session(name, hashed, float(used_s))
            for digest, name, hashed, used_s in accounts.rows("SELECT * FROM sessions")
        }

    def begin(self, user: User) -> str:
        """The token for the cookie."""
        if len(self._sessions) >= MAX_SESSIONS:
            self._drop(min(self._sessions, key=lambda digest: self._sessions[digest].used_s))
        token = secrets.token_urlsafe(32)
        self._keep(_digest(token), user)
        return token

    def user_of(self, token: str) -> User | None:
        if not (session := self._sessions.get(digest := _digest(token))):
            return None
        user, idle_s = self._accounts.users().get(session.name), time.time() - session.used_s
        if not user or user.hash != session.hash or idle_s > IDLE_S:
            self._drop(digest)
            return None
        if idle_s > SAVE_USE_S:
            self._keep(digest, user)
        return user

    def end(self, token: str) -> None:
        self._drop(_digest(token))

    def _keep(self, digest: str, user: User) -> None:
        session = self._sessions[digest] = Session(user.name, user.hash, time.time())
        self._save("INSERT OR REPLACE INTO sessions VALUES (?, ?, ?, ?)", digest, *vars(session).values())

    def _drop(self, digest: str) -> None:
        if self._sessions.pop(digest, None):
            self._save("DELETE FROM sessions WHERE digest = ?", digest)


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
