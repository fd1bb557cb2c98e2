"""What a recording holds beside its frames: when it began, and for a clip, its description and checkpoint."""

from __future__ import annotations

import contextlib
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import h5py
import numpy as np

from hw.recordings import hdf5
from hw.recordings.npz import Member

VENDORS_START = "timestamp"
"""By the recording computer's clock, to the second and without a time zone."""
START = "breathwatch_start"
DESCRIPTION = "breathwatch_clip"
CHECKPOINT = "breathwatch_tracker"


class Metadata(NamedTuple):
    start: datetime | None = None
    """Of the first frame. It has a time zone only if the file names one."""
    description: bytes | None = None
    checkpoint: bytes | None = None


def entries(start: datetime, description: bytes | None, checkpoint: bytes | None) -> dict[str, Any]:
    """Breathwatch's own have a fixed length, so reading them needs none of HDF5's fragile heaps."""
    own = {START: start.isoformat(timespec="microseconds").encode(), DESCRIPTION: description}
    return {
        VENDORS_START: start.replace(tzinfo=None).isoformat(timespec="seconds"),
        **{name: np.bytes_(text) for name, text in own.items() if text},
        **({CHECKPOINT: np.frombuffer(checkpoint, np.uint8)} if checkpoint else {}),
    }


def of_hdf5(file: h5py.File) -> Metadata:
    name = next((name for name in (START, VENDORS_START) if name in file), None)
    start = None
    with contextlib.suppress(Exception):  # The frames are of use without a date.
        start = _time(hdf5.text(file, name)) if name else None
    return Metadata(
        start, *(hdf5.text(file, each) if each in file else None for each in (DESCRIPTION, CHECKPOINT))
    )


def of_npz(archive: ZipFile) -> Metadata:
    with contextlib.suppress(Exception):
        return Metadata(_time(Member(archive, VENDORS_START).text()))
    return Metadata()


def replace_description(path: Path, description: bytes) -> None:
    """A kill meanwhile may ruin the file, so give it a copy."""
    with h5py.File(path, "r+", libver="earliest") as file:
        del file[DESCRIPTION]
        file[DESCRIPTION] = np.bytes_(description)


def _time(text: bytes) -> datetime | None:
    start = datetime.fromisoformat(text.decode().strip())
    return start if 1970 <= start.year < 9000 else None
