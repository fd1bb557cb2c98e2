"""Checks of this computer: the state folder, a running daemon, and permission to use the radar."""

from __future__ import annotations

import grp
import os
import shutil
import tempfile
from pathlib import Path

from agent.tools.doctor.findings import Finding, Grade

SERVICE_STATE_DIR = Path("/var/lib/breathwatch")
LOCKS = Path("/proc/locks")
RADAR_GROUP = "dialout"

MIN_FREE_MB = 20
"""Several times a full outbox."""


def check_state_dir(folder: Path) -> Finding:
    """Nothing is left behind: a folder that root made would lock the service's user out."""
    subject = "state folder"
    remedy = "run the doctor as the daemon's user, mend the folder's owner, or choose another --state-dir"
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        with tempfile.TemporaryFile(dir=existing, buffering=0) as file:
            file.write(b"\0")
            os.fsync(file.fileno())
        free_mb = shutil.disk_usage(existing).free / 1e6
        locked = [path for path in folder.glob("*") if not os.access(path, os.R_OK | os.W_OK)]
    except OSError as error:
        return Finding(
            Grade.FAIL, subject, f"Alarms can't be stored in {folder} ({error.strerror}): {remedy}"
        )
    if locked:
        return Finding(Grade.FAIL, subject, f"This user may not write {locked[0]}: {remedy}")
    if free_mb < MIN_FREE_MB:
        return Finding(
            Grade.FAIL, subject, f"Only {free_mb:.0f} MB are free for {folder}: make room on the disk"
        )
    return Finding(Grade.OK, subject, f"{folder} {'is writable' if existing == folder else 'can be made'}")


def daemon_in(folder: Path) -> bool:
    """Read from the kernel's list of locks, since trying the lock could turn a starting daemon away."""
    try:
        inode, locks = folder.stat().st_ino, LOCKS.read_text().splitlines()
    except OSError:
        return False
    # The device is left out of the comparison: on btrfs and overlays, stat reports another.
    return any(" FLOCK " in lock and f":{inode} " in lock for lock in locks)


def check_permission(device: str | None) -> Finding | None:
    """For a radar that is plugged in here. Without a `device`, it is yet to be found."""
    subject = "permissions"
    if device and not os.path.exists(device):  # noqa: PTH110 (pathlib's raises where this says no)
        return None
    if device and os.access(device, os.R_OK | os.W_OK):
        return Finding(Grade.OK, subject, f"this user may use {device}")
    try:
        group = grp.getgrgid(Path(device).stat().st_gid) if device else grp.getgrnam(RADAR_GROUP)
    except KeyError:
        return None
    member = group.gr_gid in (os.getegid(), *os.getgroups())
    join = f"sudo usermod -aG {group.gr_name} $USER, and log in again"
    if device:
        remedy = "install the udev rule, and plug it in again" if member or not group.gr_gid else join
        return Finding(Grade.FAIL, subject, f"This user may not use {device}: {remedy}")
    if member or os.geteuid() == 0:
        return Finding(Grade.OK, subject, "this user may use serial ports")
    return Finding(
        Grade.NOTE, subject, f"This user is not in the group {group.gr_name}, as most radars need: {join}"
    )
