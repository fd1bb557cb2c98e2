"""What recordings and simulations share: frames made in large pieces, and handed on in short blocks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import closing
from datetime import datetime
from itertools import pairwise

import numpy as np

from algorithms.frames import MAX_BLOCK_S, Frames

PIECE_VALUES = 100_000
"""Complex values in a piece: enough to hide NumPy's cost per call, and under a megabyte."""


class OfflineSource(ABC):
    """A source that yields as fast as it is read."""

    live = False
    name: str
    duration_s: float | None
    start: datetime | None = None
    """Of the first frame, if the file says. It has a time zone only if the file names one."""
    description: bytes | None = None
    """What a clip says of itself."""
    checkpoint: bytes | None = None
    """Of the daemon's tracker, at a clip's start."""
    _stopped = False

    @abstractmethod
    def pieces(self) -> Generator[Frames, None, None]:
        """All frames, in pieces of any length."""

    def blocks(self) -> Generator[Frames, None, None]:
        self._stopped = False
        with closing(self.pieces()) as pieces:
            for piece in pieces:
                slots = piece.t_s // MAX_BLOCK_S
                starts = np.flatnonzero(np.diff(slots, prepend=-np.inf)).tolist()
                for start, end in pairwise([*starts, len(piece)]):
                    if self._stopped:
                        return
                    yield piece[start:end]

    def stop(self) -> None:
        self._stopped = True
