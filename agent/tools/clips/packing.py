"""Clips for a bug report, in one ZIP file that names nobody.

Each is written anew from its frames and its description, so whatever else a file holds stays behind.
"""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from agent.bedside.recording.description import Description
from agent.bedside.recording.playback import EPOCH, start_of
from agent.common.errors import CommandError, InputError, check_writable
from agent.common.text import one_line
from agent.tools.clips.files import Clip, files_in
from hw import BadSourceError, SensorConfig
from hw.recordings.checksum import append_checksum
from hw.recordings.writing import Recorder

CONTENTS_FILE = "CONTENTS.txt"
_BLOCKS_AT_ONCE = 120
_STAND_INS = {"device": "bed", "by": None, "via": None, "ref": None}
"""For the keys that hold what someone has typed, at any depth and as `standby_by` too."""


def pack(paths: Iterable[Path], archive: Path, *, with_notes: bool, overwrite: bool) -> Iterator[str]:
    """Yields lines for the user: each file that is skipped, and then what the archive holds."""
    check_writable(archive)
    if archive.suffix.lower() != ".zip":
        raise InputError(f"{archive} must end in .zip.")
    if archive.exists() and not overwrite:
        raise InputError(f"{archive} exists already; choose another name, or add --overwrite.")
    files = files_in(paths)
    lines: list[str] = []
    try:
        with tempfile.TemporaryDirectory(dir=archive.parent, prefix=".packing-") as scratch:
            copy, partial = Path(scratch, "clip.h5"), Path(scratch, "clips.zip")
            with ZipFile(partial, "w", ZIP_DEFLATED) as packed:
                for path in files:
                    try:
                        clip = Clip.open(path)
                        _write_anew(clip, copy, with_notes)
                    except BadSourceError as error:
                        yield one_line(f"Skipped {path}: {str(error).removeprefix(_cannot_read(path))}")
                        continue
                    about = clip.description
                    name = f"{len(lines) + 1:03}-{about.alarm.kind if about else 'recording'}.h5"
                    packed.write(copy, name)
                    note = about.mark.note if with_notes and about and about.mark else None
                    lines.append(one_line(f"{name}: {clip.line()}{f', note: {note}' if note else ''}"))
                contents = _contents(lines, with_notes)
                packed.writestr(CONTENTS_FILE, "\n".join([*contents, ""]))
            if not lines:
                raise InputError("There is no clip to pack; name clips, or a folder of them.")
            partial.replace(archive)
    except OSError as error:
        raise CommandError(f"Can't write {archive}: {error.strerror}; choose another place.") from error
    yield from contents
    yield one_line(f"Wrote {archive} ({archive.stat().st_size / 10**6:.1f} MB). Nothing was sent anywhere.")


def _cannot_read(path: Path) -> str:
    return f"Can't read {path}: "


def _write_anew(clip: Clip, path: Path, with_notes: bool) -> None:
    about = clip.description
    text = _anonymous(about, with_notes).encode() if about else None
    sensor, start = about.sensor if about else SensorConfig(), start_of(clip.recording) or EPOCH
    checkpoint = clip.recording.checkpoint if about else None
    path.unlink(missing_ok=True)
    with contextlib.closing(clip.recording.blocks()) as blocks:
        batch = [next(blocks)]
        with contextlib.closing(Recorder(path, batch[0], sensor, start, text, checkpoint)) as recorder:
            while batch:
                recorder.save(batch)
                batch = list(islice(blocks, _BLOCKS_AT_ONCE))
    append_checksum(path)


def _anonymous(description: Description, with_notes: bool) -> Description:
    stand_ins = _STAND_INS if with_notes else _STAND_INS | {"note": None}

    def cleaned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: stand_ins.get(key.split("_")[-1], cleaned(each)) for key, each in value.items()}
        return [cleaned(each) for each in value] if isinstance(value, list) else value

    return Description.model_validate(cleaned(description.model_dump(mode="json", by_alias=True)))


def _contents(lines: list[str], with_notes: bool) -> list[str]:
    return [
        f"Clips packed by Breathwatch {version('breathwatch')}",
        "",
        *lines,
        "",
        "Each holds the radar's frames, which show a person's breathing, pulse and movements; the date,",
        "time and time zone; the radar's set-up; and for a clip the alarm, verdict, release and thresholds,",
        "and what the tracker had measured in the minutes before it.",
        "Left out: the bed's name and id, the host name, the broker, logins, and names of people and files.",
        "The notes are IN, as above: see that they name nobody."
        if with_notes
        else "The notes are left out too.",
    ]
