"""Waiting for a service that may never answer."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

GIVE_UP_S = 30.0
"""The libraries' own timeouts are shorter, but begin anew with each byte that trickles in."""

_T = TypeVar("_T")


def start(work: Callable[[], _T]) -> Future[_T]:
    """In a thread of its own, which neither takes a pool's place nor keeps the process from ending."""
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="service", daemon=True).start()
    return future


async def failure_of(attempt: Callable[[], str | None]) -> str | None:
    """`attempt` blocks, and returns why it failed."""
    try:
        return await asyncio.wait_for(asyncio.wrap_future(start(attempt)), GIVE_UP_S)
    except TimeoutError:
        return f"the service did not answer within {GIVE_UP_S:g} s"
