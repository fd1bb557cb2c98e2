"""Telling an outside service that alarms could be passed on, so that it notices when they can't."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable

import structlog
from pydantic import SecretStr

from agent.ward.calls.threads import failure_of
from agent.ward.web.overview import Banner

log = structlog.get_logger()

PERIOD_S = 60.0
CHECK_S = 0.5
TIMEOUT_S = 10.0


class Heartbeat:
    def __init__(self, url: SecretStr, is_able: Callable[[], bool]) -> None:
        self._url = url
        self._is_able = is_able
        self._failure: str | None = None

    async def run(self) -> None:
        while True:
            if not self._is_able():
                await asyncio.sleep(CHECK_S)
                continue
            began, before = time.monotonic(), self._failure
            self._failure = await failure_of(self._fetch)
            if self._failure and not before:
                log.warning(f"heartbeat_url can't be fetched: {self._failure}.")
            await asyncio.sleep(began + PERIOD_S - time.monotonic())

    def banners(self) -> list[Banner]:
        text = f"Calls to phones may fail too. Check the internet and heartbeat_url: {self._failure}."
        return [Banner("The heartbeat does not get through.", text)] if self._failure else []

    def _fetch(self) -> str | None:
        """The URL is a secret, and the library's errors repeat it."""
        import requests

        try:
            with requests.get(self._url.get_secret_value(), timeout=TIMEOUT_S, stream=True) as reply:
                return None if reply.ok else f"the service answered with status {reply.status_code}"
        except Exception as error:
            return f"the service did not answer ({type(error).__name__})"
