"""The daemon's log: readable on a terminal, fields in systemd's journal, and JSON lines anywhere else.

A thread of its own does the writing. A full pipe, a stopped terminal or a stuck journal would otherwise
block whichever thread logs, and with it the alarms.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

import structlog
from structlog.typing import EventDict

from agent.common.text import one_line

MAX_WAITING_LINES = 1000
FLUSH_TIMEOUT_S = 0.3
_SYSLOG_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


@contextlib.contextmanager
def logging_to_stderr(level: str) -> Iterator[None]:
    write = _journal_writer() or (_terminal_writer() if sys.stderr.isatty() else _write_json)
    entries: queue.Queue[EventDict | None] = queue.Queue(MAX_WAITING_LINES)

    def enqueue(_logger: object, _method: str, entry: EventDict) -> EventDict:
        with contextlib.suppress(queue.Full):
            entries.put_nowait(entry)
        raise structlog.DropEvent

    def drain() -> None:
        for entry in iter(entries.get, None):
            with contextlib.suppress(Exception):  # There is nowhere to say so, and the next line may work.
                write(entry)

    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            # Plain text: structlog's other tracebacks show local variables, passwords among them.
            structlog.processors.ExceptionRenderer(),
            enqueue,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
    )
    thread = threading.Thread(target=drain, name="log", daemon=True)
    thread.start()
    try:
        yield
    finally:
        with contextlib.suppress(queue.Full):
            entries.put_nowait(None)
        thread.join(FLUSH_TIMEOUT_S)


def _write_line(line: str) -> None:
    # Not through sys.stderr: Python aborts at exit if a blocked thread holds that buffer's lock.
    data = f"{line}\n".encode(errors="backslashreplace")
    while data:
        data = data[os.write(sys.stderr.fileno(), data) :]


def _write_json(entry: EventDict) -> None:
    first = {key: entry.pop(key) for key in ("timestamp", "level", "event")}
    _write_line(json.dumps(first | dict(entry), default=str))


def _terminal_writer() -> Callable[[EventDict], None]:
    render = structlog.dev.ConsoleRenderer(
        colors=not os.environ.get("NO_COLOR"),
        pad_event_to=0,
        sort_keys=False,
        # The default needs a newer rich than acconeer-exptool allows.
        exception_formatter=structlog.dev.plain_traceback,
    )

    def write(entry: EventDict) -> None:
        shown = {key: value if key == "exception" else one_line(str(value)) for key, value in entry.items()}
        shown["timestamp"] = datetime.fromisoformat(entry["timestamp"]).astimezone().strftime("%X")
        _write_line(render(None, "", shown))

    return write


def _journal_writer() -> Callable[[EventDict], None] | None:
    """Only where stderr itself leads to the journal: every child of a service inherits the variable."""
    try:
        stream = os.fstat(sys.stderr.fileno())
        if os.environ.get("JOURNAL_STREAM") != f"{stream.st_dev}:{stream.st_ino}":
            return None
        from systemd import journal
    except (OSError, ImportError):
        return None

    def write(entry: EventDict) -> None:
        journal.sendv(*(f"{name}={value}" for name, value in journal_fields(entry).items()))

    return write


def journal_fields(entry: EventDict) -> dict[str, Any]:
    details = {key: value for key, value in entry.items() if key not in ("event", "level", "timestamp")}
    shown = (f"{key}={value}" for key, value in details.items() if key != "exception")
    return {
        "MESSAGE": one_line(" ".join([entry["event"], *shown])),
        "PRIORITY": _SYSLOG_PRIORITIES[entry["level"]],
        "SYSLOG_IDENTIFIER": "breathwatch",
        **{f"BREATHWATCH_{key.upper()}": value for key, value in details.items()},
    }
