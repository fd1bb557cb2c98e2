"""What the machine knows of its own clock."""

from __future__ import annotations

import contextlib
import ctypes
import time
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from agent.common.timing import RateLimit

LEAST_CLOCK_STEP_S = 30.0
"""A night's start is not worth correcting by less."""
ASK_PERIOD_S = 2.0
TIMESYNCD = Path("/run/systemd/timesync")
CHRONY = Path("/run/chrony")
CPU_INFO = Path("/proc/cpuinfo")
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_UPTIME_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
"""Nobody can set it, and on Linux it runs on through a suspend."""
_TIME_ERROR = 5
"""What `adjtimex` answers while the clock is not synchronized."""
_TIMEX_BYTES = 512
"""More than `struct timex` has anywhere. All zero, it asks and sets nothing."""


def wall_time(_t_s: float) -> datetime:
    time.tzset()  # Or a time zone that is set after the start would wait for the next.
    return datetime.now(UTC).astimezone()


@cache
def boot_id() -> str:
    return _text_of(BOOT_ID)


def uptime() -> dict[str, Any]:
    """For JSON, and for `seconds_since`."""
    return {"boot": boot_id(), "s": time.clock_gettime(_UPTIME_CLOCK)}


def seconds_since(earlier: object) -> float | None:
    """None unless that `uptime` was of this boot."""
    match earlier:
        case {"boot": boot, "s": float(earlier_s)} if boot and boot == boot_id():
            passed_s = time.clock_gettime(_UPTIME_CLOCK) - earlier_s
            return passed_s if passed_s >= 0 else None
    return None


class ClockSteps:
    """Each call says by how much the wall clock was set since the last."""

    def __init__(self) -> None:
        self._offset_s = self._read()

    def __call__(self) -> float:
        step_s = self._read() - self._offset_s
        if abs(step_s) < LEAST_CLOCK_STEP_S:
            return 0.0
        self._offset_s += step_s
        return step_s

    @staticmethod
    def _read() -> float:
        return datetime.now(UTC).timestamp() - time.clock_gettime(_UPTIME_CLOCK)


class ClockIsSet:
    """A Raspberry Pi starts at the time when it was shut down, which looks right and is not.

    So a Pi, and any machine with a time service, is believed once it has synchronized. Others have a battery.
    """

    def __init__(self) -> None:
        needs_network = TIMESYNCD.exists() or CHRONY.exists() or "Raspberry Pi" in _text_of(CPU_INFO)
        self._is_set = not needs_network
        self._may_ask = RateLimit(ASK_PERIOD_S)

    def __call__(self) -> bool:
        if not self._is_set and self._may_ask.take():
            self._is_set = _is_synchronized()
        return self._is_set


def _is_synchronized() -> bool:
    with contextlib.suppress(OSError):
        if (TIMESYNCD / "synchronized").exists():
            return True
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    return (
        adjtimex is not None and 0 <= int(adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))) < _TIME_ERROR
    )


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
