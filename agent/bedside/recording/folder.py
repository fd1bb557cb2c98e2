"""The folder of clips: saving within a limit, marking and erasing. All of it waits for the disk.

h5py is imported where it is needed, so a simulation without an alarm never loads it.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from agent.bedside.monitor.stamps import EARLIEST
from agent.bedside.recording.buffer import AFTER_S, Block
from agent.bedside.recording.description import Description, Mark, decode
from hw import BadSourceError
from hw.recordings.checksum import append_checksum

SPARE_DISK_BYTES = 50 * 10**6
"""Left free, since the alarms' outbox shares the disk."""
NAME = re.compile(r"(?P<number>\d+)-(?P<time>\w+)-(?P<kind>\w+)\.h5")
NAME_TIME = "%Y%m%dT%H%M%SZ"
OLD_BEFORE_S = 90.0
"""How long before its alarm a clip without a description begins."""

_FILE_OVERHEAD_BYTES = 150_000
"""Headers, and each dataset's last chunk, which is stored whole."""
_BLOCKS_AT_ONCE = 60
"""Written in one go. h5py holds the interpreter meanwhile, so the processing loop waits that long."""
_PARTIAL = "clip.part"


class ClipFolder:
    def __init__(self, path: Path, cap_mb: float) -> None:
        self.path = path
        self._cap_bytes = int(cap_mb * 10**6)

    def save(self, description: Description, blocks: Sequence[Block], checkpoint: bytes | None) -> Path:
        from hw.recordings.writing import Recorder, bytes_a_frame, check_recordable

        first, text, alarm = blocks[0].frames(), description.encode(), description.alarm
        check_recordable(first.setup)
        frames = sum(len(block.t_s) for block in blocks)
        size = len(text) + len(checkpoint or b"") + frames * bytes_a_frame(first.setup)
        number = self._make_room(_FILE_OVERHEAD_BYTES + size)
        path = self.path / f"{number:06}-{alarm.time.astimezone(UTC):{NAME_TIME}}-{alarm.kind}.h5"
        start = description.start.astimezone()
        with (
            _replacing(path) as partial,
            contextlib.closing(
                Recorder(partial, first, description.sensor, start, text, checkpoint)
            ) as recorder,
        ):
            for at in range(0, len(blocks), _BLOCKS_AT_ONCE):
                recorder.save([block.frames() for block in blocks[at : at + _BLOCKS_AT_ONCE]])
        return path

    def mark(self, alarm_id: str, mark: Mark) -> Path | None:
        """The clip of that alarm, if there is one."""
        for path in sorted(self._files(), reverse=True):
            if (description := _description_of(path)) and description.alarm.id == alarm_id:
                write_mark(path, description, mark)
                return path
        return None

    def erase(self, since: datetime | None, until: datetime | None) -> int:
        """Every clip that reaches into that time, marked, renamed or damaged. Returns how many.

        One that an unset clock has dated may be from any time, and goes too.
        """
        doomed = []
        for path in self._files():
            start, end = _span_of(path)
            if start < EARLIEST or ((since is None or end >= since) and (until is None or start <= until)):
                doomed.append(path)
        for path in doomed:
            path.unlink()
        if self.path.is_dir():
            (self.path / _PARTIAL).unlink(missing_ok=True)
            _sync(self.path)
        return len(doomed)

    def _files(self) -> list[Path]:
        try:
            return [path for path in self.path.iterdir() if path.suffix.lower() == ".h5" and path.is_file()]
        except FileNotFoundError:
            return []

    def _make_room(self, size: int) -> int:
        """Delete the oldest clips, and return the next number. Numbers order them; the clock may not."""
        if size > self._cap_bytes:
            raise ValueError(f"a clip takes {size / 10**6:.1f} MB; raise alarm_clips_mb")
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self.path / _PARTIAL).unlink(missing_ok=True)
        named = ((NAME.fullmatch(path.name), path) for path in self._files())
        kept = sorted((int(name["number"]), path) for name, path in named if name)
        used = sum(path.stat().st_size for _, path in kept)
        room = min(self._cap_bytes, used + shutil.disk_usage(self.path).free - SPARE_DISK_BYTES)
        if size > room:
            raise ValueError("the disk is nearly full; free some space")
        next_to_go = _unmarked_first([path for _, path in kept])
        while used + size > room:
            path = next(next_to_go)
            used -= path.stat().st_size
            path.unlink()
        return kept[-1][0] + 1 if kept else 1


def write_mark(path: Path, description: Description, mark: Mark) -> None:
    from hw.recordings.metadata import replace_description

    before = path.stat()
    with _replacing(path) as partial:
        shutil.copy(path, partial)
        replace_description(partial, description.model_copy(update={"mark": mark}).encode())
        with contextlib.suppress(PermissionError):  # Marked with sudo, it must stay the daemon's.
            os.chown(partial, before.st_uid, before.st_gid)


def raised_by_name(path: Path) -> datetime | None:
    """When the alarm was raised, if the clip still has the name that the daemon gave it."""
    with contextlib.suppress(ValueError):
        if name := NAME.fullmatch(path.name):
            return datetime.strptime(name["time"], NAME_TIME).replace(tzinfo=UTC)
    return None


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A file to write, which becomes `path` only once it is whole and has its checksum."""
    partial = path.with_name(_PARTIAL)
    try:
        yield partial
        append_checksum(partial)
        _sync(partial)
        partial.replace(path)
        _sync(path.parent)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _description_of(path: Path) -> Description | None:
    from hw.recordings.reading import read_metadata

    try:
        return decode(read_metadata(path).description, str(path))
    except BadSourceError:
        return None


def _unmarked_first(paths: list[Path]) -> Iterator[Path]:
    """It opens no more files than it is asked for."""
    marked = []
    for path in paths:
        if (description := _description_of(path)) and description.mark:
            marked.append(path)
        else:
            yield path
    yield from marked


def _span_of(path: Path) -> tuple[datetime, datetime]:
    if description := _description_of(path):
        return description.start, description.alarm.time + timedelta(seconds=AFTER_S)
    written = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    raised = raised_by_name(path) or written - timedelta(seconds=AFTER_S)
    return raised - timedelta(seconds=OLD_BEFORE_S), raised + timedelta(seconds=AFTER_S)
