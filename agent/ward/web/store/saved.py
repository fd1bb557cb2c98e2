"""Small state that outlasts a restart, in a JSON file that knows its own age whatever the date says."""

from __future__ import annotations

import contextlib
import json
import os
import time
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import structlog
from pydantic import TypeAdapter

from agent.ward.web.store.database import hand_over, make_folder

log = structlog.get_logger()

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")

_T = TypeVar("_T")


class Age(NamedTuple):
    """The two are the same unless the machine has booted since. Then only the date can say more."""

    at_least_s: float
    likely_s: float


class SavedFile(Generic[_T]):
    def __init__(self, path: Path, content: type[_T], version: int) -> None:
        self.path = path
        self._adapter = TypeAdapter(content)
        self._version = version

    def read(self) -> tuple[_T, Age] | None:
        """None if it is missing, damaged or from a later release."""
        try:
            found = json.loads(self.path.read_bytes())
            if found["version"] != self._version:
                raise ValueError
            content, uptime_s = self._adapter.validate_python(found["content"]), time.monotonic()
            if found["boot"] == _boot_id() and uptime_s >= found["steady_s"]:
                return content, Age(uptime_s - found["steady_s"], uptime_s - found["steady_s"])
            return content, Age(uptime_s, max(uptime_s, time.time() - found["time_s"]))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, KeyError, TypeError):
            log.warning("A file can't be used, so what it held is begun afresh.", file=str(self.path))
            return None

    def encode(self, content: _T) -> bytes:
        """Apart from `write`, so that another thread may wait for the disk."""
        moment = {"boot": _boot_id(), "steady_s": time.monotonic(), "time_s": time.time()}
        plain = self._adapter.dump_python(content, mode="json")
        return json.dumps({"version": self._version, **moment, "content": plain}).encode()

    def write(self, encoded: bytes) -> None:
        """All or nothing. Raises `OSError`."""
        make_folder(self.path.parent)
        fresh = self.path.with_suffix(".new")
        fresh.unlink(missing_ok=True)
        with os.fdopen(os.open(fresh, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(encoded)
            file.flush()
            os.fsync(file.fileno())
        hand_over(fresh)
        fresh.replace(self.path)


def _boot_id() -> str:
    with contextlib.suppress(OSError):
        return BOOT_ID.read_text().strip()
    return ""
