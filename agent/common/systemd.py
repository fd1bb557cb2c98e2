"""Telling systemd how the daemon is. Outside a service of `Type=notify`, all of this does nothing."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable

import structlog

from agent.common.errors import how_to_install
from agent.common.text import one_line
from agent.common.timing import RateLimit

log = structlog.get_logger()


class Notifier:
    def __init__(self) -> None:
        self._notify: Callable[[str], object] | None = None
        self._status = ""
        self._status_due = RateLimit(1.0)
        self._watchdog_due: RateLimit | None = None
        if not os.environ.get("NOTIFY_SOCKET"):
            return
        try:
            from systemd.daemon import notify
        except ImportError:
            log.error(f"systemd stops a service that it doesn't hear from. {how_to_install('systemd')}")
            return
        self._notify = notify
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        if timeout_us.isdecimal() and os.environ.get("WATCHDOG_PID") in (None, str(os.getpid())):
            # systemd wants a ping by half of its timeout, and the loop may come round a little late.
            self._watchdog_due = RateLimit(int(timeout_us) / 1e6 / 3)

    def ready(self) -> None:
        self._send("READY=1")

    def advanced(self, status: Callable[[], str]) -> None:
        """For the processing loop alone, after each round: this is what feeds the watchdog."""
        if self._watchdog_due and self._watchdog_due.take():
            self._send("WATCHDOG=1")
        if self._notify and self._status_due.take() and (text := one_line(status())) != self._status:
            self._status = text
            self._send(f"STATUS={text}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, text: str) -> None:
        if self._notify:
            with contextlib.suppress(OSError):
                self._notify(text)
