"""A preallocated history of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Ring:
    """The latest `capacity` rows. Reading is a view, never a copy.

    Rows go into a buffer of twice the capacity, and slide back to its start when they reach its end.
    That costs one copy per row on average, and keeps every window contiguous.
    """

    def __init__(self, capacity: int, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64) -> None:
        self.capacity = capacity
        self._rows: NDArray[Any] = np.zeros((2 * capacity, *shape), dtype)
        self._start = self._end = 0

    def __len__(self) -> int:
        return self._end - self._start

    def extend(self, rows: NDArray[Any]) -> None:
        rows = rows[-self.capacity :]
        count = len(rows)
        if self._end + count > len(self._rows):
            kept = self._end - self._start
            self._rows[:kept] = self._rows[self._start : self._end]
            self._start, self._end = 0, kept
        self._rows[self._end : self._end + count] = rows
        self._end += count
        self._start = max(self._start, self._end - self.capacity)

    def last(self, count: int | None = None) -> NDArray[Any]:
        """The latest `count` rows, or as many as there are, oldest first. Valid until the next `extend`."""
        start = self._start if count is None else max(self._start, self._end - count)
        return self._rows[start : self._end]

    def clear(self) -> None:
        self._start = self._end = 0
