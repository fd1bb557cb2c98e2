"""The one interface that every source of frames has."""

from __future__ import annotations

from collections.abc import Generator
from typing import Protocol

from algorithms.frames import Frames


class SourceError(Exception):
    """The source failed, and may work later. The text is one line: what is wrong, and what to do."""


class BadSourceError(SourceError):
    """Trying again cannot help: the name, the file or the set-up is wrong."""


class Source(Protocol):
    @property
    def name(self) -> str:
        """For people, in logs and in `health`."""

    @property
    def live(self) -> bool:
        """A radar paces itself and never ends. Anything else yields as fast as it is read."""

    @property
    def duration_s(self) -> float | None:
        """How long it lasts, or None if it never ends."""

    def blocks(self) -> Generator[Frames, None, None]:
        """Yield the frames, the first at time 0. Every failure is a `SourceError`.

        Each call opens the source anew, and closing the iterator releases it.
        """

    def stop(self) -> None:
        """From any thread: make a running `blocks` end soon, even while it waits for a radar."""
