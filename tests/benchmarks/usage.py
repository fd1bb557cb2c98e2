"""What another process has used so far, as Linux tells it."""

import os
import re
import time
from pathlib import Path

MEMORY_TARGET_MIB = 100


def cpu_s(pid):
    """User and system time of all its threads, to the nanosecond: /proc counts only in steps of 10 ms."""
    # The id that clock_getcpuclockid(3) gives, which Python does not wrap.
    return time.clock_gettime(~pid << 3 | 2)


def children_cpu_s(pid):
    """Of those that have ended and been waited for, in steps of 10 ms."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid):
    """Resident memory, or None once it has ended. `ru_maxrss` would include the parent's at the fork."""
    found = re.search(r"^VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text(), re.M)
    return found and int(found[1]) / 1024


def threads(pid):
    return len(list(Path(f"/proc/{pid}/task").iterdir()))


def open_files(pid):
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))
