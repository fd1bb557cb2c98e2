"""Who is signed in. Tokens are kept only as hashes, and idleness is counted on the steady clock."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from agent.common.errors import CommandError
from agent.ward.web.store.accounts import Accounts, User
from agent.ward.web.store.saved import SavedFile

FILE = "sessions.json"
VERSION = 1
IDLE_S = 12 * 3600
"""A shift. An open page counts as use, so the station's screen is never signed out."""
SAVE_S = 600
MAX_SESSIONS = 1000


@dataclass
class Session:
    name: str
    password: str
    """A digest of the password's hash at the time, so that a new password ends the session."""
    used_s: float
    cookie_hour: int = 0


class Sessions:
    """They outlast a restart, so the station's screen comes back by itself. They work on a full disk too."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts
        self._file = SavedFile(accounts.path.with_name(FILE), dict[str, tuple[str, str, float]], VERSION)
        self._disk = ThreadPoolExecutor(1, thread_name_prefix="sessions")
        self._sessions: dict[str, Session] = {}
        if found := self._file.read():
            saved, age = found
            for digest, (name, password, idle_s) in saved.items():
                self._sessions[digest] = Session(name, password, time.monotonic() - idle_s - age.at_least_s)
        self._take_over()

    def begin(self, user: User, prefix: str) -> str:
        """The token for the cookie."""
        if len(self._sessions) >= MAX_SESSIONS:
            del self._sessions[min(self._sessions, key=lambda digest: self._sessions[digest].used_s)]
        token = f"{prefix}.{secrets.token_urlsafe(32)}"
        self._sessions[_digest(token)] = Session(user.name, _digest(user.hash), time.monotonic())
        self._save()
        return token

    def user_of(self, token: str) -> User | None:
        if not (session := self._sessions.get(_digest(token))):
            return None
        user, now = self._accounts.users().get(session.name), time.monotonic()
        if not user or _digest(user.hash) != session.password or now - session.used_s > IDLE_S:
            self.end(token)
            return None
        session.used_s = now
        return user

    def renews_cookie(self, token: str, *, at_once: bool) -> bool:
        """Once an hour by the date, which is what a browser lets a cookie expire by."""
        session, hour = self._sessions.get(_digest(token)), int(time.time() // 3600)
        if not session or (session.cookie_hour == hour and not at_once):
            return False
        session.cookie_hour = hour
        return True

    def end(self, token: str) -> None:
        if self._sessions.pop(_digest(token), None):
            self._save()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SAVE_S)
            if self._sessions:
                self._save()

    def close(self) -> None:
        if self._sessions:
            self._save()
        self._disk.shutdown()

    def _take_over(self) -> None:
        """Release 1.1.0 kept them in `accounts.db`. If that table is damaged, people sign in again."""
        with contextlib.suppress(CommandError, OSError, ValueError, TypeError):
            rows = self._accounts.rows("SELECT * FROM sessions")
            for digest, name, hashed, used_s in rows:
                idle_s = max(0, time.time() - float(used_s))
                self._sessions.setdefault(digest, Session(name, _digest(hashed), time.monotonic() - idle_s))
            if rows:
                self._file.write(self._encoded())
                self._accounts.change("DELETE FROM sessions")

    def _encoded(self) -> bytes:
        now = time.monotonic()
        self._sessions = {key: each for key, each in self._sessions.items() if now - each.used_s <= IDLE_S}
        return self._file.encode(
            {key: (each.name, each.password, now - each.used_s) for key, each in self._sessions.items()}
        )

    def _save(self) -> None:
        """If the disk fails, a session lasts until the next restart."""
        self._disk.submit(self._file.write, self._encoded())


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
