"""The clips among the files and folders that a user names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from agent.bedside.recording.description import Description, Mark, decode
from agent.bedside.recording.folder import write_mark
from agent.bedside.recording.playback import start_of
from agent.common.errors import CommandError, InputError
from agent.common.messages import LONGEST_NOTE, AlarmVerdict
from agent.common.text import one_line
from agent.tools.report.summary import VERDICTS, duration_text, time_text
from hw.recordings.reading import Recording


class Clip(NamedTuple):
    recording: Recording
    description: Description | None
    """None for a plain recording, and for a clip from before 1.2.0."""

    @classmethod
    def open(cls, path: Path) -> Clip:
        """Raises `BadSourceError`."""
        recording = Recording(path)
        return cls(recording, decode(recording.description, str(path)))

    def line(self) -> str:
        """When it began, how long it is, its alarm and its verdict."""
        start, about = start_of(self.recording), self.description
        parts = [time_text(start) if start else "no date", duration_text(self.recording.duration_s or 0)]
        if about is None:
            return ", ".join([*parts, "no alarm described"])
        return ", ".join(
            [*parts, about.alarm.kind, VERDICTS[about.mark.verdict] if about.mark else "not marked"]
        )


def files_in(paths: Iterable[Path]) -> list[Path]:
    """Each file once. Folders are searched to any depth for `.h5`, without what is hidden."""

    def refuse(error: OSError) -> None:
        remedy = "use sudo" if isinstance(error, PermissionError) else "name a clip, or a folder of clips"
        raise InputError(f"Can't read {error.filename}: {error.strerror}; {remedy}.")

    found: dict[Path, Path] = {}
    for path in paths:
        inside = [path] if os.path.isfile(path) else []  # noqa: PTH113 (pathlib's raises where this says no)
        for folder, folders, names in () if inside else os.walk(path, onerror=refuse):
            folders[:] = [name for name in folders if not name.startswith(".")]
            inside += [
                Path(folder, name) for name in names if name.lower().endswith(".h5") and name[0] != "."
            ]
        for each in sorted(inside):
            found.setdefault(Path(os.path.realpath(each)), each)
    return list(found.values())


def mark(path: Path, verdict: AlarmVerdict, note: str | None) -> None:
    if note and len(note := note.encode(errors="replace").decode()) > LONGEST_NOTE:
        raise InputError(f"The note has {len(note)} characters; shorten it to {LONGEST_NOTE}.")
    if (description := Clip.open(path).description) is None:
        raise InputError(f"{path} names no alarm: it is a plain recording, or a clip from before 1.2.0.")
    try:
        write_mark(path.resolve(), description, Mark(verdict=verdict, note=note, time=datetime.now(UTC)))
    except OSError as error:
        why = one_line(error.strerror or str(error), 200)
        raise CommandError(
            f"Can't mark {path} ({why}), and it is unchanged; use sudo, or free some space."
        ) from error
