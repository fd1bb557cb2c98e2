"""Checking passwords, slowly enough that guessing gets nowhere."""

from __future__ import annotations

import asyncio
import math
import time
from concurrent.futures import ThreadPoolExecutor

import structlog

from agent.ward.web.store.accounts import MAX_NAME_CHARS, Accounts, Role, User, canonical, is_right
from agent.ward.web.store.sessions import Sessions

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

    def fail(self, key: object, now: float) -> int:
        """How many failures that makes."""
        count, last = self._failures.pop(key, (0, now))
        count = count + 1 if now - last < FORGET_S else 1
        self._failures[key] = (count, now)
        if len(self._failures) > MAX_REMEMBERED:
            del self._failures[next(iter(self._failures))]
        return count

    def forget(self, key: object) -> None:
        self._failures.pop(key, None)


class Logins:
    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        self._hashing = ThreadPoolExecutor(1, thread_name_prefix="passwords")
        self.sessions = Sessions(accounts)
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
                self._from_client.forget(client)
                return user
            # A script that goes on trying a former password must not shut out all who share its address.
            if self._at_name.fail((client, name), now) <= FREE_TRIES_AT_NAME:
                self._from_client.fail(client, now)
        # A name that nobody has may well be a password in the wrong field.
        log.warning("A login failed.", user=user.name if user else None, client=client)
        return None

    async def welcome(self, key: str, name: str, password: str) -> User | None:
        """Makes the first admin, if the key is still good. Raises `CommandError`."""
        async with self._one_at_a_time:
            if not self.accounts.is_invited(key):
                return None
            await asyncio.wrap_future(self._hashing.submit(self.accounts.put, name, Role.ADMIN, password))
            return self.accounts.users().get(canonical(name))

    def close(self) -> None:
        self._hashing.shutdown()
        self.sessions.close()
