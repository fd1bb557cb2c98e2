"""The one thread that touches the state folder, so that a slow, full or broken disk holds up nothing else.

The caller hands over everything that should be on disk, and only the latest version is written. So there is
no queue to overflow, and a disk that comes back is brought up to date by a single write.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Literal

from agent.bedside.storage import database
from agent.bedside.storage.database import Contents, DamagedError, MissingError, NewerFormatError
from agent.bedside.storage.folder import Folder, FolderInUseError, set_aside

LOAD_TIMEOUT_S = 20.0
"""Starting without the stored alarms is bad, so a slow card gets long; a hung one must not get for ever."""
PATIENCE_S = 1.0
"""How long a message waits for the disk before it goes unsaved: as long as an alarm may take in all."""
HUNG_S = 5.0
"""SD cards stall for a second or two in good health."""
RETRY_S = 10.0

_Flaw = Literal["damaged", "newer", "unread"]
_FLAWS: dict[_Flaw, str] = {
    "damaged": "was damaged",
    "newer": "is from a newer Breathwatch",
    "unread": "could not be read at the start",
}
_CHECK = "Earlier alarms may be missing: check the bed."


class Store:
    def __init__(self, folder: Path, device: str, owner: str, on_written: Callable[[], None]) -> None:
        self.path = folder / f"{device}.sqlite3"
        self.notice: str | None = None
        """That the file was gone, or was set aside, and where."""
        self.opened_well = False
        """The folder could be read and written at the start, so an empty one has lost nothing."""
        self.written_revision = 0
        """The latest that is on disk."""
        self._folder = Folder(folder, f"{device}, {owner}")
        self._on_written = on_written
        self._flaw: _Flaw | None = None
        self._failure: str | None = None
        self._changed = threading.Condition()
        self._wanted: Contents | None = None
        self._wanted_revision = 0
        self._tried_revision = 0
        self._busy_since: float | None = None
        self._closing = False
        self._loaded: Future[Contents] = Future()
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)

    def open(self) -> Contents:
        """What is stored, or nothing if it can't be had. Only a second daemon on the folder raises."""
        self._busy_since = time.monotonic()
        self._thread.start()
        try:
            return self._loaded.result(LOAD_TIMEOUT_S)
        except TimeoutError:
            self._flaw = self._flaw or "unread"
            return Contents()

    def distrust(self) -> None:
        """What `open` gave made no sense. Call it before `save`, which then keeps the file aside."""
        self._flaw, self.opened_well = "damaged", False

    def save(self, contents: Contents) -> None:
        """Never blocks."""
        with self._changed:
            self._wanted = contents
            self._wanted_revision += 1
            self._busy_since = self._busy_since or time.monotonic()
            self._changed.notify()

    @property
    def revision(self) -> int:
        """Of the latest `save`."""
        return self._wanted_revision

    @property
    def settled_revision(self) -> int:
        """The latest that nobody should wait for any more: it is on disk, or the disk has failed it."""
        return self._wanted_revision if self._busy_s() > PATIENCE_S else self._tried_revision

    @property
    def failure(self) -> str | None:
        """Why nothing is being stored at present."""
        reason = "the disk does not answer" if self._busy_s() > HUNG_S else self._failure
        return reason and (
            f"Cannot write to the state folder {self._folder.path} ({reason}). Alarms still go out, "
            "but would not outlast a restart: check the disk, its free space and the permissions."
        )

    def close(self, timeout_s: float) -> None:
        """Write what is left, unless that takes too long."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(timeout_s)

    def _busy_s(self) -> float:
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def _run(self) -> None:
        try:
            contents = self._load()
        except FolderInUseError as error:
            self._loaded.set_exception(error)
            return
        self._busy_since = None
        self._loaded.set_result(contents)
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(self._has_work, RETRY_S if self._failure else None)
                wanted, revision, closing = self._wanted, self._wanted_revision, self._closing
                if wanted is None or (revision == self._tried_revision and not self._failure):
                    continue
                self._busy_since = self._busy_since or time.monotonic()
            self._failure = self._try_writing(wanted)
            with self._changed:
                self._tried_revision = revision
                self.written_revision = self.written_revision if self._failure else revision
                self._busy_since = time.monotonic() if revision < self._wanted_revision else None
            self._on_written()
        self._folder.release()

    def _has_work(self) -> bool:
        return self._closing or self._tried_revision < self._wanted_revision

    def _load(self) -> Contents:
        try:
            self._folder.claim()
            contents = database.read(self.path)
            self.opened_well = os.access(self._folder.path, os.W_OK) and not self._flaw
            return contents
        except MissingError:
            self.notice = f"The stored state {self.path} is gone. {_CHECK}"
        except DamagedError:
            self._flaw = "damaged"
        except NewerFormatError:
            self._flaw = "newer"
        except OSError as error:
            self._flaw, self._failure = "unread", _reason(error)
        return Contents()

    def _try_writing(self, contents: Contents) -> str | None:
        try:
            self._folder.claim()
            try:
                self._write(contents)
            except (DamagedError, NewerFormatError) as error:
                self._flaw = "damaged" if isinstance(error, DamagedError) else "newer"
                self._write(contents)
        except FolderInUseError:
            return "another daemon has taken it"
        except OSError as error:
            return _reason(error)
        except Exception as error:  # Whatever it is, this thread must live to try again.
            return type(error).__name__
        return None

    def _write(self, contents: Contents) -> None:
        if self._flaw and self.path.exists():
            aside = set_aside(self.path, self._flaw)
            self.notice = f"The stored state {_FLAWS[self._flaw]}, and is kept as {aside}. {_CHECK}"
        self._flaw = None
        database.write(self.path, contents)


def _reason(error: OSError) -> str:
    return "it is a file" if isinstance(error, FileExistsError) else error.strerror or str(error)
