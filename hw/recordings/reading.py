"""A recording as a source, whatever its format."""

from __future__ import annotations

import math
import stat
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from zipfile import BadZipFile, ZipFile

import numpy as np

from algorithms.frames import Frames
from hw.offline import OfflineSource
from hw.recordings import a111, hdf5, metadata, npz
from hw.recordings.a121 import a121_sessions
from hw.recordings.metadata import Metadata
from hw.recordings.session import Session
from hw.recordings.ti import ti_session
from hw.source import BadSourceError

_HIGHEST_RATE_HZ = 105.0
"""The tracker's 100, and what a radar's real rate may add. Faster recordings are thinned."""
_STEPS_AT_ONCE = 32_768
_FORMATS = "give an Acconeer .h5 or .npz, or a TI .bin with its .cfg"

# What h5py, zipfile, json and NumPy raise on contents that are not as the format has them.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    BadZipFile,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
    zlib.error,
)


class Recording(OfflineSource):
    def __init__(self, path: Path) -> None:
        self._path = path
        self.name = str(path)
        with self._opened() as (sessions, (self.start, self.description, self.checkpoint)):
            steps_s = sum(
                session.steps_s(start, min(start + _STEPS_AT_ONCE, session.frames)).sum()
                for session in sessions
                for start in range(0, session.frames, _STEPS_AT_ONCE)
            )
            self.duration_s = float(steps_s)

    def pieces(self) -> Generator[Frames, None, None]:
        with self._opened() as (sessions, _):
            # Whole nanoseconds add up exactly, however long the night and however it is cut into pieces.
            now_ns, first_ns = 0, None
            for session in sessions:
                thinning = math.ceil(session.setup.frame_rate_hz / _HIGHEST_RATE_HZ)
                setup = replace(session.setup, frame_rate_hz=session.setup.frame_rate_hz / thinning)
                start = 0
                for iq, saturated in session.rows():
                    end = start + len(iq)
                    steps_ns = np.rint(session.steps_s(start, end) * 1e9).astype(np.int64)
                    t_ns = now_ns + np.cumsum(steps_ns)
                    kept = (steps_ns > 0) & (np.arange(start, end) % thinning == 0)
                    kept &= np.isfinite(iq.sum(axis=(1, 2)))
                    start, now_ns = end, int(t_ns[-1])
                    if kept.any():
                        first_ns = int(t_ns[kept][0]) if first_ns is None else first_ns
                        piece = Frames(setup, (t_ns - first_ns) / 1e9, iq, saturated)
                        yield piece if kept.all() else piece[kept]
            if first_ns is None:
                raise BadSourceError("none of its frames has data; record anew")

    @contextmanager
    def _opened(self) -> Iterator[tuple[list[Session], Metadata]]:
        with _explained(self._path), _contents_of(self._path) as (found, about):
            if not (sessions := [session for session in found if session.frames]):
                raise BadSourceError("it has no frames; record anew")
            for session in sessions:
                _check_ranges(session)
            yield sessions, about


def read_metadata(path: Path) -> Metadata:
    """Of an `.h5`, without a look at its frames."""
    with _explained(path), hdf5.open_hdf5(path) as file:
        return metadata.of_hdf5(file)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Every failure in here comes out as one line that starts with the file's name."""
    try:
        yield
    except BadSourceError as error:
        raise BadSourceError(f"Can't read {path}: {error}") from error
    except _DAMAGE as error:
        raise BadSourceError(f"Can't read {path}: {_explain(error)}") from error


@contextmanager
def _contents_of(path: Path) -> Iterator[tuple[list[Session], Metadata]]:
    """Goes by the contents, since files get renamed. Only a TI capture has nothing but its name."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        if stat.S_ISDIR(status.st_mode):
            raise BadSourceError(f"it is a folder; {_FORMATS}")
        raise BadSourceError(f"it is a device or a pipe; for a radar on a serial port, write a121:{path}")
    if not status.st_size:
        raise BadSourceError("it is empty (0 bytes); copy it again, or record anew")
    with path.open("rb") as file:
        head = file.read(len(hdf5.SIGNATURE))
        file.seek(0)
        if head == hdf5.SIGNATURE:
            with hdf5.open_hdf5(path) as content:
                if "generation" in content and hdf5.text(content, "generation") == b"a121":
                    yield a121_sessions(content), metadata.of_hdf5(content)
                elif all(name in content for name in a111.ENTRIES):
                    yield [a111.a111_hdf5_session(content)], metadata.of_hdf5(content)
                else:
                    raise BadSourceError(f"it is HDF5, but no A121 or A111 recording; {_FORMATS}")
        elif path.suffix.lower() == ".bin":
            yield [ti_session(path, file)], Metadata()
        elif head.startswith(npz.SIGNATURE):
            with ZipFile(file) as archive:
                if not all(f"{name}.npy" in archive.namelist() for name in a111.ENTRIES):
                    raise BadSourceError(f"it is a ZIP or NumPy archive, but no A111 recording; {_FORMATS}")
                yield [a111.a111_npz_session(archive)], metadata.of_npz(archive)
        elif path.suffix.lower() == ".cfg":
            raise BadSourceError("it is a radar's configuration; give the .bin that lies beside it")
        else:
            raise BadSourceError(f"it is no radar recording; {_FORMATS}")


def _check_ranges(session: Session) -> None:
    ranges_m = np.array(session.setup.ranges_m)
    if not ((np.abs(ranges_m) < 100).all() and (np.diff(ranges_m) > 0).all()):
        raise ValueError(f"ranges from {ranges_m[0]:g} to {ranges_m[-1]:g} m")


def _explain(error: Exception) -> str:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return "there is no such file; give the path of a recording, or a121, a111 or sim"
    if isinstance(error, PermissionError):
        return "permission is denied; let this user read it"
    if isinstance(error, BadZipFile) and "not a zip file" in str(error):
        return "it is cut off before its index; copy it again"
    detail = f"no {error}" if isinstance(error, KeyError) else str(error)
    return f"it is damaged ({' '.join(detail.split())[:200]}); copy it again, or record anew"
