"""The raw frames around each alarm, kept so that a doubtful one can be replayed."""

from __future__ import annotations

import contextlib
import queue
import re
import shutil
import threading
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import structlog

from algorithms.frames import Frames
from hw import SensorConfig

log = structlog.get_logger()

BEFORE_S = 90.0
"""A replay needs to see the sleeper breathe before the longest wait for an apnea alarm, which is 60 s."""
AFTER_S = 30.0
MOST_RING_BYTES = 16 * 2**20
"""Two minutes of either radar's default set-up. A heavier one gets shorter clips, and not more memory."""
SPARE_DISK_BYTES = 50 * 10**6
"""Left free, since the alarms' outbox shares the disk."""
WAITING_CLIPS = 2
CLOSE_TIMEOUT_S = 1.0

_FILE_OVERHEAD_BYTES = 150_000
"""Headers, and each dataset's last chunk, which is stored whole."""
_BLOCKS_AT_ONCE = 60
"""Written in one go. h5py holds the interpreter meanwhile, so the processing loop waits that long."""
_NAME = re.compile(r"(\d+)-\w+-\w+\.h5")
_PARTIAL = "clip.part"


@dataclass(frozen=True)
class _Clip:
    kind: str
    raised: str
    blocks: list[Frames]


class Clips:
    """Call it from the processing loop. Nothing but `close` waits, and nothing raises."""

    def __init__(self, folder: Path, cap_mb: float, sensor: SensorConfig) -> None:
        self.problem: str | None = None
        """Why the latest clip was not saved."""
        self._folder, self._cap_bytes, self._sensor = folder, int(cap_mb * 10**6), sensor
        self._ring: deque[Frames] = deque()
        self._ring_bytes = 0
        self._pending: deque[tuple[float, str, str]] = deque()
        self._clips: queue.Queue[_Clip | None] = queue.Queue()
        self._thread = threading.Thread(target=self._write_all, name="clips", daemon=True)
        self._thread.start()

    def add(self, frames: Frames) -> None:
        if self._ring and frames.setup != self._ring[-1].setup:
            self._cut_pending()  # A file holds one set-up.
            self._ring.clear()
            self._ring_bytes = 0
        self.pass_time(float(frames.t_s[0]))
        self._ring.append(frames)
        self._ring_bytes += frames.iq.nbytes
        while (
            self._ring_bytes > MOST_RING_BYTES or self._ring[0].t_s[-1] < frames.t_s[-1] - BEFORE_S - AFTER_S
        ):
            self._ring_bytes -= self._ring.popleft().iq.nbytes

    def alarm(self, kind: str, t_s: float) -> None:
        """An alarm was raised at this sensor time."""
        self._pending.append((t_s, kind, time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())))

    def pass_time(self, t_s: float) -> None:
        while self._pending and t_s >= self._pending[0][0] + AFTER_S * self._share_held():
            self._cut()

    def close(self, timeout_s: float = CLOSE_TIMEOUT_S) -> None:
        """Save what there is of the clips that are still running."""
        self._cut_pending()
        self._clips.put(None)
        self._thread.join(timeout_s)

    def _share_held(self) -> float:
        """Of the two minutes, how much the ring has room for. Both sides of the alarm shrink alike."""
        if not self._ring:
            return 1.0
        latest = self._ring[-1]
        bytes_a_second = latest.iq[0].nbytes * latest.setup.frame_rate_hz
        return min(1.0, MOST_RING_BYTES / float(bytes_a_second * (BEFORE_S + AFTER_S)))

    def _cut_pending(self) -> None:
        while self._pending:
            self._cut()

    def _cut(self) -> None:
        t_s, kind, raised = self._pending.popleft()
        if not (blocks := [block for block in self._ring if block.t_s[-1] >= t_s - BEFORE_S]):
            return
        if self._clips.qsize() >= WAITING_CLIPS:
            self._failed("the disk is too slow")
        else:
            self._clips.put(_Clip(kind, raised, blocks))

    def _write_all(self) -> None:
        for clip in iter(self._clips.get, None):
            try:
                log.info("Saved the frames around an alarm.", file=str(self._write(clip)))
                self.problem = None
            except Exception as error:
                # Whatever befalls a clip, the next one gets its chance.
                self._failed(getattr(error, "strerror", None) or str(error))
                with contextlib.suppress(OSError):
                    (self._folder / _PARTIAL).unlink()
            del clip  # Or its frames would stay in memory until the next alarm.

    def _write(self, clip: _Clip) -> Path:
        from hw.recordings.writing import Recorder, bytes_a_frame  # h5py is loaded only if an alarm comes.

        size = _FILE_OVERHEAD_BYTES + sum(map(len, clip.blocks)) * bytes_a_frame(clip.blocks[0].setup)
        number = self._make_room(size)
        partial = self._folder / _PARTIAL
        with contextlib.closing(Recorder(partial, clip.blocks[0], self._sensor)) as recorder:
            for start in range(0, len(clip.blocks), _BLOCKS_AT_ONCE):
                recorder.save(clip.blocks[start : start + _BLOCKS_AT_ONCE])
        return partial.rename(self._folder / f"{number:06}-{clip.raised}-{clip.kind}.h5")

    def _make_room(self, size: int) -> int:
        """Delete the oldest clips, and return the next number. Numbers order them; the clock may not."""
        if size > self._cap_bytes:
            raise ValueError(f"a clip takes {size / 10**6:.1f} MB; raise alarm_clips_mb")
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self._folder / _PARTIAL).unlink(missing_ok=True)
        named = ((_NAME.fullmatch(path.name), path) for path in self._folder.iterdir())
        kept = deque(sorted((int(name[1]), path.stat().st_size, path) for name, path in named if name))
        number = kept[-1][0] + 1 if kept else 1
        used = sum(each_size for _, each_size, _ in kept)
        room = min(self._cap_bytes, used + shutil.disk_usage(self._folder).free - SPARE_DISK_BYTES)
        if size > room:
            raise ValueError("the disk is nearly full; free some space")
        while used + size > room:
            _, oldest_size, oldest = kept.popleft()
            oldest.unlink()
            used -= oldest_size
        return number

    def _failed(self, reason: str) -> None:
        self.problem = f"The frames around an alarm were not saved in {self._folder}: {reason}"
        log.warning(self.problem)
