"""Checking passwords, slowly enough that guessing gets nowhere."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from concurrent.futures import ThreadPoolExecutor

import structlog

from agent.common.errors import CommandError
from agent.ward.web.store.accounts import MAX_NAME_CHARS, Accounts, Sessions, User, canonical, is_right

log = structlog.get_logger()

FREE_TRIES_AT_NAME = 5
FREE_TRIES_FROM_CLIENT = 20
"""A ward's nurses share the station's computer."""
FIRST_WAIT_S = 15
LONGEST_WAIT_S = 900
FORGET_S = 3600
MAX_REMEMBERED = 10_000


class ThrottledError(Exception):
    def __init__(self, wait_s: float) -> None:
        self.wait_s = math.ceil(wait_s)


class Throttle:
    """After the free tries, each failure doubles the wait. Times are seconds on a steady clock."""

    def __init__(self, free_tries: int) -> None:
        self._free_tries = free_tries
        self._failures: dict[object, tuple[int, float]] = {}

    def wait_s(self, key: object, now: float) -> float:
        count, last = self._failures.get(key, (0, now))
        if count < self._free_tries:
            return 0
        return max(0, last + min(LONGEST_WAIT_S, FIRST_WAIT_S << min(count - self._free_tries, 10)) - now)

    def fail(self, key: object, now: float) -> None:
        count, last = self._failures.pop(key, (0, now))
        self._failures[key] = (count + 1 if now - last < FORGET_S else 1, now)
        if len(self._failures) > MAX_REMEMBERED:
            del self._failures[next(iter(self._failures))]

    def forget(self, key: object) -> None:
        self._failures.pop(key, None)


class Logins:
    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        self._hashing = ThreadPoolExecutor(1, thread_name_prefix="passwords")
        self._saving = ThreadPoolExecutor(1, thread_name_prefix="sessions")
        self.sessions = Sessions(accounts, lambda *change: self._saving.submit(self._save, *change))
        self._one_at_a_time = asyncio.Lock()
        self._at_name = Throttle(FREE_TRIES_AT_NAME)
        self._from_client = Throttle(FREE_TRIES_FROM_CLIENT)

    async def check(self, name: str, password: str, client: str) -> User | None:
        """Raises `ThrottledError`. Tries count by client, so nobody can lock a nurse out from afar."""
        name = canonical(name)[: MAX_NAME_CHARS + 1]
        async with self._one_at_a_time:
            now = time.monotonic()
            if wait_s := max(
                self._at_name.wait_s((client, name), now), self._from_client.wait_s(client, now)
            ):
                raise ThrottledError(wait_s)
            user = self.accounts.users().get(name)
            if await asyncio.wrap_future(self._hashing.submit(is_right, user, password)):
                self._at_name.forget((client, name))
                return user
            self._at_name.fail((client, name), now)
            self._from_client.fail(client, now)
        # A name that nobody has may well be a password in the wrong field.
        log.warning("A login failed.", user=user.name if user else None, client=client)
        return None

    def close(self) -> None:
        self._hashing.shutdown()
        self._saving.shutdown()

    def _save(self, sql: str, *values: object) -> None:
        with contextlib.suppress(CommandError):  # The session then lasts until the next restart.
            self.accounts.change(sql, *values)
